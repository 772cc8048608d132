"""A claim, and how the data decide it."""

import math
from dataclasses import dataclass

from workflow.paper.comparisons import Interval

HOLDS, FAILS, UNRESOLVED = "holds", "does not hold", "not resolved at this sample size"


@dataclass(frozen=True)
class Claim:
    """The paper's statement, read as: this measure lies in this range."""

    statement: str
    measure: str
    claimed: tuple[float, float]
    measured: Interval
    theory: float = math.nan

    @property
    def verdict(self) -> str:
        """It holds if the whole interval is in the range, and does not if none of it is."""
        (least, most), (_, low, high) = self.claimed, self.measured
        if least <= low and high <= most:
            return HOLDS
        if high <= least or most <= low:
            return FAILS
        return UNRESOLVED
