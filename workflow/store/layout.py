"""Which arrays a grid needs, how they are chunked, and the values of its coordinates."""

import math
from pathlib import Path
from typing import Any

import numpy as np

from dmc.predictions import PREDICTIONS
from dmc.result import NUMBERS, TRACES
from dmc.schedule import trace_times
from dmc.settings import step_count
from dmc.simd.memory import Array
from workflow.grid import Axis, Column, Grid, choices_of, name_of
from workflow.store.arrays import Variable
from workflow.store.status import DONE, FAILED, NOT_RUN

FORMAT_VERSION = 1

# Few enough files for a cluster's quota, yet quick to rewrite as results come in.
_NUMBERS_PER_CHUNK = 2**14
_TRACE_VALUES_PER_CHUNK = 2**17


def trace_length(grid: Grid, trace_points: int) -> int:
    return min(trace_points, int(_steps(grid).max())) + 1 if trace_points else 0


def trace_names(grid: Grid, trace_points: int) -> list[str]:
    varies = "branching" in grid.columns["resampler"].values
    return [name for name in TRACES if trace_points and (varies or name != "population")]


def bytes_per_realisation(grid: Grid, trace_points: int) -> int:
    traces = len(trace_names(grid, trace_points)) * trace_length(grid, trace_points)
    return 8 * (len(NUMBERS) + 1 + traces) + 1


def lay_out(
    root: Path, naming: str, grid: Grid, realisations: int, trace_points: int
) -> tuple[dict[str, Variable], dict[str, Array]]:
    """Every array of the store, and the values of those that are coordinates."""
    length = trace_length(grid, trace_points)
    sizes = dict(zip(grid.dims, grid.shape, strict=True), realisation=realisations, time=length)
    variables: dict[str, Variable] = {}

    def add(
        name: str, dims: tuple[str, ...], long_name: str, kind: str = "float64", **more: Any
    ) -> None:
        shape = chunks = tuple(sizes[dim] for dim in dims)
        if "realisation" in dims and name != "realisation":
            chunks = _chunks(shape, "time" in dims)
        attributes = {"long_name": long_name, **more}
        variables[name] = Variable(root / name, naming, dims, shape, chunks, kind, attributes)

    coordinates = _coordinates(grid, realisations, trace_points)
    for name, (dims, values, long_name, more) in coordinates.items():
        add(
            name, dims, long_name, "string" if values.dtype == object else values.dtype.name, **more
        )
    runs = (*grid.dims, "realisation")
    for name, long_name in NUMBERS.items():
        add(name, runs, long_name)
    add("failure", runs, "0 if done, else the number of the reason, from 1", reasons=[])
    flags = {"flag_values": [NOT_RUN, DONE, FAILED], "flag_meanings": "not_run done failed"}
    add("status", runs, "state of the realisation", "int8", **flags)
    for name in trace_names(grid, trace_points):
        add(name, (*runs, "time"), TRACES[name])
    for name, long_name in PREDICTIONS.items():
        add(name, grid.dims, long_name)
    return variables, {name: values for name, (_, values, _, _) in coordinates.items()}


def read_grid(attributes: dict[str, Any], variables: dict[str, Variable]) -> Grid:
    """The inverse of `lay_out`."""
    columns = {}
    for variable in variables.values():
        if "key" in variable.attributes:
            stored = variable.read()
            values = [None if value != value else value for value in stored.ravel().tolist()]
            column = Column(variable.dims, np.array(values, object).reshape(stored.shape))
            columns[variable.attributes["key"]] = column
    axes = tuple(
        Axis(tuple(keys), tuple(zip(*(columns[key].values for key in keys), strict=True)))
        for keys in attributes["swept"]
    )
    return Grid(variables["model"].read().item(), attributes["model"], axes, columns)


def _coordinates(grid: Grid, realisations: int, trace_points: int) -> dict[str, Any]:
    found: dict[str, Any] = {"model": ((), np.array(grid.model_name, object), "model", {})}
    for key, column in grid.columns.items():
        values = column.values
        if not choices_of(key):
            is_whole = all(isinstance(value, int) for value in values.flat)
            values = values.astype(np.int64 if is_whole else float)  # None becomes NaN
        found[name_of(key)] = (column.dims, values, grid.describe(key), {"key": key})
    found["realisation"] = (("realisation",), np.arange(realisations), "realisation", {})

    dims, steps = grid.dims_of("final_time", "dt"), _steps(grid)
    final_time = grid.over("final_time", dims).astype(float)
    dt = grid.over("dt", dims).astype(float)
    # Where δt divides T up to rounding, keep the number that was typed.
    step = np.where(np.isclose(final_time / steps, dt, rtol=1e-14, atol=0), dt, final_time / steps)
    found["time_step"] = (dims, step, "time step taken, T/K", {})
    if length := trace_length(grid, trace_points):
        times = np.full((steps.size, length), math.nan)
        for row, end, count in zip(times, final_time.flat, steps.flat, strict=True):
            own = trace_times(float(end), int(count), trace_points)
            row[: len(own)] = own
        found["trace_time"] = ((*dims, "time"), times.reshape(*steps.shape, -1), "time", {})
        if (times == times[0]).all():
            found["time"] = (("time",), times[0], "time", {})
    return found


def _steps(grid: Grid) -> Array:
    dims = grid.dims_of("final_time", "dt")
    return np.vectorize(step_count)(grid.over("final_time", dims), grid.over("dt", dims))


def _chunks(shape: tuple[int, ...], is_trace: bool) -> tuple[int, ...]:
    """Neighbours in C order, the order in which they are computed. A trace is never cut."""
    room = max(1, _TRACE_VALUES_PER_CHUNK // shape[-1]) if is_trace else _NUMBERS_PER_CHUNK
    chunks = list(shape)
    for axis in reversed(range(len(shape) - is_trace)):
        pieces = -(-shape[axis] // room)
        chunks[axis] = -(-shape[axis] // pieces)
        room = max(1, room // chunks[axis]) if pieces == 1 else 1
    return tuple(chunks)
