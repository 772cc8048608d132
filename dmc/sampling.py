"""Where the randomness of selection and mutation comes from: `random` or `sqmc`."""

import numpy as np

from dmc.branching import branch
from dmc.random.noise import Noise
from dmc.random.sobol import fill_points
from dmc.random.stream import Stream
from dmc.resampling import RESAMPLERS, inverse_cdf_of_strata, multinomial
from dmc.simd.memory import aligned_zeros
from dmc.sorting import bucket_count, sort_order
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
        self._buckets = np.empty(bucket_count(walkers.count), np.uint32)
        # Points that have been used are room to work in, and keep the whole step in less cache.
        self._room = self._points[0].view(np.int64)
        self.noise = (stream.state, self._points)
        fill_points(stream, self._points)

    def prepare(self, walkers: Walkers) -> None:
        self.select(walkers)  # with equal weights, this only sorts

    def select(self, walkers: Walkers) -> float:
        order, room = self._order, self._room
        sort_order(walkers.state[POSITION, : walkers.count], order, self._buckets, room)
        weights = relative_weights(walkers.log_weights, out=walkers.log_weights)
        # Each stratum has its own offset: a shared one would double the variance.
        offsets = self.stream.uniform(walkers.count, out=self._points[1])
        walkers.replace(inverse_cdf_of_strata(weights, order, offsets, room))
        fill_points(self.stream, self._points)
        return walkers.count
