"""One array of Zarr format 3, read and written by chunks.

The zarr library has no fsync and no commit of several arrays at once, so chunks are written here.
An array that changes shape writes its new chunks beside the old ones, under Zarr's other naming
scheme (`0.1` or `c.0.1`), so that replacing the metadata is the one step that changes the store.
"""

import dataclasses
import functools
import itertools
import math
import re
import shutil
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import numpy as np

from dmc.simd.memory import Array
from workflow.store import codecs, files
from workflow.store.codecs import USUAL, Codecs

NAMINGS = ("default", "v2")
Index = tuple[int, ...]  # of a chunk
Region = tuple[slice, ...]  # along the first dimensions; it takes in the whole of the others

_CHUNK_NAME = {"default": re.compile(r"c(\.\d+)*"), "v2": re.compile(r"\d+(\.\d+)*")}


@dataclasses.dataclass(frozen=True)
class Variable:
    """A chunk that was never written reads as NaN, or as 0 for integers."""

    folder: Any  # a `files.Place`
    naming: str
    dims: tuple[str, ...]
    shape: tuple[int, ...]
    chunks: tuple[int, ...]
    dtype: np.dtype[Any]
    attributes: dict[str, Any]
    codecs: Codecs = USUAL
    separator: str = "."

    @classmethod
    def from_metadata(cls, folder: files.Place, metadata: dict[str, Any]) -> "Variable":
        kind, keys = metadata["data_type"], metadata["chunk_key_encoding"]
        if isinstance(kind, dict):
            kind = f"U{kind['configuration']['length_bytes'] // 4}"
        return cls(
            folder,
            keys["name"],
            tuple(metadata.get("dimension_names") or ()),
            tuple(metadata["shape"]),
            tuple(metadata["chunk_grid"]["configuration"]["chunk_shape"]),
            np.dtype(object if kind == "string" else kind).newbyteorder("<"),
            metadata["attributes"],
            tuple(metadata["codecs"]),
            keys["configuration"]["separator"],
        )

    def metadata(self) -> dict[str, Any]:
        kind: Any = self.dtype.name
        if self.dtype.kind == "U":
            length = {"length_bytes": self.dtype.itemsize}
            kind = {"name": "fixed_length_utf32", "configuration": length}
        chunks = {"chunk_shape": list(self.chunks)}
        return {
            "zarr_format": 3,
            "node_type": "array",
            "shape": list(self.shape),
            "data_type": kind,
            "dimension_names": list(self.dims),
            "chunk_grid": {"name": "regular", "configuration": chunks},
            "chunk_key_encoding": {"name": self.naming, "configuration": {"separator": "."}},
            "fill_value": {"f": "NaN", "c": ["NaN", 0.0]}.get(self.dtype.kind, self.fill),
            "codecs": list(self.codecs),
            "attributes": self.attributes,
        }

    @property
    def fill(self) -> Any:
        return {"f": math.nan, "c": math.nan, "U": "", "O": ""}.get(self.dtype.kind, 0)

    def read(self, region: Region = (), faults: dict[Index, str] | None = None) -> Array:
        """A chunk that cannot be read is noted in `faults` and read as empty, or else raises."""
        whole = (*region, *(slice(0, size) for size in self.shape[len(region) :]))
        values = np.full([part.stop - part.start for part in whole], self.fill, self.dtype)
        for index, tile in self.tiles(whole):
            try:
                chunk = self._read_chunk(index)
            except codecs.Unreadable as fault:
                if faults is None:
                    raise OSError(f"the chunk {self.path(index)} is {fault}") from None
                faults[index] = str(fault)
                continue
            if chunk is not None:
                values[within(tile, whole)] = chunk[within(tile, self.span(index))]
        return values

    def tiles(self, region: Region) -> Iterator[tuple[Index, Region]]:
        """The chunks that a region meets, and its part in each."""
        ranges = (
            range(part.start // size, -(-part.stop // size))
            for part, size in zip(region, self.chunks, strict=False)
        )
        for index in itertools.product(*ranges):
            pairs = zip(region, self.span(index), strict=True)
            yield index, tuple(slice(max(a.start, b.start), min(a.stop, b.stop)) for a, b in pairs)

    def span(self, index: Index) -> Region:
        return tuple(
            slice(i * chunk, min((i + 1) * chunk, size))
            for i, chunk, size in zip(index, self.chunks, self.shape, strict=False)
        )

    def written(self) -> set[Index]:
        """The chunks that exist. They are listed, since most of a large array may be empty."""
        if self.separator != "." or not self.shape:
            every = self.tiles(tuple(slice(0, size) for size in self.shape))
            return {index for index, _ in every if self.path(index).exists()}
        names = chunk_names(self.folder, self.naming)
        found = (tuple(map(int, re.findall(r"\d+", name))) for name in names)
        return {
            index
            for index in found
            if len(index) == len(self.shape) and all(map(int.__lt__, index, self._counts))
        }

    def write(self, values: Any) -> None:
        """Replace all of the array. `values` need only be something that can be sliced."""
        for index, tile in self.tiles(tuple(slice(0, size) for size in self.shape)):
            part = values[tile[0]] if len(tile) == 1 else np.asarray(values)[tile]
            if isinstance(part, range):
                part = np.arange(part.start, part.stop)
            chunk = np.full(self.chunks, self.fill, self.dtype)
            chunk[within(tile, tile)] = part
            self._write_chunk(index, chunk)

    def scatter(self, points: tuple[Array, ...], values: Array) -> None:
        """array[points] = values. The other dimensions, never cut, are filled from their start."""
        leading, trailing = len(points), tuple(map(slice, values.shape[1:]))
        homes = [point // chunk for point, chunk in zip(points, self.chunks, strict=False)]
        home = np.zeros(len(values), np.int64)
        for along, count in zip(homes, self._counts, strict=False):
            home = home * count + along
        order = np.argsort(home, kind="stable")
        for members in np.split(order, np.flatnonzero(np.diff(home[order])) + 1):
            if not len(members):
                continue
            index = (*(int(h[members[0]]) for h in homes), *[0] * (len(self.shape) - leading))
            part = values[members]
            is_blank = self._is_blank(part)
            if is_blank and not self.path(index).exists():
                continue
            chunk = self._to_change(index)
            offsets = (p[members] % size for p, size in zip(points, self.chunks, strict=False))
            where: Any = (*offsets, *trailing, ...)
            chunk[where] = part if leading else part[-1]
            if is_blank and self._is_blank(chunk):
                self.path(index).unlink()
            else:
                self._write_chunk(index, chunk)

    def path(self, index: Index) -> Any:
        parts = ("c", *index) if self.naming == "default" else index or (0,)
        return self.folder / self.separator.join(map(str, parts))

    @functools.cached_property
    def _counts(self) -> list[int]:
        return [-(-size // chunk) for size, chunk in zip(self.shape, self.chunks, strict=True)]

    def _is_blank(self, values: Array) -> bool:
        return bool(np.isnan(values).all() if self.dtype.kind == "f" else not values.any())

    def _to_change(self, index: Index) -> Array:
        try:
            chunk = self._read_chunk(index)
        except codecs.Unreadable:
            chunk = None  # what it held is lost, and the seals will tell
        return np.full(self.chunks, self.fill, self.dtype) if chunk is None else chunk.copy()

    def _read_chunk(self, index: Index) -> Array | None:
        data = files.read_file(self.path(index))
        return None if data is None else codecs.decode(data, self.codecs, self.dtype, self.chunks)

    def _write_chunk(self, index: Index, chunk: Array) -> None:
        self.folder.mkdir(parents=True, exist_ok=True)
        files.replace_file(self.path(index), codecs.encode(chunk, self.codecs))


def within(part: Region, whole: Region) -> Region:
    """`part`, counted from the start of `whole`."""
    return tuple(
        slice(p.start - w.start, p.stop - w.start) for p, w in zip(part, whole, strict=True)
    )


def sizes_of(variables: Mapping[str, Variable]) -> dict[str, int]:
    """The length of each dimension that any of them has."""
    return {d: n for v in variables.values() for d, n in zip(v.dims, v.shape, strict=True)}


def other_naming(naming: str) -> str:
    return NAMINGS[naming == NAMINGS[0]]


def chunk_names(folder: files.Place, naming: str) -> list[str]:
    return [path.name for path in files.listing(folder) if _CHUNK_NAME[naming].fullmatch(path.name)]


def remove_chunks(folder: Path, naming: str) -> None:
    """Those of this naming, and what a kill has left half written."""
    for path in files.listing(folder):
        if _CHUNK_NAME[naming].fullmatch(path.name) or path.suffix == ".partial":
            if path.is_dir():  # xarray keeps chunks in folders
                shutil.rmtree(path)
            else:
                path.unlink()
