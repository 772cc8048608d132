"""The results of a store, as two tables: one with a row for each realisation, one for each cell.

A row's number is its place in C order. Rows are visited in blocks, and only where a chunk exists,
so time follows the work done and memory stays small.
"""

import dataclasses
import math
from collections.abc import Iterator, Mapping

import numpy as np

from dmc.simd.memory import Array
from workflow.store import files
from workflow.store.arrays import Index, Region, Variable
from workflow.store.seals import EMPTY, mix, seal


@dataclasses.dataclass(frozen=True)
class Table:
    variables: dict[str, Variable]
    seals: Variable  # with a column for each variable
    cell_keys: Array

    @property
    def shape(self) -> tuple[int, ...]:
        return self.seals.shape[:-1]

    def blocks(self) -> list[Region]:
        """The regions in which anything is written."""
        leading, found = len(self.shape), set()
        for variable in (self.seals, *self.variables.values()):
            for index in variable.written():
                found |= {block for block, _ in self.seals.tiles(variable.span(index)[:leading])}
        return [self.seals.span(block) for block in sorted(found)]

    def rows(self, region: Region) -> Array:
        """Their numbers, in the shape of the region."""
        rows = np.zeros((), np.int64)
        for part, size in zip(region, self.shape, strict=True):
            rows = rows[..., None] * size + np.arange(part.start, part.stop)
        return rows

    def pieces(
        self, name: str, region: Region, faults: dict[Index, str]
    ) -> Iterator[tuple[Region, Array]]:
        """A variable's values in a region, a chunk at a time, with the rows along one axis."""
        variable = self.variables[name]
        for _, tile in variable.tiles(region):
            yield tile, variable.read(tile, faults).reshape(-1, *variable.shape[len(region) :])

    def seal(self, rows: Array, values: Array) -> Array:
        cells, realisations = np.divmod(rows, math.prod(self.shape) // len(self.cell_keys))
        return seal(values, mix(self.cell_keys[cells] + realisations.astype(np.uint64)))

    def agrees(self, rows: Array, values: Array, seals: Array) -> Array:
        return self.seal(rows, values) == np.where(seals, seals, EMPTY)

    def points(self, rows: Array) -> tuple[Array, ...]:
        return np.unravel_index(rows, self.shape) if self.shape else ()

    def write(self, rows: Array, values: Mapping[str, Array]) -> None:
        """Replace these rows. `status` goes last, so that what it calls done is whole."""
        points, seals = self.points(rows), np.zeros((len(rows), len(self.variables)), np.uint32)
        for column, (name, variable) in enumerate(self.variables.items()):
            if name in values:
                seals[:, column] = self.seal(rows, values[name])
                if name != "status":
                    variable.scatter(points, values[name])
        self.seals.scatter(points, seals)
        for variable in (*self.variables.values(), self.seals):
            if variable.folder.is_dir():
                files.sync_folder(variable.folder)
        if "status" in values:
            self.variables["status"].scatter(points, values["status"])

    def clear(self, rows: Array, spared: Array | None = None) -> None:
        """Make these rows as if they had never been written. `status` goes first.

        `spared` marks, for each of them and each variable, the values that are to stay.
        """
        seals = np.zeros((len(rows), len(self.variables)), np.uint32)
        if spared is not None:
            seals[spared] = self.seals.read((), {}).reshape(-1, len(self.variables))[rows][spared]
        for column, name in sorted(enumerate(self.variables), key=lambda each: each[1] != "status"):
            variable, cleared = self.variables[name], rows[seals[:, column] == 0]
            shape = (len(cleared), *variable.shape[len(self.shape) :])
            variable.scatter(self.points(cleared), np.broadcast_to(variable.fill, shape))
        self.seals.scatter(self.points(rows), seals)
