"""Faults of a trial function that would otherwise give a wrong energy and no error."""

import functools
import math

import numpy as np

from dmc.models.evaluator import Evaluator
from dmc.random.stream import Stream
from dmc.simd.memory import Array
from dmc.walkers import guide_rows

_RADII = np.ldexp(1.0, np.arange(-20, 44, 2))
_OBLIQUE_RAYS = 8
_BISECTIONS = 36


def check_decay(evaluator: Evaluator, dimension: int) -> None:
    """Along each axis and a few other rays, ψ_I² must in the end fall faster than volume grows."""
    points, log_volumes = _rays(dimension)
    log_psi = evaluator.at(points)[guide_rows(dimension)[0]].reshape(log_volumes.shape)
    log_mass = np.where(np.isnan(log_psi), -np.inf, 2 * log_psi + log_volumes)
    # A factor can overflow far out, as in cosh(x)·exp(−x²): judge by the radii before that.
    overflowed = np.logical_or.accumulate(log_mass == np.inf, axis=1)
    log_mass[overflowed] = -np.inf
    outermost = log_mass[np.arange(len(log_mass)), np.count_nonzero(~overflowed, axis=1) - 1]
    if (np.isfinite(outermost) & (outermost >= log_mass.max(axis=1) - 1)).any():
        raise ValueError("model.trial cannot be normalised: it must decay in every direction")


@functools.cache
def _rays(dimension: int) -> tuple[Array, Array]:
    """The points, a column each, and for each ray and radius the volume that it stands for."""
    origin, *oblique = Stream("rays").normal(dimension * (1 + _OBLIQUE_RAYS)).reshape(-1, dimension)
    directions = np.array([*np.eye(dimension), *-np.eye(dimension), *oblique])
    points = origin[:, None, None] + directions.T[:, :, None] * _RADII
    log_volumes = np.outer(np.count_nonzero(directions, axis=1), np.log(_RADII))
    return points.reshape(dimension, -1), log_volumes


def check_smoothness(evaluator: Evaluator, sample: Array) -> None:
    """Look for a jump in the drift, by bisecting short lines between points drawn from ψ_I².

    Such a kink in ψ_I puts a δ function into E_L, which no walker meets. A Coulomb cusp is
    harmless, and no line hits one.
    """
    drift = guide_rows(len(sample))[2]

    def size(vectors: Array) -> Array:
        return np.abs(vectors).max(axis=0)

    low, high = sample, sample + (np.roll(sample, 1, axis=1) - sample) / 8
    at_low, at_high = evaluator.at(low)[drift:], evaluator.at(high)[drift:]
    typical = np.median(size(at_low))
    with np.errstate(invalid="ignore"):
        for _ in range(_BISECTIONS):
            middle = (low + high) / 2
            at_middle = evaluator.at(middle)[drift:]
            is_lower = size(at_middle - at_low) > size(at_high - at_middle)
            low, at_low = np.where(is_lower, [low, at_low], [middle, at_middle])
            high, at_high = np.where(is_lower, [middle, at_middle], [high, at_high])
        jump = size(at_high - at_low)
    # At a node the drift jumps too, but through infinity.
    for column in np.flatnonzero((jump > 1e-3 * typical) & (jump < 1e3 * typical)):
        digits = 3 - math.floor(math.log10(np.ptp(sample)))
        place = ", ".join(f"{round(x, digits) + 0.0:g}" for x in low[:, column])
        raise ValueError(
            f"model.trial has a kink at ({place}), which would act as a δ function in the "
            "potential; make it smooth, except at its nodes"
        )
