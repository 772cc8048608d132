"""The O(N) sort that lines the walkers up for SQMC."""

import math

import numpy as np

from dmc.simd.jit import inline, kernel
from dmc.simd.memory import Array, load_within, store_within
from dmc.simd.packs import LANES, broadcast, lane, to_bits, where


def bucket_count(walkers: int) -> int:
    """Disorder within B buckets adds O(1/NB²) to a variance that is O(1/N²) at best."""
    return 32 * math.isqrt(walkers)


@kernel
def sort_order(x: Array, order: Array, buckets: Array, room: Array) -> None:
    """Write the order of x, to within one of len(buckets) equal parts of its range. NaN is last.

    It is a counting sort, for which `buckets` and the len(x) integers of `room` are overwritten.
    """
    places = room.view(np.uint64)
    low, high = _range(x)
    last = len(buckets) - 1.0
    scale = last / (high - low)
    for i in range(0, len(x), LANES):
        place = (load_within(x, i, low) - low) * scale
        rounded = where(place < last, place, last) + 2.0**52  # leaves the bucket in the low bits
        store_within(places, i, to_bits(rounded) ^ to_bits(2.0**52))

    buckets[:] = 0
    for i in range(len(x)):
        buckets[places[i]] += 1
    start = np.uint32(0)
    for b in range(len(buckets)):
        start, buckets[b] = np.uint32(start + buckets[b]), start
    for i in range(len(x)):
        b = places[i]
        rank = buckets[b]
        order[rank], buckets[b] = i, rank + 1


@inline
def _range(x: Array) -> tuple[float, float]:
    lows, highs = broadcast(math.inf), broadcast(-math.inf)
    for i in range(0, len(x), LANES):
        pack = load_within(x, i, math.nan)
        lows, highs = where(pack < lows, pack, lows), where(pack > highs, pack, highs)
    low, high = math.inf, -math.inf
    for number in range(LANES):
        low, high = min(low, lane(lows, number)), max(high, lane(highs, number))
    return low, high
