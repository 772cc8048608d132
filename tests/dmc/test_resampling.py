import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_array_equal
from scipy import stats

from dmc.random.stream import Stream
from dmc.resampling import RESAMPLERS, inverse_cdf, inverse_cdf_of_strata

ALMOST_ONE = 1 - 2.0**-53
every_resampler = pytest.mark.parametrize("name", RESAMPLERS)
seeded = settings(derandomize=True, database=None, deadline=None)

# Healthy, negligible and dead walkers, and one that is sure to be alive.
log_weight_lists = (
    st.lists(st.floats(-4, 0) | st.sampled_from([0, -40, -800, -np.inf]), max_size=40)
    .flatmap(lambda others: st.permutations([-0.5, *others]))
    .map(np.array)
)
# Whole weights and dyadic points leave nothing to rounding, so that every edge can be hit.
whole_weights = st.lists(st.integers(0, 5), min_size=1, max_size=50).filter(any)


def shares(log_weights):
    weights = np.exp(log_weights - log_weights.max())
    return weights / weights.sum()


def offspring(name, log_weights, repeats, key="offspring"):
    stream, count = Stream(key), len(log_weights)
    draws = [RESAMPLERS[name](log_weights, stream) for _ in range(repeats)]
    counts = np.array([np.bincount(ancestors, minlength=count) for ancestors in draws])
    assert counts.shape == (repeats, count)
    assert np.all(counts.sum(axis=1) == count)
    return counts


class StuckStream:
    def __init__(self, value):
        self.uniform = self.sorted_uniform = lambda count: np.full(count, value)


@every_resampler
@settings(seeded, max_examples=12)
@given(log_weight_lists)
def test_a_walker_has_n_rho_offspring_in_the_mean(name, log_weights):
    repeats, rho, before = 600, shares(log_weights), log_weights.copy()
    totals = offspring(name, log_weights, repeats, key=str(log_weights)).sum(axis=0)
    # No scheme spreads more than the multinomial one.
    low, high = stats.binom(repeats * len(rho), rho).interval(1 - 1e-7)
    assert np.all((low <= totals) & (totals <= high))
    assert_array_equal(log_weights, before)


def variance_of_offspring(name, log_weights):
    """Each scheme's count is a sum of independent 0s and 1s; this adds up their p(1 − p)."""
    n, rho, g = len(log_weights), shares(log_weights), np.exp(log_weights)
    fractions = n * rho % 1
    left = round(fractions.sum())

    def staying(chance):
        return np.diag(chance) + np.outer(1 - chance, rho)

    def overlaps(lengths, strata):
        ends = np.r_[0, np.cumsum(lengths)] - np.arange(strata)[:, None]
        return np.diff(ends.clip(0, 1))

    p = {
        "multinomial": staying(0 * g),
        "correlated": staying(g / g.max()),
        "correlated_unit": staying(g),
        "residual": np.tile(fractions / left, (left, 1)),
        "stratified": overlaps(n * rho, n),
        "stratified_remainder": overlaps(fractions, left),
        "systematic": fractions[None],
    }[name]
    return (p * (1 - p)).sum(axis=0)


@every_resampler
def test_offspring_have_the_mean_and_the_variance_of_the_papers_scheme(name):
    log_weights, repeats = np.log([0.5, 0.07, 0.4, 0.6, 0.15, 0.21, 0.45]), 10_000
    deviations = offspring(name, log_weights, repeats) - 7 * shares(log_weights)

    def largest_z(values):
        return np.max(abs(values.mean(axis=0)) / stats.sem(values))

    assert largest_z(deviations) < 4
    for scheme in RESAMPLERS:
        z = largest_z(deviations**2 - variance_of_offspring(scheme, log_weights))
        assert (z < 4) == (scheme == name)


@seeded
@given(log_weight_lists)
def test_whole_parts_are_never_left_to_chance(log_weights):
    expected = len(log_weights) * shares(log_weights)
    for name in ("residual", "stratified_remainder", "systematic"):
        assert np.all(offspring(name, log_weights, 3) >= np.floor(expected - 1e-9))
    assert np.all(offspring("systematic", log_weights, 3) <= np.ceil(expected + 1e-9))


@seeded
@given(whole_weights, st.lists(st.integers(0, 63), max_size=50))
def test_inverse_cdf_is_a_search_of_the_cumulative_sum(weights, sixty_fourths):
    weights, points = np.array(weights, float), np.sort(sixty_fourths) / 64
    expected = np.searchsorted(weights.cumsum(), points * weights.sum(), side="right")
    assert_array_equal(inverse_cdf(weights, points), expected)


@seeded
@given(whole_weights, st.lists(st.sampled_from([0, 0.25, 0.5, 0.75]), max_size=50))
def test_strata_are_searched_likewise_in_any_order(weights, offsets):
    weights = np.array([*weights, 256 - sum(weights)], float)
    offsets, count = np.array(offsets, float), len(offsets)
    order = np.random.default_rng(count).permutation(len(weights)).astype(np.uint32)
    points = np.arange(count) + offsets
    expected = order[np.searchsorted(weights[order].cumsum() * count / 256, points, side="right")]
    room = np.full(count + 2, -1)
    assert_array_equal(inverse_cdf_of_strata(weights, order, offsets, room), expected)
    assert room[-1] == -1


def test_ten_weights_of_a_tenth_leave_no_point_beyond_their_sum():
    weights = np.array([0, *[0.1] * 10, 0, 0])
    assert weights.cumsum()[-1] <= ALMOST_ONE
    assert_array_equal(inverse_cdf(weights, np.array([0, ALMOST_ONE, 1])), [1, 10, 10])


@every_resampler
@settings(seeded, max_examples=40)
@given(log_weight_lists, st.sampled_from([2.0**-53, ALMOST_ONE]))
def test_extreme_uniforms_never_pick_a_walker_of_zero_weight(name, log_weights, uniform):
    ancestors = RESAMPLERS[name](log_weights, StuckStream(uniform))
    assert len(ancestors) == len(log_weights)
    assert set(ancestors) <= set(np.flatnonzero(shares(log_weights)))


@pytest.mark.parametrize("name", sorted(RESAMPLERS.keys() - {"multinomial"}))
def test_equal_weights_keep_each_walker_once(name):
    for count in (1, 2, 49, 98, 103, 5000):  # 49·(1/49) < 1, and likewise 98 and 103
        assert np.all(offspring(name, np.zeros(count), 3) == 1)


@every_resampler
def test_weights_that_underflow_still_count(name):
    log_weights = np.r_[np.full(30, -5000.0), -800, -5000]
    assert_array_equal(RESAMPLERS[name](log_weights, Stream("underflow")), np.full(32, 30))


@every_resampler
@pytest.mark.parametrize("log_weights", [[0, np.nan, 0], [np.nan], [0, np.inf], [-np.inf] * 2])
def test_broken_weights_are_an_error(name, log_weights):
    with pytest.raises(FloatingPointError, match="not finite, or every weight is zero"):
        RESAMPLERS[name](np.array(log_weights), Stream("broken"))
