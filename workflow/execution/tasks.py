"""What a worker does: plain values in, plain arrays out."""

import contextlib
import dataclasses
import functools
import json
import operator
import time
from collections.abc import Sequence
from typing import Any

import numpy as np
from threadpoolctl import ThreadpoolController

from dmc.predictions import predict
from dmc.result import NUMBERS, Result
from dmc.settings import Settings
from dmc.simd.memory import Array
from dmc.simulation import NUMERICS_VERSION, realise

HOPELESS = 20  # a cell is given up after this many failures, if none of it is done

_warm: set[tuple[str, ...]] = set()


@dataclasses.dataclass(frozen=True)
class Piece:
    """Some realisations of one cell."""

    place: int  # of the cell in the store
    settings: Settings
    realisations: Sequence[int] | Array
    needs_theory: bool = False


@dataclasses.dataclass(frozen=True)
class Batch:
    pieces: list[Piece]
    traces: list[str]
    trace_points: int
    seconds: float  # if the cost was underestimated, what is left after this long goes back
    numerics_version: int = NUMERICS_VERSION


@dataclasses.dataclass(frozen=True)
class Outcome:
    """A row for each of the first realisations of a piece."""

    place: int
    realisations: Array
    numbers: Array  # the columns are the NUMBERS
    traces: dict[str, Array]
    failures: dict[int, str]  # the reason, by row
    predictions: dict[str, float] | None = None

    @classmethod
    def of(cls, piece: Piece, results: Sequence[Result | str], traces: list[str]) -> "Outcome":
        """From a `Result` for each realisation that is done, and a reason for each that failed."""
        done = {row: result for row, result in enumerate(results) if isinstance(result, Result)}
        length = max((len(result.time) for result in done.values()), default=0)
        numbers = np.full((len(results), len(NUMBERS)), np.nan)
        traced = {name: np.full((len(results), length), np.nan) for name in traces}
        if rows := list(done):
            numbers[rows] = list(map(operator.attrgetter(*NUMBERS), done.values()))
            for name in traces:
                if name != "population" or piece.settings.resampler == "branching":
                    traced[name][rows] = [getattr(result, name) for result in done.values()]
        failures = {row: result for row, result in enumerate(results) if isinstance(result, str)}
        realisations = np.array(piece.realisations[: len(results)])
        return cls(piece.place, realisations, numbers, traced, failures)

    @property
    def nbytes(self) -> int:
        return self.numbers.nbytes + sum(trace.nbytes for trace in self.traces.values())


def run_batch(batch: Batch) -> list[Outcome]:
    """An outcome for each of the first pieces."""
    if batch.numerics_version != NUMERICS_VERSION:
        raise RuntimeError("a worker has another release of dmc, which computes other numbers")
    outcomes: list[Outcome] = []
    deadline = time.monotonic() + batch.seconds
    for piece in batch.pieces:
        if outcomes and time.monotonic() > deadline:
            break
        _warm_up(piece.settings)
        results: list[Result | str] = []
        for realisation in piece.realisations:
            results.append(_attempt(piece.settings, int(realisation), batch.trace_points))
            is_hopeless = len(results) == HOPELESS and all(isinstance(r, str) for r in results)
            if is_hopeless or time.monotonic() > deadline:
                break
        theory = _theory(piece.settings) if piece.needs_theory else None
        outcome = Outcome.of(piece, results, batch.traces)
        outcomes.append(dataclasses.replace(outcome, predictions=theory))
    return outcomes


def _attempt(settings: Settings, realisation: int, trace_points: int) -> Result | str:
    try:
        return realise(settings, realisation, trace_points)
    except FloatingPointError as error:
        return str(error)
    except MemoryError:
        return "the worker ran out of memory"
    except Exception as error:
        return f"{type(error).__name__}: {error}"[:300]


def _warm_up(settings: Settings) -> None:
    """Compile or load the kernels now, or `cpu_seconds` would count that."""
    methods = settings.propagator, settings.resampler, settings.sampling
    key = (json.dumps(settings.model.definition), *methods)
    with contextlib.suppress(Exception):  # the realisations will meet it too, and tell
        settings.model.check()
        if key not in _warm:
            _warm.add(key)
            one_step: dict[str, Any] = {"final_time": settings.time_step, "dt": settings.time_step}
            tiny = dataclasses.replace(
                settings, **one_step, walkers=32, reconfigurations=0, burn_in=0
            )
            realise(tiny, 0, 1)


def _theory(settings: Settings) -> dict[str, float] | None:
    try:
        with _thread_pools().limit(limits=1):  # so that the bits do not depend on the cluster
            return predict(settings)
    except (ArithmeticError, ValueError):
        return None  # at extreme parameters; the samples stand without it


@functools.cache
def _thread_pools() -> ThreadpoolController:
    import scipy.linalg  # noqa: F401 (the controller knows only the libraries that are loaded)

    return ThreadpoolController()
