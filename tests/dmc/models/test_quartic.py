import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

from dmc import Quartic
from dmc.settings import Settings
from dmc.simulation import start
from dmc.walkers import ENERGY, POSITION, Walkers, guide_rows, row_count


@pytest.mark.parametrize("sampling", ["random", "sqmc"])
def test_walkers_start_from_the_square_of_the_trial_function(sampling):
    walkers, *_ = start(Settings(Quartic(0.7, 3), walkers=200_000, sampling=sampling), 0)
    x = walkers.state[POSITION, : walkers.count]
    assert stats.kstest(x, stats.maxwell(scale=1.4**-0.5).cdf, method="asymp").pvalue > 1e-4
    assert_allclose(walkers.energies, 1.05 + 3 * x**4, rtol=1e-14)
    assert not walkers.log_weights.any()


def test_the_evaluator_follows_the_papers_formulas():
    x, walkers = np.linspace(-3, 3, 50), Walkers(50, row_count(1, guided=True))
    walkers.state[POSITION, :50] = x
    Quartic(0.7, 3).evaluator().fill(walkers.state, 50)
    psi = x * np.exp(-0.35 * x**2)
    expected = [1.05 + 3 * x**4, np.log(abs(psi)), np.sign(psi), 1 / x - 0.7 * x]
    assert_allclose(walkers.state[[ENERGY, *guide_rows(1)], :50], expected, rtol=1e-13)


@pytest.mark.parametrize(("name", "value"), [("omega", 0), ("theta", -1), ("theta", np.inf)])
def test_parameters_with_no_ground_state_are_refused(name, value):
    with pytest.raises(ValueError, match=f"model.{name}={value}: must be"):
        Quartic(**{name: value})
