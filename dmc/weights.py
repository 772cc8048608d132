"""Means under weights that are known by their logarithms."""

import math
from typing import NamedTuple

import numpy as np

from dmc.simd.elementary import exp, lane_sum, log
from dmc.simd.jit import inline, kernel
from dmc.simd.memory import Array, load_within, store_within
from dmc.simd.packs import LANES, broadcast, fma, lane, where

_NOT_FINITE = "a weight or a local energy is not finite, or every weight is zero"


class Estimate(NamedTuple):
    energy: float  # Σ gᵢ E_L(Xᵢ) / Σ gᵢ
    ess: float  # (Σ gᵢ)² / Σ gᵢ², between 1 and N
    log_total_weight: float  # ln Σ gᵢ


def estimate(log_weights: Array, energies: Array) -> Estimate:
    """The weighted mean of `energies`: the paper's estimator before selection."""
    result = Estimate(*_estimate(log_weights, energies))
    if not math.isfinite(result.energy):
        raise FloatingPointError(_NOT_FINITE)
    return result


def relative_weights(log_weights: Array, out: Array | None = None) -> Array:
    """gᵢ / max g. The largest is 1, however far the weights themselves would underflow."""
    weights = np.empty(len(log_weights)) if out is None else out
    if math.isnan(_fill_relative_weights(log_weights, weights)):
        raise FloatingPointError(_NOT_FINITE)
    return weights


@kernel
def total(values: Array) -> float:
    """The sum, in an order that depends neither on the CPU nor on NumPy's version."""
    by_lane = broadcast(0.0)
    for i in range(0, len(values), LANES):
        by_lane += load_within(values, i, 0.0)
    return lane_sum(by_lane)


@inline
def _largest(values: Array) -> float:
    by_lane = broadcast(-math.inf)
    for i in range(0, len(values), LANES):
        pack = load_within(values, i, -math.inf)
        by_lane = where(pack > by_lane, pack, by_lane)
    largest = -math.inf
    for number in range(LANES):
        largest = max(largest, lane(by_lane, number))
    return largest


@kernel
def _estimate(log_weights: Array, energies: Array) -> tuple[float, float, float]:
    largest = _largest(log_weights)
    sum_g = sum_g2 = sum_g_energy = broadcast(0.0)
    for i in range(0, len(log_weights), LANES):
        g = exp(load_within(log_weights, i, -math.inf) - largest)
        sum_g += g
        sum_g2 = fma(g, g, sum_g2)
        sum_g_energy = fma(g, where(g > 0.0, load_within(energies, i, 0.0), 0.0), sum_g_energy)
    mass = lane_sum(sum_g)
    log_mass = largest + lane(log(broadcast(mass)), 0)
    return lane_sum(sum_g_energy) / mass, mass**2 / lane_sum(sum_g2), log_mass


@kernel
def _fill_relative_weights(log_weights: Array, weights: Array) -> float:
    largest = _largest(log_weights)
    mass = broadcast(0.0)
    for i in range(0, len(weights), LANES):
        g = exp(load_within(log_weights, i, -math.inf) - largest)
        store_within(weights, i, g)
        mass += g
    return lane_sum(mass)
