"""A short quadrature rule for sums over the ν blocks between reconfigurations.

Block n runs from step ⌊nK/ν⌋ to step ⌊(n+1)K/ν⌋, so it is either short (⌊K/ν⌋ steps) or one
step longer. For each length, the summand is a sum of exponentials that decay away from step 0
and from step K. It is therefore close to a polynomial in the block's start, on any panel that is
no longer than a few times its distance from those ends, and a few starts per panel stand for all.
"""

from dataclasses import dataclass
from functools import lru_cache
from itertools import pairwise

import numpy as np

from dmc.theory.powers import Integers
from dmc.theory.spectrum import Array

_PANEL_NODES = 14
_CHEBYSHEV = (1 - np.cos(np.pi * (np.arange(_PANEL_NODES) + 0.5) / _PANEL_NODES)) / 2
_PANEL_RATIO = 4.0
_FEW_BLOCKS = 64
_MOST_STARTS = 1024  # thinning has a fixed cost, so it waits until there are this many


@lru_cache(maxsize=128)
def block_rule(steps: int, blocks: int) -> tuple[Integers, Integers, Array]:
    """Starts, lengths and multiplicities, with Σ_n F(start_n, length_n) ≈ Σ multiplicity·F.

    The rule has O(log ν) terms. For few blocks it is the sum itself.
    """
    length, longs = divmod(steps, blocks)
    shorts = blocks - longs
    short = _Run(length, np.array([0]), np.array([[1.0, 0.0]]))
    long = _Run(length + 1, np.array([0]), np.array([[0.0, 1.0]]))
    # Euclid's algorithm builds the pattern of short and long blocks (a Christoffel word).
    while shorts and longs:
        if shorts >= longs:
            times, shorts = divmod(shorts, longs)
            long = short * times + long
        else:
            times, longs = divmod(longs, shorts)
            short = short + long * times
    run = short * shorts if shorts else long * longs
    if blocks > _FEW_BLOCKS:
        run = run.thinned()
    node, extra_step = run.counts.nonzero()
    return run.starts[node], length + extra_step, run.counts[node, extra_step]


@dataclass(frozen=True)
class _Run:
    """Consecutive blocks: counts[i] says how many short and long ones starts[i] stands for."""

    steps: int
    starts: Integers
    counts: Array

    def __add__(self, other: "_Run") -> "_Run":
        joined = _Run(
            self.steps + other.steps,
            np.concatenate([self.starts, self.steps + other.starts]),
            np.concatenate([self.counts, other.counts]),
        )
        return joined.thinned() if joined.starts.size > _MOST_STARTS else joined

    def __mul__(self, times: int) -> "_Run":
        if times == 1:
            return self
        half = self * (times // 2)
        return half + half + self if times % 2 else half + half

    def thinned(self) -> "_Run":
        """The run with each crowded panel's starts replaced by a few with the same moments.

        Panels shrink towards the run's own ends, so the result holds wherever the run is put.
        """
        last = self.starts[-1]
        distance = np.minimum(self.starts, last - self.starts) / self.starts[1] + 1
        panel = np.floor(np.log(distance) / np.log(_PANEL_RATIO)) * np.sign(2 * self.starts - last)
        edges = [0, *(np.flatnonzero(np.diff(panel)) + 1), panel.size]
        panels = [
            _interpolatory_rule(self.starts[a:b], self.counts[a:b]) for a, b in pairwise(edges)
        ]
        starts, counts = zip(*panels, strict=True)
        return _Run(self.steps, np.concatenate(starts), np.concatenate(counts))


def _interpolatory_rule(starts: Integers, counts: Array) -> tuple[Integers, Array]:
    """Move the counts to whole steps near Chebyshev points, exactly for polynomials."""
    if starts.size <= _PANEL_NODES:
        return starts, counts
    span = starts[-1] - starts[0]
    slack = span + 1 - _PANEL_NODES
    nodes = starts[0] + np.arange(_PANEL_NODES) + np.rint(slack * _CHEBYSHEV).astype(np.int64)
    points = 2 * (np.concatenate([nodes, starts]) - starts[0]) / span - 1
    monomials = np.vander(points, _PANEL_NODES).T
    moments = monomials[:, _PANEL_NODES:] @ counts
    return nodes, np.linalg.solve(monomials[:, :_PANEL_NODES], moments)
