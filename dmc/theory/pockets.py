"""The nodal pockets of a one-dimensional trial function, found by scanning it."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.special import comb

from dmc.theory.spectrum import Array

Function = Callable[[Array], Array]

# The scan, in half-widths of the extent: fine within it, and reaching a thousand times as far.
_SCAN = np.sinh(np.linspace(-7.6, 7.6, 8000))
_FAINT = 1e-100  # below this a trial function is underflowing, not approaching a node
_TOUCHING = 1e-6  # a minimum this far below the scan points beside it is a zero
_SLIVER = 1e-7  # in half-widths; points closer than this are one


@dataclass(frozen=True)
class Pocket:
    """Scan points between two nodes, with V and |ψ_I| there.

    `ends` are nodes where `walled` says so. Otherwise they are only as far as can be seen, and a
    state must have died out before it gets there. `kinks` are where V or ψ_I is not smooth.
    """

    x: Array
    potential: Array
    amplitude: Array
    ends: tuple[float, float]
    walled: tuple[bool, bool]
    kinks: Array

    @property
    def mass(self) -> float:
        return float(np.trapezoid(self.amplitude**2, self.x))


def find_pockets(potential: Function, trial: Function, extent: tuple[float, float]) -> list[Pocket]:
    """The stretches on which the trial function keeps its sign, from left to right."""
    half_width = (extent[1] - extent[0]) / 2
    sliver = _SLIVER * half_width
    scan = extent[0] + half_width * (1 + _SCAN)
    kinks = np.sort(np.concatenate([_kinks(potential, scan), _kinks(trial, scan)]))
    kinks = kinks[np.diff(kinks, prepend=-np.inf) > sliver]

    x, psi = _with_touching_zeros(trial, scan)
    sign = np.sign(psi)
    changes = np.flatnonzero(np.diff(sign))
    firsts, lasts = np.append(0, changes + 1), np.append(changes, x.size - 1)
    firsts, lasts = firsts[sign[firsts] != 0], lasts[sign[firsts] != 0]
    lows = _last_of_same_sign(trial, x[firsts], x[np.maximum(firsts - 1, 0)])
    highs = _last_of_same_sign(trial, x[lasts], x[np.minimum(lasts + 1, x.size - 1)])
    v = potential(x)

    pockets = []
    for first, last, low, high in zip(firsts, lasts, lows, highs, strict=True):
        if high - low < 10 * sliver:
            continue
        peak = x[first + np.argmax(np.abs(psi[first : last + 1]))]
        just_inside = [low + 5 * sliver, high - 5 * sliver]
        well_inside = [0.95 * low + 0.05 * peak, 0.95 * high + 0.05 * peak]
        faint = np.abs(trial(np.array(just_inside + well_inside))) < _FAINT
        walled = (first > 0 and not faint[0], last < x.size - 1 and not faint[1])
        # A tail that fades slowly has only underflowed, and the pocket goes on. One that drops
        # abruptly, like exp(−1/x), may hide a node, so nothing beyond it is trusted.
        if first == firsts[0] and faint[0] and faint[2]:
            first = 0
        if last == lasts[-1] and faint[1] and faint[3]:
            last = x.size - 1
        seen = first + np.flatnonzero(np.isfinite(v[first : last + 1]))
        if seen.size:
            ends = (low if walled[0] else x[seen[0]], high if walled[1] else x[seen[-1]])
            inner = kinks[(kinks > ends[0] + sliver) & (kinks < ends[1] - sliver)]
            pockets.append(Pocket(x[seen], v[seen], np.abs(psi[seen]), ends, walled, inner))
    return pockets


def _with_touching_zeros(trial: Function, x: Array) -> tuple[Array, Array]:
    """The scan and ψ_I on it, with the points added at which ψ_I dips to 0 or just across."""
    psi = trial(x)
    sign = np.sign(psi[1:-1])
    left, here, right = sign * psi[:-2], sign * psi[1:-1], sign * psi[2:]
    dips = np.flatnonzero((here > _FAINT) & (here < left) & (here <= right))
    bottoms = _zoom(lambda at: -sign[dips, None] * _at(trial, at), x[dips], x[dips + 2], 1)
    values = _at(trial, bottoms)
    values[np.abs(values) < _TOUCHING * np.maximum(left, right)[dips]] = 0
    points, kept = np.unique(np.concatenate([bottoms, x]), return_index=True)
    return points, np.concatenate([values, psi])[kept]


def _last_of_same_sign(trial: Function, inside: Array, outside: Array) -> Array:
    """Going from each point inside to its point outside, where ψ_I first loses its sign."""
    sign, rows = np.sign(_at(trial, inside))[:, None], np.arange(inside.size)
    for _ in range(10):
        points = np.linspace(inside, outside, 33, axis=1)
        lost = np.sign(_at(trial, points[:, 1:])) != sign
        lost[:, -1] = True
        step = lost.argmax(axis=1)
        inside, outside = points[rows, step], points[rows, step + 1]
    return outside


def _kinks(function: Function, x: Array) -> Array:
    """Where a sixth difference along the scan stands out from those beside it, and from noise."""
    values = np.nan_to_num(function(x), posinf=0, neginf=0)
    rough = np.abs(np.diff(values, 6))
    noise = 1e-12 * np.convolve(np.abs(values), comb(6, np.arange(7)), "valid") + _FAINT
    windows = np.lib.stride_tricks.sliding_window_view(rough, 15)
    beside = np.maximum(windows[:, 0], windows[:, -1])
    peaks = np.flatnonzero((windows.argmax(axis=1) == 7) & (rough[7:-7] > 20 * beside)) + 7
    peaks = peaks[rough[peaks] > noise[peaks]]

    def roughness(at: Array) -> Array:
        return np.pad(np.abs(np.diff(_at(function, at), 4)), ((0, 0), (2, 2)))

    return _zoom(roughness, x[peaks - 1], x[peaks + 7], 4)


def _zoom(score: Function, low: Array, high: Array, margin: int) -> Array:
    """Where the score peaks in each interval, by closing in on it to `margin` cells of 64."""
    for _ in range(14 if low.size else 0):
        points = np.linspace(low, high, 65, axis=1)
        best, cell = points[np.arange(low.size), score(points).argmax(axis=1)], (high - low) / 64
        low, high = best - margin * cell, best + margin * cell
    return (low + high) / 2


def _at(function: Function, points: Array) -> Array:
    """The function on an array of any shape; it is only ever handed flat ones, never empty."""
    return function(points.ravel()).reshape(points.shape) if points.size else points.copy()
