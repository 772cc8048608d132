"""Where the randomness of selection and mutation comes from: `random` or `sqmc`."""

import numpy as np

from dmc.branching import branch
from dmc.random.noise import Noise
from dmc.random.sobol import fill_points
from dmc.random.stream import Stream
from dmc.resampling import RESAMPLERS, inverse_cdf, multinomial, strata
from dmc.simd.jit import kernel
from dmc.simd.memory import Array, aligned_zeros
from dmc.walkers import POSITION, Walkers
from dmc.weights import relative_weights

_NO_POINTS = np.empty((0, 0))


class RandomSampling:
    """Independent random numbers, and a population of fixed size."""

    def __init__(self, walkers: Walkers, stream: Stream, resampler: str) -> None:
        self.stream = stream
        self.noise: Noise = (stream.state, _NO_POINTS)
        # `none` selects only once, after the end, for the sake of `energy_resampled`.
        self._resample = RESAMPLERS.get(resampler, multinomial)

    def prepare(self, walkers: Walkers) -> None:
        """Get ready for the first mutation."""

    def select(self, walkers: Walkers) -> float:
        """Replace the walkers by their offspring, and return how many were expected."""
        walkers.replace(self._resample(walkers.log_weights, self.stream))
        return walkers.count

    def diagnostics(self) -> dict[str, float]:
        return {}


class Branching(RandomSampling):
    """Independent random numbers, and a population that varies about its first size."""

    def __init__(self, walkers: Walkers, stream: Stream, resampler: str) -> None:
        super().__init__(walkers, stream, resampler)
        self._target, self._caps = walkers.count, 0

    def select(self, walkers: Walkers) -> float:
        brood = branch(walkers.log_weights, self.stream, self._target)
        walkers.replace(brood.ancestors)
        self._caps += brood.capped
        return brood.expected_size

    def diagnostics(self) -> dict[str, float]:
        return {"branching_caps": float(self._caps)}


class QuasiRandomSampling(RandomSampling):
    """Sequential quasi-Monte Carlo in one dimension (M. Gerber and N. Chopin, JRSS B 77, 2015).

    At every step the walkers are sorted. The first coordinate of point i of a scrambled Sobol
    net picks an ancestor by the inverse CDF, and its other coordinates move that ancestor.
    """

    def __init__(self, walkers: Walkers, stream: Stream, resampler: str) -> None:
        super().__init__(walkers, stream, resampler)
        self._points = aligned_zeros(2, walkers.state.shape[1])
        self._order = np.empty(walkers.count, np.uint32)
        self._buckets = np.empty(walkers.count + 2, np.uint32)
        self.noise = (stream.state, self._points)
        fill_points(stream, self._points)

    def prepare(self, walkers: Walkers) -> None:
        self.select(walkers)  # with equal weights, this only sorts

    def select(self, walkers: Walkers) -> float:
        count, order = walkers.count, self._order
        sort_order(walkers.state[POSITION, :count], order, self._buckets)
        weights = relative_weights(_take(walkers.log_weights, order))
        ranks = inverse_cdf(weights, strata(count, self.stream.uniform(1)))
        _look_up(order, ranks)
        walkers.replace(ranks)
        fill_points(self.stream, self._points)
        return count


def _take(values: Array, order: Array) -> Array:
    taken = np.empty(len(order))
    _fill_taken(values, order, taken)
    return taken


@kernel
def _fill_taken(values: Array, order: Array, taken: Array) -> None:
    for rank in range(len(order)):
        taken[rank] = values[order[rank]]


@kernel
def _look_up(order: Array, ranks: Array) -> None:
    for i in range(len(ranks)):
        ranks[i] = order[np.uint64(ranks[i])]


@kernel
def sort_order(x: Array, order: Array, buckets: Array) -> None:
    """Sort by counting, in O(N), to within one of N equal parts of the range of x.

    The disorder that is left adds O(N⁻³) to the variance, less than the net itself leaves.
    """
    low = high = x[0]
    for value in x:
        low, high = min(low, value), max(high, value)
    scale = len(x) / (high - low)
    last = np.uint32(len(x))

    def bucket(value: float) -> np.uint32:
        place = (value - low) * scale
        return np.uint32(place) if 0 <= place < last else last  # NaN goes last

    buckets[:] = 0
    for value in x:
        buckets[bucket(value)] += 1
    start = np.uint32(0)
    for b in range(len(buckets)):
        start, buckets[b] = np.uint32(start + buckets[b]), start
    for i in range(len(x)):
        b = bucket(x[i])
        order[buckets[b]] = i
        buckets[b] += 1
