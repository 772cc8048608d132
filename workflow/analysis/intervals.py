"""Estimates with 95% intervals, from independent samples along the last axis.

NaN marks a missing sample, and an estimate that has too few is NaN. Callers silence NumPy.
"""

from typing import NamedTuple

import numpy as np
from scipy.special import chdtri, ndtri, stdtrit

TAIL = 0.025
NORMAL_MARGIN = ndtri(1 - TAIL)


class Estimate(NamedTuple):
    value: np.ndarray
    error: np.ndarray
    low: np.ndarray
    high: np.ndarray

    def shifted(self, offset: np.ndarray) -> "Estimate":
        error = np.where(np.isnan(offset), np.nan, self.error)
        return Estimate(self.value + offset, error, self.low + offset, self.high + offset)

    def power(self, exponent: float) -> "Estimate":
        """The estimate of a positive quantity's power, its error by the delta method."""
        value = self.value**exponent
        error = np.where(self.error == 0, 0, abs(exponent) * value * self.error / self.value)
        low, high = self.low**exponent, self.high**exponent
        return Estimate(value, error, np.minimum(low, high), np.maximum(low, high))


def count(samples: np.ndarray) -> np.ndarray:
    return np.sum(~np.isnan(samples), axis=-1, dtype=float)


def average(samples: np.ndarray) -> np.ndarray:
    # Summed about one of the samples, so that equal samples have a variance of exactly zero.
    pivot = np.fmax.reduce(samples, axis=-1, initial=np.nan)
    return pivot + np.nansum(samples - pivot[..., None], axis=-1) / count(samples)


def squared_deviations(samples: np.ndarray) -> np.ndarray:
    """The terms whose average is the unbiased variance."""
    n = count(samples)[..., None]
    return (samples - average(samples)[..., None]) ** 2 * n / (n - 1)


def standard_error(samples: np.ndarray) -> np.ndarray:
    return np.sqrt(average(squared_deviations(samples)) / count(samples))


def student(value: np.ndarray, error: np.ndarray, dof: np.ndarray) -> Estimate:
    margin = error * stdtrit(dof, 1 - TAIL)
    return Estimate(value, error, value - margin, value + margin)


def positive_mean(samples: np.ndarray, extra_variance: np.ndarray | float = 0.0) -> Estimate:
    """The mean of skewed samples such as squares, which is known to be positive.

    The interval is that of a scaled χ² with the measured relative error, widened for the
    uncertainty of that error: its degrees of freedom follow from the samples' own kurtosis.
    `extra_variance` adds to the squared relative error.
    """
    n, value = count(samples), average(samples)
    squares = (samples / value[..., None] - 1) ** 2
    spread = average(squares)
    kurtosis = average(squares**2) / spread**2
    dof = np.fmin(n - 1, 2 * n / (kurtosis - (n - 3) / (n - 1)))
    relative = np.sqrt(spread / (n - 1) + extra_variance)
    # With less than one degree of freedom the lower end would rise above the estimate.
    shape = np.maximum(2 / (relative * stdtrit(dof, TAIL) / NORMAL_MARGIN) ** 2, 1)
    factors = relative, shape / chdtri(shape, TAIL), shape / chdtri(shape, 1 - TAIL)
    exact = (n > 1) & ((value == 0) | (relative == 0))
    error, low, high = (value * factor for factor in factors)
    return Estimate(
        value, np.where(exact, 0, error), np.where(exact, value, low), np.where(exact, value, high)
    )


def variance(samples: np.ndarray) -> Estimate:
    """The unbiased variance; Var(s²) = (μ₄ − σ⁴)/n + 2σ⁴/(n(n − 1)) for any distribution."""
    n = count(samples)
    return positive_mean(squared_deviations(samples), extra_variance=2 / (n * (n - 1)))
