import math

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.special import logsumexp, softmax

from dmc.weights import estimate, relative_weights, total


@pytest.mark.parametrize("count", [1, 15, 16, 17, 1000])
@pytest.mark.parametrize("shift", [0, -5000, 5000])
def test_kernels_follow_numpy_at_any_scale_of_the_weights(count, shift):
    rng = np.random.default_rng(count)
    log_weights, energies = 3 * rng.normal(size=count) + shift, rng.uniform(1, 9, count)
    rho = softmax(log_weights)
    expected = rho @ energies, 1 / (rho @ rho), logsumexp(log_weights)
    assert_allclose(estimate(log_weights, energies), expected, rtol=1e-13)
    assert_allclose(relative_weights(log_weights), rho / rho.max(), rtol=1e-14)
    assert total(energies) == pytest.approx(math.fsum(energies), rel=1e-14)


def test_a_walker_of_zero_weight_is_left_out_whatever_its_energy():
    assert estimate(np.array([0, -np.inf, -1e9]), np.array([2, np.inf, np.nan])) == (2, 1, 0)


@pytest.mark.parametrize("place", [0, 15, 16, 39])
@pytest.mark.parametrize("broken", [np.nan, np.inf])
@pytest.mark.parametrize("row", ["log_weights", "energies"])
def test_one_broken_number_is_an_error(row, broken, place):
    arrays = {"log_weights": np.zeros(40), "energies": np.ones(40)}
    arrays[row][place] = broken
    with pytest.raises(FloatingPointError, match="not finite"):
        estimate(**arrays)
