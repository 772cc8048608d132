"""Comparisons of positive means, such as e or ṽ, each with a 95% interval.

A mean is given by its terms, one for each realisation, NaN where that is missing. Terms of the same
realisation may be correlated, as they are at two times of one trace.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.special import stdtrit

from workflow.analysis.intervals import TAIL, average, count

FEWEST = 10  # realisations; with fewer, the spread of such skewed terms says nothing


class Interval(NamedTuple):
    value: float
    low: float
    high: float

    def inverse(self, numerator: float = 1.0) -> "Interval":
        """Of a quantity that is not negative."""
        value, high, low = (numerator / x if x else math.inf for x in self)
        return Interval(value, low, high)

    def times(self, other: "Interval") -> "Interval":
        """Of two quantities that are not negative. It is wider than it need be."""
        return Interval(*(a * b for a, b in zip(self, other, strict=True)))


UNKNOWN = Interval(math.nan, math.nan, math.nan)


@np.errstate(all="ignore")
def ratio(top: np.ndarray, bottom: np.ndarray, tail: float = TAIL) -> Interval:
    """The ratio of two means, by the delta method on its logarithm.

    Each end is wrong with probability `tail`. The degrees of freedom are the effective number of
    realisations behind the error, which is small if a few of them dominate.
    """
    if not all(count(terms) >= FEWEST and average(terms) > 0 for terms in (top, bottom)):
        return UNKNOWN
    influences = np.zeros(max(len(top), len(bottom)))
    for sign, terms in ((1, top), (-1, bottom)):
        relative = np.nan_to_num(terms / average(terms) - 1)
        influences[: len(terms)] += sign * relative / (count(terms) - 1)
    variance = np.sum(influences**2)
    dof = variance**2 / np.sum(influences**4) if variance else math.inf
    factor = np.exp(np.sqrt(variance) * stdtrit(dof, 1 - tail))
    value = average(top) / average(bottom)
    return Interval(float(value), float(value / factor), float(value * factor))


def ratio_of_least(tops: Sequence[np.ndarray], bottoms: Sequence[np.ndarray]) -> Interval:
    """The least of some means over the least of others, allowing for having picked them."""
    if not (len(tops) and len(bottoms)):
        return UNKNOWN

    def table(tail: float) -> np.ndarray:
        return np.array([[ratio(top, bottom, tail) for bottom in bottoms] for top in tops])

    value, low, _ = table(TAIL / len(bottoms)).max(axis=1).min(axis=0)
    return Interval(value, low, table(TAIL / len(tops)).max(axis=1).min(axis=0)[2])


def least_ratio(top: np.ndarray, bottoms: Sequence[np.ndarray]) -> Interval:
    """One mean over the largest of some others, allowing for having picked that."""
    if not len(bottoms):
        return UNKNOWN
    value, low, _ = np.min([ratio(top, bottom) for bottom in bottoms], axis=0)
    high = np.min([ratio(top, bottom, TAIL / len(bottoms)).high for bottom in bottoms])
    return Interval(value, low, high)


@np.errstate(all="ignore")
def minimum(x: np.ndarray, terms: np.ndarray) -> Interval:
    """Where a curve with one minimum has it, for ascending x ≥ 0 with a row of terms each.

    The interval ends at the nearest x on each side whose mean is clearly above the least.
    """
    usable = (count(terms) >= FEWEST) & (average(terms) > 0)
    x, terms = x[usable], terms[usable]
    if len(x) < 2:
        return UNKNOWN
    best = np.argmin(average(terms))
    worse = x[[ratio(row, terms[best], 2 * TAIL / (len(x) - 1)).low > 1 for row in terms]]
    low, high = max(worse[worse < x[best]], default=0), min(worse[worse > x[best]], default=np.inf)
    return Interval(float(x[best]), float(low), float(high))
