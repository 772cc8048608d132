"""A store as a lazy Dataset, every value of which is checked against its seal as it is read."""

import dataclasses
import logging
import math
import shlex
import uuid
import zipfile
from pathlib import Path
from typing import Any

import dask.array
import numpy as np
import pandas as pd
import xarray as xr

from dmc.simd.memory import Array
from workflow.store import damage, layout
from workflow.store.arrays import Region, Variable, sizes_of
from workflow.store.contents import Contents
from workflow.store.reading import read_contents
from workflow.store.status import DONE
from workflow.store.tables import Table

_VALUES_PER_TASK = 2**18
_LONGEST_INDEX = 2**20  # beyond this, the numbers of the realisations are not spelt out

log = logging.getLogger("dmc")


def open_checked(path: Path) -> xr.Dataset:
    found = damage.inspect(read_contents(path), traces=False)
    if found.damage:
        log.warning("%s\n%s", damage.summary(path, found.damage), _advice(path))
    return checked_dataset(found)


def checked_dataset(found: damage.Findings) -> xr.Dataset:
    contents, path = found.contents, found.contents.path
    variables = _labels(found)
    token = uuid.uuid4().hex
    tables = (contents.by_realisation, found.spoilt), (contents.by_cell, found.spoilt_cells)
    for table, spoilt in tables:
        for name, variable in table.variables.items():
            values = dask.array.from_array(
                _Checked(path, table, name, spoilt, contents.is_sealed),
                _gathered(variable),
                name=f"{name}-{token}",
                getitem=_read,
                meta=np.empty((0,) * len(variable.shape), variable.dtype),
            )
            variables[name] = xr.Variable(variable.dims, values, variable.attributes)
    variables |= _guests(contents)
    attributes = contents.notes | contents.attributes
    attributes.pop("coordinates", None)
    coords = {name: variables.pop(name) for name in list(variables) if name in contents.coordinates}
    study = xr.Dataset(variables, coords, attributes)
    study.encoding["source"] = str(path.absolute())  # as xarray's own readers note it
    return study


@dataclasses.dataclass
class _Checked:
    """One variable of a table, for Dask."""

    path: Path
    table: Table
    name: str
    spoilt: Array
    is_sealed: bool
    has_warned: bool = False

    def __post_init__(self) -> None:
        variable = self.table.variables[self.name]
        self.shape, self.dtype, self.ndim = variable.shape, variable.dtype, len(variable.shape)

    def __getitem__(self, region: Region) -> Array:
        table, variable = self.table, self.table.variables[self.name]
        block, faults = region[: len(table.shape)], dict[Any, str]()
        has_trailing = self.ndim > len(block) and "status" in table.variables
        is_done = table.variables["status"].read(block, {}) == DONE if has_trailing else False
        values, rows = variable.read(block, faults), table.rows(block)
        is_wrong = np.zeros(rows.shape, bool)
        flat = values.reshape(rows.size, *self.shape[len(block) :])
        has_values = (~np.isnan(flat) if self.dtype.kind == "f" else flat).any()
        if self.is_sealed and (has_values or np.any(is_done)):
            seals = table.seals.read(block, {})[..., list(table.variables).index(self.name)]
            is_wrong = ~table.agrees(rows.ravel(), flat, seals.ravel()).reshape(rows.shape)
        is_spoilt = np.isin(rows, self.spoilt)
        if ((is_wrong | bool(faults)) & is_done & ~is_spoilt).any() and not self.has_warned:
            self.has_warned = True
            log.warning("%s is damaged in %s.\n%s", self.path, self.name, _advice(self.path))
        flat[(is_wrong | is_spoilt).ravel()] = variable.fill
        inside = (slice(None),) * len(block) + region[len(block) :]
        return np.asarray(flat.reshape(values.shape)[inside])


def _gathered(variable: Variable) -> tuple[int, ...]:
    """Dask's chunks: the store's, but fewer along `realisation`, which may be mostly empty."""
    chunks = list(variable.chunks)
    if "realisation" in variable.dims:
        axis = variable.dims.index("realisation")
        together = max(1, _VALUES_PER_TASK // math.prod(chunks))
        chunks[axis] = min(chunks[axis] * together, variable.shape[axis])
    return tuple(chunks)


def _read(checked: _Checked, region: Region, *options: Any, **more: Any) -> Array:
    """With a reader of its own, Dask asks for whole chunks only."""
    return checked[region]


def _advice(path: Path) -> str:
    return (
        "Results that this touches are left out. The study's dmc run command computes them again; "
        f"see dmc status {shlex.quote(str(path))}"
    )


def _labels(found: damage.Findings) -> dict[str, xr.Variable]:
    """All that is in no table. A damaged coordinate follows from the settings."""
    contents, labels = found.contents, {}
    tabled = contents.by_realisation.variables | contents.by_cell.variables
    derived = {}
    if found.spoilt_labels:
        sizes = sizes_of(tabled)
        points = contents.attributes["trace_points"]
        derived = layout.coordinates(contents.grid, contents.realisations, points, sizes)
    for name, variable in contents.variables.items():
        values: Any
        if name == "realisation":
            is_long = contents.realisations > _LONGEST_INDEX
            values = (pd.RangeIndex if is_long else np.arange)(contents.realisations)
        elif name in tabled or (name in found.spoilt_labels and name not in derived):
            continue
        else:
            values = derived[name].values if name in found.spoilt_labels else variable.read()
            if values.dtype == object:  # format 1 has labels of any length, which do not plot
                values = values.astype(str)
        labels[name] = xr.Variable(variable.dims, values, variable.attributes)
    return labels


def _guests(contents: Contents) -> dict[str, xr.Variable]:
    """The user's variables, as xarray decodes them."""
    names = [n for n, d in contents.guests.items() if "shape" in d and "/" not in n]
    if not names:
        return {}
    from zarr.storage import LocalStore, ZipStore

    root = contents.root
    # A store object, so that neither a change of folder nor "::" in a name matters.
    store: Any = LocalStore(root, read_only=True) if isinstance(root, Path) else None
    group = None
    if isinstance(root, zipfile.Path):
        store, group = ZipStore(contents.path.resolve(), mode="r"), root.at.rstrip("/") or None
    try:
        others = xr.open_zarr(store, group=group, drop_variables=list(contents.variables))
    except (LookupError, OSError, RuntimeError, TypeError, ValueError) as error:
        log.warning("xarray cannot open %s in %s: %s", ", ".join(names), contents.path, error)
        return {}
    contents.coordinates |= others.coords.keys() & set(names)
    return {name: others.variables[name] for name in names if name in others.variables}
