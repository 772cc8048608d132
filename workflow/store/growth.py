"""Whether a request belongs in a store, and the grid that holds them both."""

from pathlib import Path
from typing import Any

import numpy as np

from dmc.predictions import PREDICTIONS
from dmc.simulation import NUMERICS_VERSION
from workflow import limits
from workflow.config.request import Request
from workflow.errors import BadInput
from workflow.grid import Axis, Grid, show
from workflow.store.arrays import Variable
from workflow.store.layout import bytes_per_realisation
from workflow.store.reading import Contents


def grown(path: Path, stored: Contents | None, request: Request) -> tuple[Grid, int, int]:
    """The grid, realisations and trace points that the store needs, or else `BadInput`."""
    grid, realisations = request.grid, request.options.realisations
    trace_points = request.options.trace_points
    if stored:
        try:
            _check_numerics(stored.attributes)
            _check_model(stored.grid, request.grid)
            grid = request.grid_over(_united_axes(stored.grid, request.grid))
            _check_cells(stored.grid, grid)
        except BadInput as error:
            raise BadInput(f"{path} holds another study: {error}.\nUse another --store.") from None
        realisations = max(realisations, stored.realisations)
        trace_points = stored.attributes["trace_points"]
    limits.check_size(grid.size, realisations, bytes_per_realisation(grid, trace_points))
    return grid, realisations, trace_points


def carry_over(old: Contents, grid: Grid, variables: dict[str, Variable]) -> None:
    """Copy the results into the arrays of a larger grid, by label, one chunk at a time."""
    places = old.grid.places_in(grid).reshape(old.grid.shape)
    variables["failure"].attributes["reasons"] = old.variables["failure"].attributes["reasons"]
    for name in PREDICTIONS:
        variables[name].scatter(grid.unravel(places.ravel()), old.variables[name].read().ravel())
    for name, source in old.variables.items():
        if "realisation" in source.dims and name != "realisation":
            for region, block in source.blocks():
                cells = places[(*region[: places.ndim], ...)].ravel()
                runs = np.r_[region[places.ndim]]
                points = (*grid.unravel(np.repeat(cells, len(runs))), np.tile(runs, len(cells)))
                variables[name].scatter(points, block.reshape(-1, *block.shape[places.ndim + 1 :]))


def _differs(key: str, there: Any, here: Any) -> BadInput:
    return BadInput(f"{key} is {show(there)} there and {show(here)} here")


def _check_numerics(attributes: dict[str, Any]) -> None:
    if attributes["numerics_version"] != NUMERICS_VERSION:
        raise BadInput(
            f"it was computed with numerics version {attributes['numerics_version']}, and this "
            f"release, with version {NUMERICS_VERSION}, would add other numbers"
        )


def _check_model(old: Grid, new: Grid) -> None:
    if old.model_name != new.model_name:
        raise _differs("model", old.model_name, new.model_name)
    for name in old.model | new.model:
        there, here = old.model.get(name), new.model.get(name)
        if str(there).replace(" ", "") != str(here).replace(" ", ""):
            raise _differs(f"model.{name}", there, here)
    for key in sorted(old.columns.keys() ^ new.columns.keys()):
        raise BadInput(f"{key} is set {'there' if key in old.columns else 'here'} only")


def _united_axes(old: Grid, new: Grid) -> list[Axis]:
    groups = list(dict.fromkeys(axis.keys for axis in old.axes + new.axes))
    keys = [key for group in groups for key in group]
    for key in keys:
        if keys.count(key) > 1:
            raise BadInput(f"{key} is zipped with other keys there than here")
    axes = []
    for group in groups:
        there, here = _rows(old, group, "there"), _rows(new, group, "here")
        was_fixed = all(axis.keys != group for axis in old.axes)
        if was_fixed and not there <= here:
            was, now = (
                " or ".join(",".join(map(show, r)) for r in Axis.of(group, rows).rows)
                for rows in (there, here)
            )
            raise BadInput(
                f"{','.join(group)} is fixed at {was} there and {now} here "
                "(a sweep that includes the old value would extend it)"
            )
        axes.append(Axis.of(group, there | here))
    return axes


def _rows(grid: Grid, keys: tuple[str, ...], where: str) -> set[tuple[Any, ...]]:
    for axis in grid.axes:
        if axis.keys == keys:
            return set(axis.rows)
    if dims := grid.dims_of(*keys):
        raise BadInput(f"{','.join(keys)} follows from {dims[0]} {where}, so it cannot be swept")
    return {tuple(grid.columns[key].values.item() for key in keys)}


def _check_cells(old: Grid, united: Grid) -> None:
    """Every stored cell must keep all of its values, be they fixed or derived."""
    places = old.places_in(united)
    for key in old.columns:
        if key != "target_error":  # it decides how many realisations there are, not what they are
            there, here = old.over(key).ravel(), united.over(key).ravel()[places]
            for index in np.flatnonzero(there != here):
                cell = old.label({name: old.over(name).flat[index] for name in old.columns})
                where = f", in its cell {cell}" if old.columns[key].dims else ""
                raise BadInput(f"{_differs(key, there[index], here[index])}{where}")
