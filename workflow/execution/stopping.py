"""How many realisations a cell needs to meet `target_error`.

The count depends on the cell's results in their own order and on nothing else, so it is the same
on any cluster and after any interruption.
"""

import math

import numpy as np

from dmc.simd.memory import Array

FIRST_LOOK = 32
CONFIDENCE = 0.95


def needed(values: Array, has_run: Array, target: float) -> int:
    """The first look at which the target is met, or which lacks results, or else `len(values)`."""
    count = FIRST_LOOK
    while count < len(values) and has_run[:count].all():
        excess = error_bound(values[:count]) / target
        if excess <= 1:
            break
        count = math.ceil(count * min(max(excess * excess, 1.1), 4))
    return min(count, len(values))


def error_bound(values: Array) -> float:
    """An upper confidence bound on the standard error, so that a lucky sample does not pass.

    It is the χ² bound, with fewer degrees of freedom for a sample with heavy tails.
    """
    from scipy.special import chdtri

    values = values[~np.isnan(values)]
    if len(values) < 2:
        return math.inf
    squares = (values - values.mean()) ** 2
    if not (variance := squares.sum() / (len(values) - 1)):
        return 0.0
    kurtosis = max(3.0, float(np.mean((squares / squares.mean()) ** 2)))
    dof = 2 * (len(values) - 1) / (kurtosis - 1)
    return math.sqrt(variance / len(values) * dof / chdtri(dof, CONFIDENCE))
