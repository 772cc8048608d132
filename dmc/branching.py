"""Birth and death of walkers, with feedback on their number."""

import math
from typing import NamedTuple

import numpy as np

from dmc.random.stream import Stream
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
    expected += stream.uniform(len(expected))
    ancestors = np.repeat(np.arange(len(expected)), expected.astype(np.int32))
    if not len(ancestors):
        raise FloatingPointError("the population died out; use more walkers")
    return Brood(ancestors, size, capped)


def _share(size: float, log_weights: Array) -> tuple[Array, int]:
    """Share `size` out by weight. What a walker would get beyond the cap goes to the others."""
    capped = np.zeros(len(log_weights), bool)
    while True:
        expected = relative_weights(log_weights)
        expected *= (size - MOST_COPIES * np.count_nonzero(capped)) / expected.sum()
        over = expected > MOST_COPIES
        capped |= over
        if over.any():
            log_weights = np.where(over, -np.inf, log_weights)
            if log_weights.max() > -np.inf:
                continue
        expected[capped] = MOST_COPIES
        return expected, int(capped.sum())
