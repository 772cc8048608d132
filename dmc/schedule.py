"""At which steps the walker loop stops, and why."""

import functools
import math
from collections.abc import Iterator

import numpy as np

from dmc.settings import Settings
from dmc.simd.memory import Array

TRACE_POINTS = 100

_FEWEST_SAMPLES = 100
_MOST_SAMPLES = 2**18  # keeps the memory bounded, whatever the number of steps


def evenly(parts: int, steps: int) -> Iterator[int]:
    """The steps ⌊nK/parts⌋, for n = 1, …, parts."""
    return (n * steps // parts for n in range(1, parts + 1))


def sample_count(settings: Settings) -> int:
    """At how many even times the estimate is sampled for the time averages."""
    return min(max(settings.blocks, _FEWEST_SAMPLES), _MOST_SAMPLES, settings.steps)


def samples_before_burn_in(settings: Settings) -> int:
    """How many of those times, counting t = 0, are left out of the averages."""
    first_step = max(1, math.ceil(settings.burn_in / settings.time_step * (1 - 1e-12)))
    return -(-first_step * sample_count(settings) // settings.steps)


@functools.lru_cache(maxsize=16)
def trace_times(final_time: float, steps: int, points: int) -> Array:
    """The times of a trace: 0, and `points` more if there are that many steps."""
    traced = [0, *evenly(min(points, steps), steps)] if points else []
    # Rounding makes the same time equal in cells with different steps, and 0.3 read 0.3.
    return np.array([float(f"{step * final_time / steps:.14g}") for step in traced])


def stops(settings: Settings, trace_points: int) -> Iterator[tuple[int, bool, bool, bool]]:
    """Yield how many steps lead to each stop, and whether to sample, trace and select there."""
    last = settings.steps
    samples = evenly(sample_count(settings), last)
    traces = evenly(min(trace_points, last), last)
    blocks = evenly(settings.blocks, last)
    now = 0
    sample, trace, block = 0, (0 if trace_points else last + 1), next(blocks)
    while (step := min(sample, trace, block)) <= last:
        yield step - now, step == sample, step == trace, step == block < last
        now = step
        if step == sample:
            sample = next(samples, last + 1)
        if step == trace:
            trace = next(traces, last + 1)
        if step == block:
            block = next(blocks, last + 1)
