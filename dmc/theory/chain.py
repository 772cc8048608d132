"""The mean and the variance of the quartic model's DMC estimator, for infinitely many walkers.

With Q the weighted step and μ_0 = ψ_I², the weighted walkers after k steps have the law
γ_k = μ_0 Q^k, up to its mass γ_k(1). Every value is computed on finer and finer grids until two
agree, and is NaN if none do.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from numpy.typing import ArrayLike

from dmc.theory.blocks import block_rule
from dmc.theory.powers import Integers, Powers, Scaled
from dmc.theory.spectrum import Array
from dmc.theory.transfer import Kernel, transfer

# By the name that a propagator gives as its `theory`.
KERNELS = {"exact": Kernel.exact, "alfonsi": Kernel.alfonsi}
# The share of a step's ∫E_L that each rule takes at the step's start.
_SHARE_BEFORE = {"right": 0.0, "trapezoid": 0.5}

_FINENESSES = (1.0, 1.2, 1.5, 2.0)
_MEAN_TOLERANCE = 1e-8
_VARIANCE_TOLERANCE = 1e-6
_MOST_REMEMBERED_STEPS = 1e8
_STRONGEST_COUPLING = 1e20  # the grid grows with its logarithm


@lru_cache(maxsize=4096)
def predicted_mean(
    omega: float, theta: float, *, propagator: str, weights: str, final_time: float, steps: int
) -> float:
    """The mean of `energy` for infinitely many walkers: the paper's E_DMC^δt(T) = γ_K(E_L)/γ_K(1).

    `omega` and `theta` are those of `Quartic`. The run takes K = `steps` equal steps up to
    T = `final_time`. `propagator` is "exact" or "alfonsi", and `weights` "right" or "trapezoid".
    """
    if steps < 1:
        raise ValueError(f"need at least one step, got {steps}")
    scheme = _Scheme(omega, theta, propagator, weights, final_time / steps, int(steps))
    if theta == 0:
        return 1.5 * omega

    def energy(chain: _Chain) -> Array:
        return 1.5 * omega + scheme.energy_per_x4 * chain.mean(np.array([steps]))

    return scheme.converged(energy, _MEAN_TOLERANCE).item()


@lru_cache(maxsize=4096)
def limiting_variance(
    omega: float,
    theta: float,
    *,
    propagator: str,
    weights: str,
    final_time: float,
    steps: int,
    reconfigurations: int,
) -> float:
    """The limit of N·Var(`energy`) for many walkers N, under multinomial selection.

    The run selects `reconfigurations` = ν − 1 times, after the steps ⌊nK/ν⌋. The other arguments
    are those of `predicted_mean`.
    """
    if not 0 <= reconfigurations < steps:
        raise ValueError(f"{steps} steps cannot hold {reconfigurations} reconfigurations")
    scheme = _Scheme(omega, theta, propagator, weights, final_time / steps, int(steps))
    if theta == 0:
        return 0.0

    def variance(chain: _Chain) -> Array:
        return scheme.energy_per_x4**2 * chain.variance(int(steps), int(reconfigurations) + 1)

    return scheme.converged(variance, _VARIANCE_TOLERANCE).item()


def variance_without_selection(
    omega: float, theta: float, *, propagator: str, weights: str, dt: float, steps: ArrayLike
) -> Array:
    """The limit of N·Var(`energy`) if no walker is ever selected, by the paper's delta method.

    There is a value for each number of `steps` of the length `dt`. The other arguments are those
    of `predicted_mean`.
    """
    counts = np.asarray(steps, dtype=np.int64)
    if np.any(counts < 0):
        raise ValueError("a number of steps cannot be negative")
    scheme = _Scheme(omega, theta, propagator, weights, dt, int(counts.max(initial=1)))
    if theta == 0:
        return np.zeros(counts.shape)

    def variance(chain: _Chain) -> Array:
        return scheme.energy_per_x4**2 * chain.unselected_variance(counts.ravel())

    return scheme.converged(variance, _VARIANCE_TOLERANCE, counts.size).reshape(counts.shape)


class _Chain:
    """The chain on one grid, at ω = 1. Its observable is X⁴, of which E_L is an affine function."""

    def __init__(
        self, coupling: float, dt: float, propagator: str, weights: str, bits: int, fineness: float
    ) -> None:
        before = _SHARE_BEFORE[weights] * coupling * dt
        step = transfer(KERNELS[propagator](dt), before, coupling * dt - before, fineness)
        self.x4, self.least_x4 = step.x4, step.least_x4
        self.start = np.eye(1, step.x4.size)[0]
        self.weighted = Powers(step.weighted, bits)
        self.square_weighted = Powers(step.square_weighted, bits)

    def law(self, steps: Integers) -> Scaled:
        """γ_k, for each k."""
        return self.weighted.forward(Scaled.copies(self.start, steps.size), steps)

    def mean(self, steps: Integers) -> Array:
        law = self.law(steps).rows
        return self.least_x4 + law @ self.x4 / law.sum(axis=1)

    def variance(self, steps: int, blocks: int) -> Array:
        """Σ_n E_μn[(G_n h_n)²], the central limit theorem's sum over blocks.

        For a block of b steps from step k, μ_n = γ_k / γ_k(1) is the law at its start, G_n its
        weight, and h_n = Q^(K−k−b)(X⁴ − mean) what a walker at its end adds to the final error.
        Once G_n and h_n are normalised, the term is γ_k(1) · γ_k(E[G_n² h_n²]) / γ_K(1)².
        """
        starts, lengths, multiplicities = block_rule(steps, blocks)
        final = self.law(np.array([steps]))
        final_mass = final.rows.sum()
        error = self.x4 - final.rows[0] @ self.x4 / final_mass

        law = self.law(starts)
        squared = self.square_weighted.forward(law, lengths)
        h = self.weighted.backward(Scaled.copies(error, starts.size), steps - starts - lengths)
        terms = law.rows.sum(axis=1) * np.sum(squared.rows * (h.rows / final_mass) ** 2, axis=1)
        exponents = law.exponents + squared.exponents + 2 * (h.exponents - final.exponents)
        return np.array([multiplicities @ (terms * np.exp2(exponents))])

    def unselected_variance(self, steps: Integers) -> Array:
        """E[Z²(X⁴ − mean)²] / E[Z]², which is the paper's three terms gathered into a square."""
        law = self.law(steps)
        mass = law.rows.sum(axis=1)
        error = self.x4 - (law.rows @ self.x4 / mass)[:, None]
        squared = self.square_weighted.forward(Scaled.copies(self.start, steps.size), steps)
        variance = np.sum(squared.rows * error**2, axis=1) / mass**2
        variance *= np.exp2(squared.exponents - 2 * law.exponents)
        # Before the first step X² has the law Gamma(3/2), whose square has variance 45.
        return np.where(steps == 0, 45.0, variance)


