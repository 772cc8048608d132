"""Time averages of the energy estimate."""

import math

from dmc.simd.jit import kernel
from dmc.simd.memory import Array
from dmc.weights import estimate, total

_FEWEST_BLOCKS = 8


def time_averages(energies: Array, log_growth: Array, skipped: int) -> dict[str, float]:
    """The Cesàro means of `energies[skipped:]`, which are sampled at even times.

    `log_growth` is the logarithm of the product of the population's mean weights so far. The
    weighted mean (Hetherington; Assaraf, Caffarel and Khelif) weighs each time by that product
    over a trailing window, which gives back what selection has normalised away, and so removes
    most of the O(1/N) bias. The window is as long as the burn-in: both must outlast the
    population's memory.
    """
    kept = energies[skipped:]
    window_weights = log_growth[skipped:] - log_growth[: len(kept)]
    return {
        "energy_average": total(kept) / len(kept),
        "energy_average_weighted": estimate(window_weights, kept).energy,
        "energy_average_error": reblocked_error(kept.copy()),
    }


@kernel
def reblocked_error(series: Array) -> float:
    """The standard error of the mean of a correlated series, or NaN if that is too short.

    Neighbours are averaged in pairs, in place (Flyvbjerg and Petersen, J. Chem. Phys. 91, 1989),
    until the block length B passes B³ > 2n·(σ_B/σ₁)⁴ (R. M. Lee et al., Phys. Rev. E 83, 2011).
    """
    count, length, unblocked = len(series), 1, 0.0
    while count >= _FEWEST_BLOCKS:
        mean = squares = 0.0
        for i in range(count):  # from the first value, so that a constant leaves no rounding
            mean += (series[i] - series[0]) / count
        for i in range(count):
            squares += (series[i] - series[0] - mean) ** 2
        variance = squares / (count - 1) * length / len(series)
        unblocked = unblocked or variance
        # With no floor under the ratio, a short series would pass just when it errs low.
        if variance == 0 or length**3 > 2 * len(series) * max(variance / unblocked, 1) ** 2:
            return math.sqrt(variance)
        count, length = count // 2, 2 * length
        for i in range(count):
            series[i] = (series[2 * i] + series[2 * i + 1]) / 2
    return math.nan
