import numpy as np
import pytest
from numpy.testing import assert_array_equal

from dmc.walkers import BLOCK, ENERGY, Walkers


@pytest.mark.parametrize("new_count", [1, 49, 50, 64, 65, 73, 500])
def test_offspring_copy_every_row_and_start_with_equal_weights(new_count):
    rng = np.random.default_rng(new_count)
    walkers = Walkers(50, rows=3)
    walkers.state[:], walkers.log_weights[:] = rng.random(walkers.state.shape), -1
    ancestors = rng.integers(50, size=new_count)
    expected = walkers.state[:, ancestors]

    walkers.replace(ancestors)

    assert walkers.count == new_count
    assert_array_equal(walkers.state[:, :new_count], expected)
    assert_array_equal(walkers.energies, expected[ENERGY])
    assert_array_equal(walkers.log_weights, np.zeros(new_count), strict=True)
    assert (
        walkers.state.shape[1] == len(walkers.padded_log_weights) >= new_count + -new_count % BLOCK
    )
