import numpy as np
import pytest

from dmc.theory import hermite
from dmc.theory.hermite import hermite_spectrum
from dmc.theory.spectrum import Spectrum

pytestmark = pytest.mark.filterwarnings("error")


# Computed independently, in a sine basis.
@pytest.mark.parametrize(
    ("omega", "theta", "ground", "gap", "early", "late"),
    [
        (1, 0, 1.5, 2, 1.5, 1.5),
        (1, 0.5, 2.3244063521, 4.25399560, 2.5198755791, 2.3244063524),
        (1, 1, 2.7378922680, 5.20451172, 3.0203520866, 2.7378922680),
        (1, 2, 3.2928678214, 6.43445535, 3.6388420502, 3.2928678214),
        (0.5, 10, 5.1983794841, 10.67764048, 5.6400267506, 5.1983794841),
    ],
)
def test_matches_a_sine_basis(omega, theta, ground, gap, early, late):
    spectrum = hermite_spectrum(omega, theta)
    assert spectrum.ground_energy == pytest.approx(ground, abs=1e-10)
    assert spectrum.gap == pytest.approx(gap, abs=1e-8)
    assert spectrum.energy_at(np.array([0.25, 5])) == pytest.approx([early, late], abs=1e-10)


def test_converges_where_forty_functions_do_not():
    assert hermite_spectrum(0.2, 50).ground_energy == pytest.approx(8.82214440, abs=1e-8)


@pytest.mark.parametrize("omega", [1e-8, 1e-3, 0.2, 1, 300])
@pytest.mark.parametrize("theta", [1e-6, 2, 50, 1e6])
def test_starts_from_the_variational_energy(omega, theta):
    spectrum = hermite_spectrum(omega, theta)
    variational = 1.5 * omega + 15 * theta / (4 * omega**2)
    assert spectrum.energy_at(0.0) == pytest.approx(variational, rel=1e-12)
    assert spectrum.squared_overlaps.sum() == pytest.approx(1, rel=1e-12)


@pytest.mark.parametrize("coupling", [0.01, 1, 30, 1000])
def test_the_two_bases_agree_at_all_times(coupling):
    unit = coupling ** (1 / 3)
    levels, overlaps = hermite._on_stretched_grid(1 / unit)
    times = np.logspace(-10, 2, 60)
    expected = Spectrum(unit * levels, overlaps**2).energy_at(times)
    assert hermite_spectrum(1, coupling).energy_at(times) == pytest.approx(expected, rel=1e-11)


def test_energy_is_a_float_or_has_the_shape_of_the_times():
    spectrum = hermite_spectrum(1, 2)
    assert type(spectrum.energy_at(5)) is float
    assert spectrum.energy_at(np.ones((2, 3))).shape == (2, 3)
    assert spectrum.energy_at(np.inf) == spectrum.ground_energy


def test_a_cached_spectrum_cannot_be_changed():
    with pytest.raises(ValueError, match="read-only"):
        hermite_spectrum(1, 2).levels[0] = 0


@pytest.mark.parametrize(("omega", "theta"), [(0, 1), (1, -1), (np.nan, 1), (1, np.inf)])
def test_refuses_parameters_outside_the_model(omega, theta):
    with pytest.raises(ValueError, match="omega"):
        hermite_spectrum(omega, theta)


def test_a_coupling_that_would_take_hours_is_refused():
    with pytest.raises(ValueError, match="no reference"):
        hermite_spectrum(1e-300, 2.0)
