"""Opening a store without changing it, which is safe while a run is writing."""

import dataclasses
import functools
import json
from pathlib import Path
from typing import TYPE_CHECKING, Any

from dmc.simd.memory import Array
from workflow.errors import BadInput
from workflow.grid import Grid
from workflow.store.arrays import Variable
from workflow.store.layout import FORMAT_VERSION, read_grid

if TYPE_CHECKING:
    import xarray as xr


@dataclasses.dataclass
class Contents:
    """A store as its last commit describes it."""

    attributes: dict[str, Any]
    variables: dict[str, Variable]

    @functools.cached_property
    def grid(self) -> Grid:
        return read_grid(self.attributes, self.variables)

    @property
    def realisations(self) -> int:
        return self.variables["realisation"].shape[0]

    def table(self, name: str) -> Array:
        """A variable with one row for each cell."""
        return self.variables[name].read().reshape(self.grid.size, -1)


def read_contents(path: Path) -> Contents:
    """Raises `BadInput` unless `path` holds a study that this release can read."""
    if not path.exists():
        raise BadInput(f"{path}: no such store")
    try:
        root = json.loads((path / "zarr.json").read_bytes())
        attributes = root["attributes"]
        version = int(attributes["format_version"])
        if version > FORMAT_VERSION:
            raise BadInput(
                f"{path} has store format {version}, and this release knows only up to "
                f"{FORMAT_VERSION}; upgrade dmc"
            )
        documents = root["consolidated_metadata"]["metadata"]
        names = attributes["variables"].split()
        return Contents(
            attributes, {n: Variable.from_metadata(path / n, documents[n]) for n in names}
        )
    except BadInput:
        raise
    except PermissionError as error:
        raise BadInput(f"cannot read {path}: {error.strerror}") from None
    except (OSError, KeyError, TypeError, ValueError):
        raise BadInput(f"{path} is not a dmc study, and was left as it is") from None


def open_study(path: Path | str) -> "xr.Dataset":
    """`xarray.open_zarr`, with a clear refusal of anything but a study."""
    import xarray as xr

    read_contents(Path(path))
    # Absolute, and a store object, so that neither a change of folder nor "::" in a name matters.
    from zarr.storage import LocalStore

    return xr.open_zarr(LocalStore(Path(path).resolve(), read_only=True))
