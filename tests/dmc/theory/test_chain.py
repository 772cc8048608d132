from itertools import pairwise

import numpy as np
import pytest

from dmc.theory import chain
from dmc.theory.chain import limiting_variance, predicted_mean, variance_without_selection
from dmc.theory.hermite import hermite_spectrum

pytestmark = pytest.mark.filterwarnings("error")

PAPER = {"propagator": "exact", "weights": "right"}
SCHEMES = [
    {"propagator": propagator, "weights": weights}
    for propagator in ("exact", "alfonsi")
    for weights in ("right", "trapezoid")
]


def brute_force(omega, theta, *, propagator, weights, final_time, steps, reconfigurations):
    """Mean and N·Var from dense matrices on one uniform grid, a step and a block at a time."""
    dt = final_time / steps
    if propagator == "exact":
        a, floor = np.exp(-omega * dt), 0
        spread = np.sqrt((1 - a**2) / (2 * omega))
    else:
        a, floor = 1 - omega * dt, 2 * dt
        spread = np.sqrt(dt) / a
    spacing = min(0.4 * spread, 0.05 / (theta * dt) ** 0.25, 0.1 / np.sqrt(theta * dt * floor + 1))
    z = np.arange(spacing / 2, 7 / np.sqrt(omega), spacing)
    x = np.sqrt(z**2 + floor)

    def step(origin, power):
        centre = a * origin[:, None]
        near, far = (np.exp(-(((z - c) / spread) ** 2) / 2) for c in (centre, -centre))
        density = z / centre * (near - far) if propagator == "exact" else near + far
        x4 = x**4 if weights == "right" else (origin[:, None] ** 4 + x**4) / 2
        weight = np.exp(-dt * theta * (x4 - floor**2 / (1 if weights == "right" else 2)))
        return density * spacing / (spread * np.sqrt(2 * np.pi)) * weight**power

    start = z**2 * np.exp(-omega * z**2)
    start /= start.sum()
    once = [step(z, 1)] + [step(x, 1)] * (steps - 1)
    twice = [step(z, 2)] + [step(x, 2)] * (steps - 1)
    laws, masses = [start], []
    for matrix in once:
        law = laws[-1] @ matrix
        masses.append(law.sum())
        laws.append(law / law.sum())
    local_energy = 1.5 * omega + theta * x**4
    mean = laws[-1] @ local_energy

    variance, h = 0.0, local_energy - mean
    ends = np.arange(reconfigurations + 2) * steps // (reconfigurations + 1)
    for end, begin in pairwise(ends[::-1]):
        square = h**2
        for k in reversed(range(begin, end)):
            h, square = once[k] @ h / masses[k], twice[k] @ square / masses[k] ** 2
        variance += laws[begin] @ square
    return mean, variance


def simulate(omega, theta, *, propagator, weights, final_time, steps, reconfigurations, shape):
    """One estimate per row of walkers, by the paper's algorithm."""
    rng, dt = np.random.default_rng(0), final_time / steps
    selections = np.arange(1, reconfigurations + 1) * steps // (reconfigurations + 1)
    x, log_weight = np.sqrt(rng.chisquare(3, shape) / (2 * omega)), np.zeros(shape)
    for k in range(1, steps + 1):
        before, normal = x, rng.standard_normal(shape)
        if propagator == "exact":
            a = np.exp(-omega * dt)
            s2 = (1 - a**2) / (2 * omega)
            x = np.sqrt((a * x + np.sqrt(s2) * normal) ** 2 + 2 * s2 * rng.exponential(size=shape))
        else:
            a = 1 - omega * dt
            x = np.sqrt((a * x + np.sqrt(dt) * normal / a) ** 2 + 2 * dt)
        log_weight -= dt * theta * (x**4 if weights == "right" else (before**4 + x**4) / 2)
        rho = np.exp(log_weight)
        rho /= rho.sum(axis=1, keepdims=True)
        if k in selections:
            x = np.repeat(x, rng.multinomial(shape[1], rho).ravel()).reshape(shape)
            log_weight[:] = 0
    return 1.5 * omega + theta * np.sum(rho * x**4, axis=1)


# The three tables were computed independently, with trapezoid-rule transition matrices.
@pytest.mark.parametrize(
    ("theta", "steps", "expected"),
    [
        (0.5, 100, [2.2812670, 2.3226728, 2.3382408]),
        (0.5, 1000, [2.3199653, 2.3243889, 2.3260435]),
        (2, 50, [2.9552884, 3.2467588, 3.1353332]),
        (2, 100, [3.1097680, 3.2806070, 3.2141184]),
        (2, 500, [3.2538715, 3.2923665, 3.2777208]),
        (2, 1000, [3.2732215, 3.2927424, 3.2853490]),
    ],
)
def test_tabulated_means(theta, steps, expected):
    means = [predicted_mean(1, theta, **s, final_time=5, steps=steps) for s in SCHEMES[:3]]
    assert means == pytest.approx(expected, abs=5e-8)


@pytest.mark.parametrize(
    ("propagator", "expected"),
    [
        ("exact", [10.4315, 6.1877, 5.2984, 5.3056, 5.7532, 7.2831, 21.8989, 103.0313]),
        ("alfonsi", [10.6493, 6.2935, 5.3702, 5.3758, 5.8170, 7.3499, 22.0521, 103.7113]),
    ],
)
def test_tabulated_variances(propagator, expected):
    cell = {"propagator": propagator, "weights": "right", "final_time": 5, "steps": 1000}
    counts = (4, 9, 18, 19, 30, 50, 199, 999)
    variances = [limiting_variance(1, 2, **cell, reconfigurations=n) for n in counts]
    assert variances == pytest.approx(expected, abs=5e-5)


