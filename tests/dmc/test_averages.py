import math

import numpy as np
import pytest
from scipy import signal, stats

from dmc.averages import reblocked_error, time_averages


def test_the_weighted_mean_uses_the_growth_over_a_trailing_window():
    rng, skipped = np.random.default_rng(0), 4
    energies, mean_weights = rng.uniform(2, 4, 11), rng.uniform(0.5, 1, 11)
    windows = [mean_weights[n - skipped + 1 : n + 1].prod() for n in range(skipped, 11)]
    before = energies.copy()

    found = time_averages(energies, np.log(mean_weights).cumsum() - 9000, skipped)

    assert found["energy_average"] == pytest.approx(before[skipped:].mean(), rel=1e-14)
    weighted = np.average(before[skipped:], weights=windows)
    assert found["energy_average_weighted"] == pytest.approx(weighted, rel=1e-11)
    assert np.array_equal(energies, before)


def autoregressive(memory, shape):
    """Series whose mean has the standard error 1/((1 − memory)·√length)."""
    return signal.lfilter([1], [1, -memory], np.random.default_rng(1).normal(size=shape))


@pytest.mark.parametrize("memory", [0, 0.5, 0.9])
@pytest.mark.parametrize("length", [10_000, 2**14])
def test_reblocking_finds_the_error_of_a_correlated_series(memory, length):
    errors = np.array([reblocked_error(row) for row in autoregressive(memory, (100, length))])
    ratios = errors**2 * length * (1 - memory) ** 2
    # Blocks of length B miss the share 2m/(1 − m²)B of the variance, and B³ > 2nτ².
    tau = (1 + memory) / (1 - memory)
    missed = 2 * memory / (1 - memory**2) / math.cbrt(2 * length * tau**2)
    assert 1 - missed - 4 * stats.sem(ratios) < ratios.mean() < 1 + 4 * stats.sem(ratios)


@pytest.mark.parametrize("series", [np.ones(1), np.arange(7.0), np.linspace(0, 1, 1000)])
def test_a_series_too_short_for_its_memory_has_no_error(series):
    assert math.isnan(reblocked_error(series.copy()))


def test_a_short_series_never_passes_by_luck():
    assert all(math.isnan(reblocked_error(row)) for row in autoregressive(0, (200, 51)))


@pytest.mark.parametrize("length", [8, 51, 1000])
def test_a_constant_series_has_an_error_of_zero(length):
    assert reblocked_error(np.full(length, 1.05)) == 0
