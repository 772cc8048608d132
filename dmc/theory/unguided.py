"""Unguided DMC in one dimension, without sampling.

Walkers that start at x₀ have the law exp(−tH)δ. So E_DMC(t) = Σ cᵢEᵢ·exp(−Eᵢt) / Σ cᵢ·exp(−Eᵢt),
with cᵢ = φᵢ(x₀)·∫φᵢ in place of the squared overlaps with a trial function.
"""

import dataclasses
import itertools
import math

import numpy as np

from dmc.theory.elements import solve
from dmc.theory.fixed_node import fixed_node_spectrum
from dmc.theory.pairs import gauss_points
from dmc.theory.pockets import Function
from dmc.theory.spectrum import Array, Spectrum

_DEGREE = 20
_POINTS, _CHECK_POINTS = 9, 12  # on a panel that is 3√δt long
_MOST_PANELS = 150
_TOLERANCE = 1e-7  # of the spread of V among the walkers


def spectrum_from(potential: Function, start: float, sample: Array, wall: float) -> Spectrum | None:
    """None if the levels do not converge. `sample` is about where φ₀ lies; V ≥ `wall` is a wall."""
    centre = float(sample.mean())
    width = max(float(sample.std()), abs(start - centre) / 2)
    reach = 12 * width * np.linspace(0, 1, 2000)
    (low, is_shut_below), (high, is_shut_above) = (
        _wall(potential, start + side * reach, wall) for side in (-1, 1)
    )

    def envelope(x: Array) -> Array:
        """Any function like φ₀ serves to find a mesh for it."""
        ends = [1 - np.exp(-np.maximum(gap, 0) / width) for gap in (x - low, high - x)]
        return np.exp(-(((x - centre) / width) ** 2) / 2) * ends[0] * ends[1]

    with np.errstate(all="ignore"):
        found = fixed_node_spectrum(potential, envelope, (sample.min(), sample.max()))
        if found is None or found.domain is None:
            return None
        mesh = found.domain.edges
        modes = solve(potential, np.ones_like, mesh, _DEGREE)
    shares = modes.overlaps * modes.at(mesh, np.array([start]))[0]
    # Beyond a wall there may be another well.
    return dataclasses.replace(
        found,
        levels=modes.levels,
        squared_overlaps=shares,
        has_exact_nodes=is_shut_below and is_shut_above,
    )


def _wall(potential: Function, outwards: Array, wall: float) -> tuple[float, bool]:
    """The first jump to `wall` on this way, if any, and whether there is nothing beyond it."""
    is_in_wall = ~(potential(outwards) < wall)
    if not is_in_wall.any():
        return math.copysign(math.inf, outwards[-1] - outwards[0]), True
    first = int(is_in_wall.argmax())
    inside, outside = outwards[first - 1], outwards[first]
    for _ in range(60):
        middle = (inside + outside) / 2
        inside, outside = (
            (middle, outside) if potential(np.array([middle])) < wall else (inside, middle)
        )
    return inside, bool(is_in_wall[first:].all())


def diffusion_mean(potential: Function, start: float, edges: Array, dt: float, steps: int) -> float:
    """The estimate of `dmc.propagators.diffusion` for infinitely many walkers, or else NaN.

    One step is an integral operator, which Gauss's rule turns into a symmetric matrix.
    """
    panels = np.ceil(np.diff(edges) / (3 * math.sqrt(dt)))
    if panels.sum() > _MOST_PANELS:
        return math.nan
    parts = zip(itertools.pairwise(edges), panels.astype(int), strict=True)
    mesh = np.unique(np.concatenate([np.linspace(*ends, count + 1) for ends, count in parts]))
    with np.errstate(all="ignore"):
        rough, fine = (
            _mean(potential, start, mesh, dt, steps, n) for n in (_POINTS, _CHECK_POINTS)
        )
    scale = 1 / np.ptp(edges) ** 2 * 100
    return fine if abs(fine - rough) <= _TOLERANCE * scale else math.nan


def _mean(potential: Function, start: float, mesh: Array, dt: float, steps: int, n: int) -> float:
    points, weights = gauss_points(mesh[:-1], mesh[1:], n)
    x, root = points.ravel(), np.sqrt(weights).ravel()
    v, at_start = potential(x), potential(np.array([start]))[0]
    least = v.min()
    factor = root * np.exp(-dt * (v - least) / 2)

    def diffused(gap: Array) -> Array:
        return np.exp(-(gap**2) / (2 * dt)) / math.sqrt(2 * math.pi * dt)

    rates, states = np.linalg.eigh(factor[:, None] * diffused(x[:, None] - x) * factor)
    first = (factor * diffused(x - start) * math.exp(-dt * (at_start - least) / 2)) @ states

    def after(count: int) -> tuple[float, float]:
        """ln Z and ⟨V⟩."""
        if count == 0:
            return 0.0, at_start
        law = root * (states @ (first * (rates / rates[-1]) ** (count - 1)))
        return np.log(law.sum()) + (count - 1) * np.log(rates[-1]), law @ v / law.sum()

    (log_before, v_before), (log_after, v_after) = after(steps - 1), after(steps)
    return float(least - (log_after - log_before) / dt + (v_after - v_before) / 2)