_cached_chain = lru_cache(maxsize=8)(_Chain)


@dataclass(frozen=True)
class _Scheme:
    """A model and its time stepping, in the user's units."""

    omega: float
    theta: float
    propagator: str
    weights: str
    dt: float
    steps: int

    def __post_init__(self) -> None:
        if not (0 < self.omega < math.inf and 0 <= self.theta < math.inf):
            raise ValueError("need finite omega > 0 and theta >= 0")
        if not 0 < self.dt < math.inf:
            raise ValueError(f"need a finite time step > 0, got {self.dt}")
        if self.propagator not in KERNELS or self.weights not in _SHARE_BEFORE:
            raise ValueError(f"no theory for {self.propagator!r} with {self.weights!r} weights")
        if KERNELS[self.propagator] == Kernel.alfonsi and self.omega * self.dt >= 1:
            raise ValueError("the Alfonsi scheme needs omega * dt < 1")

    @property
    def energy_per_x4(self) -> np.float64:
        return np.float64(self.theta) / self.omega / self.omega

    def converged(
        self, quantity: Callable[[_Chain], Array], tolerance: float, size: int = 1
    ) -> Array:
        """Each entry from the first grid that agrees with the one before it; NaN if none does."""
        result = np.full(size, np.nan)
        coupling = float(self.theta) / self.omega / self.omega / self.omega
        # Every grid shares the rounding of a step, which adds up until the chain forgets it.
        relaxation_time = 1 / max(self.omega, math.cbrt(self.theta))
        remembered_steps = min(self.steps, relaxation_time / self.dt)
        if remembered_steps > _MOST_REMEMBERED_STEPS or coupling > _STRONGEST_COUPLING:
            return result

        settings = (coupling, self.omega * self.dt, self.propagator, self.weights)
        coarse = result
        with np.errstate(all="ignore"):
            for fineness in _FINENESSES:
                fine = quantity(_cached_chain(*settings, self.steps.bit_length(), fineness))
                agrees = np.isfinite(fine) & (np.abs(fine - coarse) <= tolerance * fine)
                result = np.where(np.isnan(result) & agrees, fine, result)
                if not np.isnan(result).any():
                    break
                coarse = fine
        return result