def test_tabulated_variances_without_selection():
    variance = variance_without_selection(1, 2, **PAPER, dt=0.005, steps=np.arange(1001))
    expected = [20.3459, 7.8463, 8.7050, 14.4772]
    assert variance[[10, 50, 100, 200]] == pytest.approx(expected, abs=5e-5)
    assert variance.argmin() * 0.005 == pytest.approx(0.295)


@pytest.mark.parametrize("scheme", SCHEMES)
@pytest.mark.parametrize(
    ("omega", "theta", "final_time", "steps", "reconfigurations"),
    [
        (1.7, 3, 1.2, 401, 149),  # short steps, and enough blocks to be thinned
        (2.5, 0.01, 0.5, 250, 7),
        (0.7, 5, 2, 23, 5),
        (1, 2, 5, 10, 9),
        (0.2, 50, 0.6, 12, 4),
        (1, 50, 1.5, 3, 1),
        (1.3, 0.8, 0.004, 1, 0),
    ],
)
def test_matches_brute_force(omega, theta, final_time, steps, reconfigurations, scheme):
    cell = {**scheme, "final_time": final_time, "steps": steps}
    mean, variance = brute_force(omega, theta, **cell, reconfigurations=reconfigurations)
    assert predicted_mean(omega, theta, **cell) == pytest.approx(mean, rel=1e-8)
    predicted = limiting_variance(omega, theta, **cell, reconfigurations=reconfigurations)
    assert predicted == pytest.approx(variance, rel=1e-6)


@pytest.mark.parametrize("scheme", SCHEMES)
def test_matches_simulation(scheme):
    realisations, walkers = 800, 1000
    cell = {**scheme, "final_time": 0.7, "steps": 7}
    energies = simulate(1.4, 1.1, **cell, reconfigurations=2, shape=(realisations, walkers))
    error = energies.std() / np.sqrt(realisations)
    for other in SCHEMES:
        mean = predicted_mean(1.4, 1.1, **(cell | other))
        assert (abs(energies.mean() - mean) < 4 * error) == (other == scheme)
    variance = limiting_variance(1.4, 1.1, **cell, reconfigurations=2)
    assert walkers * energies.var() == pytest.approx(variance, rel=4 * np.sqrt(2 / realisations))


@pytest.mark.parametrize(("omega", "theta"), [(1, 2), (0.2, 50), (3, 0.1)])
@pytest.mark.parametrize("final_time", [0.01, 5])
def test_tiny_steps_give_the_spectral_reference(omega, theta, final_time):
    cell = {"final_time": final_time, "steps": round(final_time / 1e-7)}
    mean = predicted_mean(omega, theta, propagator="exact", weights="trapezoid", **cell)
    assert mean == pytest.approx(hermite_spectrum(omega, theta).energy_at(final_time), rel=1e-8)


def test_variance_is_linear_in_very_many_reconfigurations():
    cell = {**PAPER, "final_time": 5, "steps": 50_000_000}
    a, b, c = (limiting_variance(1, 2, **cell, reconfigurations=n * 333_333) for n in (1, 2, 3))
    assert c - b == pytest.approx(b - a, rel=1e-6)


@pytest.mark.parametrize("scheme", SCHEMES)
def test_no_reconfigurations_is_no_selection(scheme):
    variances = variance_without_selection(0.8, 3, **scheme, dt=0.01, steps=[1, 70])
    for steps, variance in zip([1, 70], variances, strict=True):
        cell = {**scheme, "final_time": 0.01 * steps, "steps": steps, "reconfigurations": 0}
        assert limiting_variance(0.8, 3, **cell) == pytest.approx(variance, rel=1e-6)


def test_variance_at_the_start_is_the_limit_of_a_short_step():
    start, later = variance_without_selection(0.8, 3, **PAPER, dt=1e-10, steps=[0, 1])
    assert start == pytest.approx(later, rel=1e-6)


def test_an_exact_trial_function_has_no_bias_and_no_variance():
    cell = {**PAPER, "final_time": 5, "steps": 10}
    assert predicted_mean(2, 0, **cell) == 3
    assert limiting_variance(2, 0, **cell, reconfigurations=3) == 0
    assert not variance_without_selection(2, 0, **PAPER, dt=0.1, steps=[1, 5]).any()


def test_values_that_cannot_be_trusted_are_nan():
    assert np.isnan(predicted_mean(1, 2, **PAPER, final_time=5, steps=10**12))
    assert np.isnan(predicted_mean(1e-200, 2, **PAPER, final_time=5, steps=10))
    finite, overflowed = variance_without_selection(1, 2, **PAPER, dt=0.1, steps=[5, 10**5])
    assert np.isfinite(finite)
    assert np.isnan(overflowed)


def test_grids_that_disagree_give_nan(monkeypatch):
    monkeypatch.setattr(chain, "_FINENESSES", (0.3, 0.4))
    assert np.isnan(variance_without_selection(1, 2, **PAPER, dt=0.005, steps=[100])).all()


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"propagator": "euler"}, "no theory"),
        ({"propagator": "alfonsi", "steps": 5}, "Alfonsi"),
        ({"reconfigurations": 10}, "cannot hold"),
        ({"final_time": 0}, "time step"),
    ],
)
def test_refuses_what_is_not_a_chain(change, message):
    cell = {**PAPER, "final_time": 5, "steps": 10, "reconfigurations": 2}
    with pytest.raises(ValueError, match=message):
        limiting_variance(1, 2, **(cell | change))
