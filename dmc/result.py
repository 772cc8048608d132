"""What one realisation gives. Each field becomes a variable of the store, with its description."""

import dataclasses
import math
from typing import Any

from dmc.simd.memory import Array


def _number(description: str) -> Any:
    return dataclasses.field(default=math.nan, metadata={"number": description})


def _trace(description: str) -> Any:
    return dataclasses.field(repr=False, metadata={"trace": description})


@dataclasses.dataclass(frozen=True, kw_only=True, eq=False)
class Result:
    """Estimates, diagnostics (NaN where they do not apply), and traces at the times `time`."""

    energy: float = _number("weighted estimate of the energy at the final time")
    energy_resampled: float = _number("plain mean of the local energy after one last selection")
    energy_average: float = _number("Cesàro mean of the estimate from burn_in")
    energy_average_weighted: float = _number("weighted Cesàro mean of the estimate from burn_in")
    energy_average_error: float = _number("reblocked standard error of energy_average")
    selections: float = _number("selections before the final time")
    node_crossings: float = _number("moves across a node: taken by euler, rejected by metropolis")
    acceptance_rate: float = _number("share of the Metropolis moves that were accepted")
    cutoff_count: float = _number("local energies that were cut off in the weights")
    branching_caps: float = _number("walkers whose number of copies was capped")
    cpu_seconds: float = _number("CPU time in seconds")

    time: Array = dataclasses.field(repr=False)
    energy_trace: Array = _trace("weighted estimate of the energy, before any selection")
    ess: Array = _trace("effective sample size, before any selection")
    population: Array = _trace("number of walkers, before any selection")


def _described(kind: str) -> dict[str, str]:
    return {f.name: f.metadata[kind] for f in dataclasses.fields(Result) if kind in f.metadata}


NUMBERS, TRACES = _described("number"), _described("trace")
