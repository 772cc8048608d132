"""Birth and death of walkers, with feedback on their number."""

import math
from typing import NamedTuple

import numpy as np

from dmc.random.stream import Stream
from dmc.simd.jit import kernel
from dmc.simd.memory import Array
from dmc.weights import relative_weights

# Far above what healthy weights ask for, so that only a stuck walker meets it.
MOST_COPIES = 32


class Brood(NamedTuple):
    ancestors: Array
    expected_size: float
    capped: int  # walkers that were held to MOST_COPIES


def branch(log_weights: Array, stream: Stream, target: int) -> Brood:
    """Give walker i ⌊c·gᵢ + Uᵢ⌋ copies, with independent Uᵢ.

    The factor c = exp(Δt·E_T) is the feedback: the trial energy E_T is such that n walkers
    become √(n·target) in the mean, which halves ln(n/target) at every branching.
    """
    size = math.sqrt(len(log_weights) * target)
    expected, capped = _share(size, log_weights)
    # Rounding adds less than one copy for each walker.
    room = np.empty(int(size) + len(expected) + 2, np.int64)
    ancestors = room[: _place_copies(expected, stream.uniform(len(expected)), room)]
    if not len(ancestors):
        raise FloatingPointError("the population died out; use more walkers")
    return Brood(ancestors, size, capped)


def _share(size: float, log_weights: Array) -> tuple[Array, int]:
    """Share `size` out by weight. What a walker would get beyond the cap goes to the others."""
    expected = relative_weights(log_weights)
    expected *= size / expected.sum()
    capped: list[int] = []
    while expected.max() > MOST_COPIES:
        capped += np.flatnonzero(expected > MOST_COPIES).tolist()
        log_weights = log_weights.copy()
        log_weights[capped] = -np.inf
        if log_weights.max() == -np.inf:
            break
        expected = relative_weights(log_weights)
        expected *= (size - MOST_COPIES * len(capped)) / expected.sum()
    if capped:
        expected[capped] = MOST_COPIES
    return expected, len(capped)


@kernel
def _place_copies(expected: Array, uniforms: Array, ancestors: Array) -> int:
    """Write ⌊expectedᵢ + Uᵢ⌋ times i, and return the count."""
    placed = 0
    for i in range(len(expected)):
        copies = int(expected[i] + uniforms[i])
        # Two copies are always written, and overwritten if unwanted: that spares most branches.
        ancestors[placed] = ancestors[placed + 1] = i
        for more in range(2, copies):
            ancestors[placed + more] = i
        placed += copies
    return placed
