"""One weighted step of the quartic model's chain, as a matrix. Units are those of ω = 1.

With g the step's weight, the matrices stand for f ↦ E[g·f(X_δt) | X_0 = x] and for the same
with g². State 0 is the start, drawn from ψ_I², and is never returned to; the other states are
grid points. Constant factors of g cancel in every estimator, and are left out.
"""

import math
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from scipy.special import exprel

from dmc.theory.spectrum import Array

_gauss_hermite = lru_cache(maxsize=8)(np.polynomial.hermite_e.hermegauss)

_TRIAL_REACH = 6.5  # where ψ_I²'s tail is cut
_DEVIATIONS = 9.0  # where a Gaussian's tail is cut
_LOG_WEIGHT_CUT = 30.0  # where a weight's tail is cut
_MOST_QUADRATURE_POINTS = 64  # beyond this, collocation needs fewer


@dataclass(frozen=True)
class Kernel:
    """A step X → √(Z² + floor), where Z is Gaussian about contraction·X.

    Alfonsi's Z is a number. The exact propagator's is a vector of three, and its floor is 0.
    """

    contraction: float
    spread: float
    floor: float
    radial: bool
    stationary_spread: float

    @classmethod
    def exact(cls, dt: float) -> "Kernel":
        return cls(math.exp(-dt), math.sqrt(-math.expm1(-2 * dt) / 2), 0.0, True, math.sqrt(0.5))

    @classmethod
    def alfonsi(cls, dt: float) -> "Kernel":
        a = 1 - dt
        return cls(a, math.sqrt(dt) / a, 2 * dt, False, 1 / (a * math.sqrt(2 - dt)))

    def density(self, x: Array, z: Array) -> Array:
        """The density of |Z| at each z (columns), from each x (rows)."""
        centre, z = self.contraction * x[:, None] / self.spread, z / self.spread
        direct = _exp(-((z - centre) ** 2) / 2) / (self.spread * math.sqrt(2 * math.pi))
        if self.radial:
            return direct * 2 * z**2 * exprel(-2 * centre * z)
        return direct * (1 + _exp(-2 * centre * z))


@dataclass(frozen=True)
class Transfer:
    """The step under the weight g and under g², and X⁴ − least_x4 in each state."""

    weighted: Array
    square_weighted: Array
    x4: Array
    least_x4: float


def transfer(kernel: Kernel, before: float, after: float, fineness: float) -> Transfer:
    """The step whose weight is exp(−before·X_0⁴ − after·X_δt⁴), on a grid of this fineness."""
    support = _support(after, kernel.floor)
    reach = min(_DEVIATIONS * kernel.stationary_spread, support)
    spacing = _spacing(kernel.spread, _support(before + after, kernel.floor))
    if reach / spacing <= _MOST_QUADRATURE_POINTS:
        return _by_quadrature(kernel, before, after, reach, spacing / fineness)
    return _by_collocation(kernel, before, after, fineness)


def _by_quadrature(
    kernel: Kernel, before: float, after: float, reach: float, spacing: float
) -> Transfer:
    """Long steps: the midpoint rule in |Z|, on a grid that resolves the kernel."""
    z = _midpoints(reach, spacing)
    x4 = z**2 * (z**2 + 2 * kernel.floor)
    move = spacing * kernel.density(np.sqrt(z**2 + kernel.floor), z)

    # The start has a grid of its own, over the points from which a walker can land on the other.
    start_reach = min(_TRIAL_REACH, _support(before, 0.0))
    farthest_centre = reach + _DEVIATIONS * kernel.spread
    if kernel.contraction * start_reach > farthest_centre:
        start_reach = farthest_centre / kernel.contraction
    start_spacing = start_reach / max(32, 2 * z.size)
    start = _midpoints(start_reach, start_spacing)
    start_law = start_spacing * _trial_density(start)
    first_move = spacing * kernel.density(start, z)

    def step(power: int) -> Array:
        first = (start_law * _exp(-power * before * start**4)) @ first_move
        later = _exp(-power * before * x4)[:, None] * move
        arrival_weight = _exp(-power * after * x4)
        return _with_start(first * arrival_weight, later * arrival_weight)

    return Transfer(step(1), step(2), np.append(0, x4), kernel.floor**2)


