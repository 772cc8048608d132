"""Selection of N walkers among N, so that walker i has N·ρᵢ offspring in the mean.

A resampler maps log-weights and a random stream to the ancestors of the new walkers. To add one,
write such a function and name it in `RESAMPLERS`.
"""

from collections.abc import Callable
from typing import TypeAlias

import numpy as np

from dmc.random.stream import Stream
from dmc.simd import scalar
from dmc.simd.jit import kernel
from dmc.simd.memory import Array, load_within, store_within
from dmc.simd.packs import LANES, broadcast, to_bits, where
from dmc.weights import relative_weights, total

Resampler: TypeAlias = Callable[[Array, Stream], Array]


def multinomial(log_weights: Array, stream: Stream) -> Array:
    """(S1) with ε = 0: N independent draws from ρ. The simplest, and the noisiest."""
    return inverse_cdf(relative_weights(log_weights), stream.sorted_uniform(len(log_weights)))


def correlated(log_weights: Array, stream: Stream) -> Array:
    """(S1) with ε = 1/max g: walker i stays with probability gᵢ/max g, or else is redrawn."""
    return _stay_or_redraw(relative_weights(log_weights), 1.0, stream)


def correlated_unit(log_weights: Array, stream: Stream) -> Array:
    """(S1) with ε = 1: walker i stays with probability gᵢ, which must be at most 1."""
    return _stay_or_redraw(relative_weights(log_weights), scalar.exp(log_weights.max()), stream)


def residual(log_weights: Array, stream: Stream) -> Array:
    """(S2): ⌊N·ρᵢ⌋ copies of walker i, and independent draws from the fractions {N·ρᵢ}."""
    return _whole_parts_then(inverse_cdf, stream.sorted_uniform, log_weights)


def stratified(log_weights: Array, stream: Stream) -> Array:
    """(S3): one independent point in each of the N strata ((i − 1)/N, i/N)."""
    return _one_per_stratum(relative_weights(log_weights), stream.uniform(len(log_weights)))


def stratified_remainder(log_weights: Array, stream: Stream) -> Array:
    """⌊N·ρᵢ⌋ copies of walker i, and stratified draws from the fractions {N·ρᵢ}."""
    return _whole_parts_then(_one_per_stratum, stream.uniform, log_weights)


def systematic(log_weights: Array, stream: Stream) -> Array:
    """(S3) with the same offset in every stratum: ⌊N·ρᵢ⌋ or ⌈N·ρᵢ⌉ copies of walker i."""
    offsets = np.full(len(log_weights), stream.uniform(1)[0])
    return _one_per_stratum(relative_weights(log_weights), offsets)


RESAMPLERS: dict[str, Resampler] = {
    "multinomial": multinomial,
    "correlated": correlated,
    "correlated_unit": correlated_unit,
    "residual": residual,
    "stratified": stratified,
    "stratified_remainder": stratified_remainder,
    "systematic": systematic,
}


def _stay_or_redraw(weights: Array, best_chance: float, stream: Stream) -> Array:
    leaves = np.flatnonzero(stream.uniform(len(weights)) >= best_chance * weights)
    redrawn = inverse_cdf(weights, stream.sorted_uniform(len(leaves)))
    ancestors = np.arange(len(weights))
    ancestors[leaves] = redrawn
    return ancestors


def _whole_parts_then(
    look_up: Callable[[Array, Array], Array], draw: Callable[[int], Array], log_weights: Array
) -> Array:
    expected = relative_weights(log_weights)
    expected *= len(expected) / total(expected)  # exactly 1 for equal weights
    ancestors = np.empty(len(expected), np.int64)
    placed = _place_whole_parts(expected, ancestors)
    ancestors[placed:] = look_up(expected, draw(len(expected) - placed))
    return ancestors


@kernel
def _place_whole_parts(expected: Array, ancestors: Array) -> int:
    """Write ⌊expectedᵢ⌋ times i, leave the fractions in `expected`, and return the count."""
    placed = 0
    for i in range(len(expected)):
        copies = int(expected[i])
        ancestors[placed : placed + copies] = i
        expected[i] -= copies
        placed += copies
    return placed


def _one_per_stratum(weights: Array, offsets: Array) -> Array:
    room = np.empty(len(offsets) + 1, np.int64)
    return inverse_cdf_of_strata(weights, np.arange(len(weights), dtype=np.uint32), offsets, room)


def inverse_cdf_of_strata(weights: Array, order: Array, offsets: Array, room: Array) -> Array:
    """The ancestors of the n points (i + offsetᵢ)/n, with the walkers lined up in `order`.

    They are written into `room`, which holds more than n integers. None has a weight of zero.
    """
    if len(offsets):
        _inverse_cdf_of_strata(weights, len(offsets) / total(weights), order, offsets, room)
    return room[: len(offsets)]


@kernel
def _inverse_cdf_of_strata(
    weights: Array, scale: float, order: Array, offsets: Array, ancestors: Array
) -> None:
    # A walker marks the first point that is not below its start. The next walker overwrites the
    # mark if it starts below that point too. So no branch depends on the random numbers.
    count, before = len(offsets), 0.0
    for i in range(count):
        ancestors[i] = 0
    for j in range(len(order)):
        weight = weights[order[j]]
        if weight > 0:
            start = before * scale
            stratum = min(int(start), count - 1)
            first = stratum + (offsets[np.uint64(stratum)] < start - stratum)
            ancestors[np.uint64(first)] = j
            before += weight
    latest = 0
    for i in range(count):
        latest = max(latest, ancestors[i])
        ancestors[i] = order[np.uint64(latest)]


def inverse_cdf(weights: Array, points: Array) -> Array:
    """For ascending points u in [0, 1], the j with Σ_{l<j} ρₗ ≤ u < Σ_{l≤j} ρₗ, in O(N).

    However the sums round, j is in range and has a positive weight. `weights` is overwritten.
    """
    ancestors = np.empty(len(points), np.uint64)
    _inverse_cdf(weights, points, ancestors)
    return ancestors.view(np.int64)


@kernel
def _inverse_cdf(weights: Array, points: Array, ancestors: Array) -> None:
    cumulative, whole = weights, 0.0
    for j in range(len(weights)):
        whole += weights[j]
        cumulative[j] = whole
    below_whole = whole * (1 - 2.0**-53)

    # A merge of the two ascending lists, which tests each sum against a whole pack of points.
    j = 0
    for i in range(0, len(points), LANES):
        targets = load_within(points, i, 0.0) * whole
        targets = where(targets < below_whole, targets, below_whole)
        last_target = min(points[min(i + LANES, len(points)) - 1] * whole, below_whole)
        found = broadcast(2.0**52 + j)  # whole numbers above 2⁵² show in the low bits
        while cumulative[np.uint64(j)] <= last_target:
            found = where(cumulative[np.uint64(j)] <= targets, found + 1.0, found)
            j += 1
        store_within(ancestors, i, to_bits(found) ^ to_bits(2.0**52))
