"""Zarr format 3 on disk, written durably, and so that a change of shape is one atomic step.

The zarr library has no fsync and no commit of several arrays at once, so chunks are written here.
Readers find every array through the consolidated metadata in the root's zarr.json. A store that
grows writes its new chunks beside the old ones, under Zarr's other naming scheme (`0.1` or
`c.0.1`), and then replaces that one file. A kill leaves the old store or the new one, and a
reader that holds old metadata can find gaps, but not numbers under the wrong labels.
"""

import dataclasses
import itertools
import json
import math
import os
import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
from numcodecs import VLenUTF8, Zstd

from dmc.simd.memory import Array

NAMINGS = ("default", "v2")

_ZSTD = {"level": -1, "checksum": True}  # gaps shrink at any level, and noise at none
_CHUNK_NAME = {"default": re.compile(r"c(\.\d+)*"), "v2": re.compile(r"\d+(\.\d+)*")}
_FILL = {"float64": math.nan, "string": ""}


@dataclasses.dataclass(frozen=True)
class Variable:
    """One array. A chunk that was never written reads as NaN, or as 0 for integers."""

    folder: Path
    naming: str
    dims: tuple[str, ...]
    shape: tuple[int, ...]
    chunks: tuple[int, ...]
    data_type: str
    attributes: dict[str, Any]

    @classmethod
    def from_metadata(cls, folder: Path, metadata: dict[str, Any]) -> "Variable":
        return cls(
            folder,
            metadata["chunk_key_encoding"]["name"],
            tuple(metadata.get("dimension_names") or ()),
            tuple(metadata["shape"]),
            tuple(metadata["chunk_grid"]["configuration"]["chunk_shape"]),
            metadata["data_type"],
            metadata["attributes"],
        )

    def metadata(self) -> dict[str, Any]:
        serialiser: dict[str, Any] = {"name": "bytes", "configuration": {"endian": "little"}}
        if self.data_type == "string":
            serialiser = {"name": "vlen-utf8", "configuration": {}}
        return {
            "zarr_format": 3,
            "node_type": "array",
            "shape": self.shape,
            "data_type": self.data_type,
            "dimension_names": self.dims,
            "chunk_grid": {"name": "regular", "configuration": {"chunk_shape": self.chunks}},
            "chunk_key_encoding": {"name": self.naming, "configuration": {"separator": "."}},
            "fill_value": "NaN" if self.data_type == "float64" else self.fill,
            "codecs": [serialiser, {"name": "zstd", "configuration": _ZSTD}],
            "attributes": self.attributes,
        }

    @property
    def fill(self) -> Any:
        return _FILL.get(self.data_type, 0)

    @property
    def dtype(self) -> np.dtype[Any]:
        return np.dtype(object if self.data_type == "string" else self.data_type).newbyteorder("<")

    def read(self) -> Array:
        values = np.full(self.shape, self.fill, self.dtype)
        for region, block in self.blocks():
            values[region] = block
        return values

    def blocks(self) -> Iterator[tuple[Any, Array]]:
        """The chunks that exist, without their padding, and the slices that they cover."""
        counts = (
            range(-(-size // chunk)) for size, chunk in zip(self.shape, self.chunks, strict=True)
        )
        for index in itertools.product(*counts):
            if self._path(index).exists():
                region = [
                    slice(i * chunk, min((i + 1) * chunk, size))
                    for i, chunk, size in zip(index, self.chunks, self.shape, strict=True)
                ]
                inside: Any = [slice(part.stop - part.start) for part in region]
                yield (*region, ...), self._read_chunk(index)[(*inside, ...)]

    def write(self, values: Any) -> None:
        """Replace all of an array that is one chunk."""
        self._write_chunk((0,) * len(self.shape), np.asarray(values, self.dtype))

    def scatter(self, points: tuple[Array, ...], values: Array) -> None:
        """array[points] = values. A last dimension, in one chunk, is filled from its start."""
        if not points:
            return self.write(values[0])
        leading, trailing = len(points), tuple(map(slice, values.shape[1:]))
        counts = [-(-size // chunk) for size, chunk in zip(self.shape, self.chunks, strict=True)]
        homes, offsets = zip(*map(divmod, points, self.chunks), strict=True)
        home: Any = np.ravel_multi_index(homes, counts[:leading])
        order = np.argsort(home, kind="stable")
        for members in np.split(order, np.flatnonzero(np.diff(home[order])) + 1):
            index = (*(int(h[members[0]]) for h in homes), *[0] * (len(self.shape) - leading))
            is_blank = self.data_type == "float64" and np.isnan(values[members]).all()
            if is_blank and not self._path(index).exists():
                continue
            chunk = self._read_chunk(index)
            chunk[tuple(offset[members] for offset in offsets) + trailing] = values[members]
            self._write_chunk(index, chunk)

    def remove_leftovers(self) -> None:
        """Delete chunks of the other naming, and what a kill has left half written."""
        (other,) = set(NAMINGS) - {self.naming}
        remove_chunks(self.folder, other)

    def _path(self, index: tuple[int, ...]) -> Path:
        parts = ("c", *index) if self.naming == "default" else index or (0,)
        return self.folder / ".".join(map(str, parts))

    def _read_chunk(self, index: tuple[int, ...]) -> Array:
        try:
            data = Zstd().decode(self._path(index).read_bytes())
        except FileNotFoundError:
            return np.full(self.chunks, self.fill, self.dtype)
        except RuntimeError:
            raise OSError(0, f"the chunk {self._path(index)} is damaged") from None
        if self.data_type == "string":
            return VLenUTF8().decode(data).reshape(self.chunks)
        return np.frombuffer(data, self.dtype).reshape(self.chunks).copy()

    def _write_chunk(self, index: tuple[int, ...], chunk: Array) -> None:
        flat = chunk.ravel()
        data = VLenUTF8().encode(flat) if self.data_type == "string" else flat
        self.folder.mkdir(exist_ok=True)
        replace_file(self._path(index), Zstd(**_ZSTD).encode(data))


def remove_chunks(folder: Path, naming: str) -> None:
    for path in folder.iterdir() if folder.is_dir() else ():
        if _CHUNK_NAME[naming].fullmatch(path.name) or path.suffix == ".partial":
            path.unlink()


def commit(root: Path, attributes: dict[str, Any], variables: dict[str, Variable]) -> None:
    """Make these the store's arrays. Their chunks must be on disk already."""
    documents = {name: variable.metadata() for name, variable in variables.items()}
    consolidated = {"kind": "inline", "must_understand": False, "metadata": documents}
    group = {"zarr_format": 3, "node_type": "group", "attributes": attributes}
    for variable in variables.values():
        variable.folder.mkdir(exist_ok=True)
        sync_folder(variable.folder)
    replace_file(root / "zarr.json", _encode(group | {"consolidated_metadata": consolidated}))
    sync_folder(root)
    tidy(variables)


def tidy(variables: dict[str, Variable]) -> None:
    """Bring each array's own zarr.json into line with the root's, and then drop old chunks."""
    for variable in variables.values():
        path, document = variable.folder / "zarr.json", _encode(variable.metadata())
        if not path.exists() or path.read_bytes() != document:
            replace_file(path, document)
        variable.remove_leftovers()


def replace_file(path: Path, data: bytes) -> None:
    partial = path.with_name(f"{path.name}.partial")
    try:
        with partial.open("wb") as file:
            file.write(data)
            file.flush()
            os.fsync(file.fileno())
        partial.replace(path)
    finally:
        partial.unlink(missing_ok=True)


def sync_folder(folder: Path) -> None:
    descriptor = os.open(folder, os.O_RDONLY)
    try:
        os.fsync(descriptor)
    except OSError:
        pass  # some network file systems cannot sync a folder
    finally:
        os.close(descriptor)


def _encode(document: dict[str, Any]) -> bytes:
    return json.dumps(document, indent=1).encode()
