import math

import numpy as np
import pytest

from workflow.paper.comparisons import Interval, least_ratio, minimum, ratio, ratio_of_least

TRIALS = 400
MARGIN = 3 * math.sqrt(0.95 * 0.05 / TRIALS)


def coverage(interval_of, truth, shape):
    """The terms are squares of normal numbers, as those of a variance are."""
    normals = np.random.default_rng(0).standard_normal((TRIALS, *shape))
    return np.mean([low <= truth <= high for _, low, high in map(interval_of, normals)])


@pytest.mark.parametrize("correlation", [0, 0.9])
def test_the_interval_of_a_ratio_covers_it_95_times_in_100(correlation):
    def interval(g):
        other = correlation * g[0] + math.sqrt(1 - correlation**2) * g[1]
        return ratio(3 * g[0] ** 2, other**2)

    assert coverage(interval, 3, (2, 300)) == pytest.approx(0.95, abs=MARGIN)


def test_it_covers_with_few_and_unequal_samples_too():
    assert coverage(lambda g: ratio(g[0] ** 2, g[1, :10] ** 2), 1, (2, 20)) > 0.95 - MARGIN


def test_picking_among_equal_means_finds_no_difference():
    assert coverage(lambda g: ratio_of_least(g[:2] ** 2, g[2:] ** 2), 1, (4, 100)) > 0.95 - MARGIN
    assert coverage(lambda g: least_ratio(g[0] ** 2, g[1:] ** 2), 1, (5, 100)) > 0.95 - MARGIN


def test_the_interval_of_a_minimum_covers_one_that_lies_between_the_points():
    x = np.array([1, 2, 5, 10, 20, 50])
    curve = 1 + np.log(x[:, None] / 7) ** 2 / 4
    assert coverage(lambda g: minimum(x, curve * g**2), 7, (6, 300)) > 0.95 - MARGIN


def test_a_minimum_is_bounded_only_by_points_that_are_clearly_worse():
    x, terms = np.arange(1, 6), np.random.default_rng(0).standard_normal((5, 2000)) ** 2
    assert minimum(x, terms * np.c_[[9, 4, 1, 4, 9]]) == (3, 2, 4)
    assert minimum(x, terms * np.c_[[16, 8, 4, 2, 1]]) == (5, 4, math.inf)
    assert minimum(x, terms)[1:] == (0, math.inf)


def test_no_error_at_all_gives_no_ratio():
    assert np.isnan(ratio(np.zeros(50), np.ones(50))).all()


def test_the_inverse_of_an_open_interval():
    assert Interval(2, 0, math.inf).inverse(4) == (2, 0, math.inf)
    assert Interval(2, 1, 8).inverse(4) == (2, 0.5, 4)
