from itertools import pairwise

import numpy as np
import pytest
from scipy.special import ai_zeros

from dmc.theory.fixed_node import fixed_node_spectrum
from dmc.theory.hermite import hermite_spectrum
from dmc.theory.spectrum import Spectrum

pytestmark = pytest.mark.filterwarnings("error")

EXTENT = (-2.9, 3.1)
AIRY_EVEN = -ai_zeros(2)[1] / 2 ** (1 / 3)


def gaussian(x):
    return np.exp(-(x**2) / 2)


def harmonic(x):
    return x**2 / 2


def quartic(x):
    return x**2 / 2 + 2 * x**4


def positive(x):
    return np.maximum(x, 0)


def in_sine_bases(potential, trial, walls):
    """The spectrum between walls that are given, not searched for."""
    nodes, weights = np.polynomial.legendre.leggauss(500)
    levels, overlaps = [], []
    for low, high in pairwise(walls):
        x, dx = low + (high - low) * (nodes + 1) / 2, (high - low) * weights / 2
        k = np.pi * np.arange(1, 201) / (high - low)
        sines = np.sqrt(2 / (high - low)) * np.sin(np.outer(k, x - low))
        energies, states = np.linalg.eigh(np.diag(k**2 / 2) + sines * dx * potential(x) @ sines.T)
        levels.extend(energies)
        overlaps.extend(sines @ (dx * trial(x)) @ states)
    order = np.argsort(levels)
    return Spectrum(np.array(levels)[order], np.array(overlaps)[order] ** 2)


@pytest.mark.parametrize(("omega", "theta"), [(1, 2), (0.2, 50)])
@pytest.mark.parametrize("node", [np.positive, np.abs, positive])
def test_reproduces_the_quartic_model(omega, theta, node):
    spectrum = fixed_node_spectrum(
        lambda x: omega**2 * x**2 / 2 + theta * x**4,
        lambda x: node(x) * np.exp(-omega * x**2 / 2),
        (0.1, 3 / np.sqrt(omega)),
    )
    reference, times = hermite_spectrum(omega, theta), np.append(0, np.logspace(-6, 2, 30))
    assert spectrum.energy_at(times) == pytest.approx(reference.energy_at(times), rel=1e-9)
    assert spectrum.gap == pytest.approx(reference.gap, abs=1e-9)


@pytest.mark.parametrize(
    ("potential", "trial", "walls"),
    [
        (quartic, lambda x: (x - 0.3) * gaussian(x), [-7, 0.3, 7]),
        (quartic, lambda x: (x - 0.3) ** 2 * gaussian(x), [-7, 0.3, 7]),
        (quartic, lambda x: x * (1 - x**2 / 1.44) * gaussian(x), [-7, -1.2, 0, 1.2, 7]),
        (harmonic, lambda x: x * (x - 0.001) * gaussian(x), [-8, 0, 0.001, 8]),
        (harmonic, lambda x: (x**2 + 0.01) * gaussian(x), [-8, 8]),
        # The deeper well is the one that the trial function all but misses.
        (lambda x: (x**2 - 4) ** 2 + 0.3 * x, lambda x: np.exp(-((x - 2) ** 2)), [-6, 7]),
    ],
)
def test_matches_sine_bases_between_the_known_nodes(potential, trial, walls):
    spectrum = fixed_node_spectrum(potential, trial, EXTENT)
    reference, times = in_sine_bases(potential, trial, walls), np.array([0.1, 1, 5, 20, 1e3])
    assert spectrum.energy_at(times) == pytest.approx(reference.energy_at(times), abs=1e-9)


@pytest.mark.parametrize(
    ("potential", "trial", "extent", "ground", "gap"),
    [
        pytest.param(harmonic, gaussian, EXTENT, 0.5, 1, id="exact trial"),
        pytest.param(harmonic, lambda x: gaussian(60 * x), (-0.04, 0.04), 0.5, 2, id="underflow"),
        pytest.param(harmonic, lambda x: gaussian(x / 15), (-35, 37), 0.5, 2, id="wide trial"),
        pytest.param(
            lambda x: 8 * (1 - np.exp(-x)) ** 2, gaussian, EXTENT, 1.875, 3, id="Morse"
        ),
        pytest.param(
            lambda x: -1 / abs(x), lambda x: x * np.exp(-0.8 * abs(x)), (-7, 6), -0.5, 0.375,
            id="Coulomb",
        ),
        pytest.param(
            lambda x: harmonic(x) + 0.375 / x**2, lambda x: positive(x) ** 1.5 * np.exp(-(x**2)),
            (0.1, 2.4), 2, 2, id="centrifugal",
        ),
        pytest.param(np.abs, gaussian, EXTENT, AIRY_EVEN[0], np.ptp(AIRY_EVEN), id="kink"),
        pytest.param(
            np.abs, lambda x: np.exp(-abs(x)), EXTENT, AIRY_EVEN[0], np.ptp(AIRY_EVEN), id="cusp"
        ),
        pytest.param(
            np.zeros_like, lambda x: 4 * positive(x * (1 - x)), (0.05, 0.96), np.pi**2 / 2,
            4 * np.pi**2, id="box",
        ),
    ],
)  # fmt: skip
def test_solvable_models(potential, trial, extent, ground, gap):
    spectrum = fixed_node_spectrum(potential, trial, extent)
    assert (spectrum.ground_energy, spectrum.gap) == pytest.approx((ground, gap), abs=1e-9)


def test_a_jump_in_the_potential():
    # At this depth the square well's matching condition, k tan k = κ, holds at k = κ = π/4.
    spectrum = fixed_node_spectrum(lambda x: (abs(x) > 1) * np.pi**2 / 16, gaussian, EXTENT)
    assert spectrum.ground_energy == pytest.approx(np.pi**2 / 32, abs=1e-9)


@pytest.mark.parametrize(
    "trial", [lambda x: (x - 0.3) * gaussian(x), lambda x: x * (1 - x**2 / 4) * gaussian(x)]
)
def test_the_gap_is_the_rate_of_convergence(trial):
    spectrum = fixed_node_spectrum(quartic, trial, EXTENT)
    early, late = spectrum.energy_at(np.array([15, 16]) / spectrum.gap) - spectrum.ground_energy
    assert np.log(early / late) == pytest.approx(1, rel=1e-3)


@pytest.mark.parametrize(
    ("potential", "trial"),
    [
        pytest.param(np.zeros_like, gaussian, id="no bound state"),
        pytest.param(lambda x: harmonic(x) - 0.01 * x**4, gaussian, id="unbounded below"),
        pytest.param(lambda x: -1 / abs(x), gaussian, id="Coulomb without a node"),
        pytest.param(np.sqrt, gaussian, id="undefined potential"),
        pytest.param(harmonic, np.ones_like, id="trial not normalisable"),
        pytest.param(harmonic, np.zeros_like, id="no trial"),
        pytest.param(harmonic, lambda x: np.exp(-1 / positive(1 - x**2)), id="node in underflow"),
    ],
)
def test_gives_none_when_it_cannot_converge(potential, trial):
    assert fixed_node_spectrum(potential, trial, EXTENT) is None
