"""Finding what is missing, cut, corrupt or stale in a store. Nothing is changed here."""

import dataclasses
import zlib
from pathlib import Path
from typing import Any

import numpy as np

from dmc.simd.memory import Array
from workflow.store.arrays import Index, Region, Variable, within
from workflow.store.contents import Contents
from workflow.store.metadata import SAVING
from workflow.store.reading import read_contents
from workflow.store.status import DONE
from workflow.store.tables import Table

# With no seals, a missing chunk shows only in the variables that every realisation gives.
_ALWAYS_GIVEN = ("energy", "energy_resampled", "cpu_seconds", "selections", "energy_trace", "ess")
_MOST_NAMED = 10


@dataclasses.dataclass(frozen=True)
class Findings:
    """Rows that a kill has left half written are spoilt too, but are no damage."""

    contents: Contents
    damage: list[str]
    spoilt: Array  # rows of `by_realisation`
    spoilt_cells: Array
    spoilt_labels: list[str]  # coordinates, and the extrapolation

    def known_of_cells(self) -> Array:
        """For each cell and each variable of `by_cell`, whether it was computed and is whole."""
        table, size = self.contents.by_cell, self.contents.grid.size
        if self.contents.is_sealed:
            seals = table.seals.read((), {}).reshape(size, -1)
            is_known, rows = seals != 0, self.spoilt_cells
            for column, variable in enumerate(table.variables.values() if len(rows) else ()):
                values = variable.read((), {}).ravel()[rows]
                is_known[rows, column] &= table.agrees(rows, values, seals[rows, column])
        else:  # a cell's values are saved with its first results
            is_known = np.zeros((size, len(table.variables)), bool)
            for records in self.contents.records([], self.spoilt[:0]):
                is_known[records["place"]] = True
            is_known[self.spoilt_cells] = False
        return is_known


def inspect(contents: Contents, traces: bool = True) -> Findings:
    """Read all that is written, or all but the variables with trailing dimensions."""
    while True:
        found = _inspect(contents, traces)
        if not found.damage:
            return found
        now = read_contents(contents.path)  # a run may have grown the store under our eyes
        if now.attributes.get("revision") == contents.attributes.get("revision"):
            return found
        contents = now


def trusted(contents: Contents) -> Findings:
    """For a store that its writer has just mended."""
    return Findings(contents, [], np.zeros(0, np.int64), np.zeros(0, np.int64), [])


def summary(path: Path, damage: list[str]) -> str:
    lines = [f"  {line}" for line in damage[:_MOST_NAMED]]
    if len(damage) > _MOST_NAMED:
        lines.append(f"  … and {len(damage) - _MOST_NAMED:,} more files")
    return "\n".join([f"{path} is damaged:", *lines])


def digest(values: Any) -> int:
    return zlib.crc32(np.ascontiguousarray(values).tobytes())


def _inspect(contents: Contents, traces: bool) -> Findings:
    damage = dict.fromkeys(contents.damage, "")
    tables = (contents.by_realisation, contents.by_cell)
    spoilt = []
    for table in tables:
        rows = [_check(contents, table, block, traces, damage) for block in table.blocks()]
        spoilt.append(np.sort(np.concatenate([np.zeros(0, np.int64), *rows])))
    labels = []
    for name, variable in contents.variables.items():
        if all(name not in table.variables for table in tables) and (
            fault := _check_labels(contents, name, variable)
        ):
            labels.append(name)
            damage[_name(variable, fault[0])] = fault[1]
    lines = [f"{name} is {fault}" if fault else name for name, fault in damage.items()]
    return Findings(contents, lines, spoilt[0], spoilt[1], labels)


def _check(
    contents: Contents, table: Table, block: Region, traces: bool, damage: dict[str, str]
) -> Array:
    """The spoilt rows of a block. It is read in the opposite order to that of a save."""
    was_saving, rows = (contents.root / SAVING).exists(), table.rows(block)
    faults: dict[str, dict[Index, str]] = {name: {} for name in ("", *table.variables)}
    status = np.zeros(rows.shape, np.int8)
    if "status" in table.variables:
        status = table.variables["status"].read(block, faults["status"])
    seals = table.seals.read(block, faults[""]) if contents.is_sealed else None
    wrong = np.zeros((*rows.shape, len(table.variables)), bool)
    for column, (name, variable) in enumerate(table.variables.items()):
        if traces or len(variable.shape) == rows.ndim:
            pieces = table.pieces(name, block, faults[name])
            for tile, values in [(block, status.ravel())] if name == "status" else pieces:
                part: Any = (*within(tile, block), ...)
                if seals is not None:
                    stored = seals[part][..., column].ravel()
                    differs = ~table.agrees(rows[part].ravel(), values, stored)
                else:
                    is_empty = np.isnan(values.reshape(len(values), -1)[:, 0])
                    differs = is_empty & (status[part].ravel() == DONE) & (name in _ALWAYS_GIVEN)
                wrong[part][..., column] = differs.reshape(rows[part].shape)

    spoilt = np.array(wrong.any(axis=-1))
    if was_saving or (contents.root / SAVING).exists():
        wrong &= (status == DONE)[..., None]
    blamed = {name: wrong[..., column] for column, name in enumerate(table.variables)}
    if seals is not None:  # many variables at odds with a blank row of seals accuse the seals
        accused = (wrong.sum(axis=-1) > 1) & ~seals.any(axis=-1)
        blamed = {name: at_odds & ~accused for name, at_odds in blamed.items()} | {"": accused}
    for name, at_odds in blamed.items():
        variable = table.variables[name] if name else table.seals
        for index, tile in variable.tiles(block):
            part = (*within(tile, block), ...)
            unreadable = [f for at, f in faults[name].items() if at[: len(index)] == index]
            index += (0,) * (len(variable.shape) - len(index))
            if unreadable:
                spoilt[part] = True
            if unreadable or at_odds[part].any():
                fault = unreadable[0] if unreadable else _why_wrong(variable, index)
                damage[_name(variable, index, is_seals=not name)] = fault
    return rows[spoilt]


def _check_labels(contents: Contents, name: str, variable: Variable) -> tuple[Index, str] | None:
    faults: dict[Index, str] = {}
    if name == "realisation":  # in parts, since it is as long as the cap
        for index, tile in variable.tiles((slice(0, variable.shape[0]),)):
            if (variable.read(tile, faults) != np.arange(tile[0].start, tile[0].stop)).any():
                return index, faults.get(index) or _why_wrong(variable, index)
        return next(iter(faults.items()), None)
    values, first = variable.read((), faults), (0,) * len(variable.shape)
    if faults:
        return next(iter(faults.items()))
    if name in contents.digests:
        is_wrong = contents.digests[name] != digest(values)
    else:  # xarray leaves out a chunk that holds only 0 or NaN, and we never do
        is_wrong = variable.separator == "." and not variable.written()
    return (first, _why_wrong(variable, first)) if is_wrong else None


def _why_wrong(variable: Variable, index: Index) -> str:
    return "stale, or was changed" if variable.path(index).exists() else "missing"


def _name(variable: Variable, index: Index, is_seals: bool = False) -> str:
    chunk = str(variable.path(index)).removeprefix(str(variable.folder).rstrip("/"))
    return f"{'status/' * is_seals}{variable.folder.name}{chunk}"