def _by_collocation(kernel: Kernel, before: float, after: float, fineness: float) -> Transfer:
    """Short steps: interpolate f between grid points, and average it by Gauss–Hermite.

    The grid resolves f, not the kernel, so it does not grow as δt shrinks. It is uniform in u,
    with x = core·sinh u, to span both ψ_I and a much narrower ground state.
    """
    coupling = (before + after) / kernel.spread**2
    core = 3 * (1 + 30 * coupling) ** (-1 / 6)
    spacing = 0.06 / fineness
    index = _midpoints(math.asinh(_TRIAL_REACH / core) / spacing, 1.0)
    x = core * np.sinh(spacing * index)

    # Too few nodes would alias the grid's shortest waves, and let them grow.
    normals, chances = _gauss_hermite(round(12 * fineness**2))
    centre = kernel.contraction * x[:, None]
    z = centre + kernel.spread * normals
    arrival = np.sqrt(z**2 + kernel.floor)
    # A function of a Gaussian vector's length averages as E[Z f(|Z|)] / E[Z] in one dimension.
    odds = chances * (z / centre if kernel.radial else 1.0)

    # What is interpolated is f·exp(−x²/2), which vanishes at the end of the grid.
    sincs = _even_sincs(np.arcsinh(arrival / core) / spacing, index)
    move = np.matmul((odds * np.exp(arrival**2 / 2))[:, None, :], sincs)[:, 0]
    move *= np.exp(-(x**2) / 2) / chances.sum()
    start_law = spacing * np.hypot(core, x) * _trial_density(x)

    def step(power: int) -> Array:
        later = _exp(-power * before * x**4)[:, None] * move * _exp(-power * after * x**4)
        return _with_start(start_law @ later, later)

    return Transfer(step(1), step(2), np.append(0, x**4), 0.0)


def _even_sincs(u: Array, index: Array) -> Array:
    """sinc(u − i) + sinc(u + i) for each half-integer i (last axis), with one sine per u."""
    below = np.floor(u)
    # On a grid point the formula reads 0/0, so take the next float along.
    u = np.where(u - below == 0.5, np.nextafter(u, np.inf), u)
    cosine = np.sin(np.pi * (u - below - 0.5)) * (1 - 2 * (below % 2))
    sign = 1 - 2 * (np.floor(index) % 2)
    u = u[..., None]
    return cosine[..., None] * (2 / np.pi * sign * index) / ((u - index) * (u + index))


def _trial_density(x: Array) -> Array:
    """2ψ_I², the law of X_0 on x > 0."""
    return 4 / math.sqrt(math.pi) * x**2 * np.exp(-(x**2))


def _support(rate: float, floor: float) -> float:
    """The z beyond which exp(−rate·((z² + floor)² − floor²)) is negligible."""
    if rate < 1e-200:
        return math.inf
    excess = _LOG_WEIGHT_CUT / rate
    return math.sqrt(excess / (math.sqrt(floor**2 + excess) + floor))


def _spacing(spread: float, support: float) -> float:
    """A spacing that resolves the product of two Gaussians and a squared weight."""
    return 1 / math.hypot(1 / (0.62 * spread), 22 / support)


def _midpoints(reach: float, spacing: float) -> Array:
    return spacing * (np.arange(math.ceil(reach / spacing)) + 0.5)


def _exp(exponent: Array) -> Array:
    """exp, flushed to 0 long before products of it turn subnormal, which is slow."""
    return np.exp(np.maximum(exponent, -80.0)) * (exponent > -80.0)


def _with_start(first: Array, later: Array) -> Array:
    matrix = np.zeros((first.size + 1, first.size + 1))
    matrix[0, 1:], matrix[1:, 1:] = first, later
    return matrix
