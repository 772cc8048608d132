"""The one writer of a store."""

import contextlib
import dataclasses
import errno
import logging
import shutil
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from dmc.predictions import PREDICTIONS
from dmc.result import NUMBERS, TRACES
from dmc.simd.memory import Array
from dmc.simulation import NUMERICS_VERSION
from workflow.config.request import Request
from workflow.errors import BadInput, StudyError
from workflow.execution.tasks import Outcome
from workflow.store import arrays
from workflow.store.growth import carry_over, grown
from workflow.store.layout import FORMAT_VERSION, lay_out
from workflow.store.lock import Lock
from workflow.store.reading import Contents, read_contents
from workflow.store.status import DONE, FAILED

_MOST_REASONS = 100
_NO_SPACE = (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)
_EXTRAPOLATED = ("extrapolated_energy", "extrapolated_error")

log = logging.getLogger("dmc")


def existing(path: Path) -> Contents | None:
    """The study at `path`, or None if one may be made there."""
    if path.is_dir():
        is_unborn = not (path / "zarr.json").exists() and (path / ".unborn").exists()
        is_vacant = is_unborn or all(p.name.startswith(".lock-") for p in path.iterdir())
        return None if is_vacant else read_contents(path)
    return read_contents(path) if path.exists() else None


class Writer:
    """Locks the store, and creates or grows it so that it has room for the request."""

    def __init__(self, path: Path, request: Request) -> None:
        self.path, self._root = path, path.resolve()
        with _refusing(path):
            grown(path, existing(self._root), request)  # refuse before anything is written
            # A new store is built beside its place, so that it appears whole or not at all.
            folder = self._root
            if not folder.exists():
                folder = folder.with_name(f".{folder.name}.new")
                folder.mkdir(parents=True, exist_ok=True)
            self._lock = Lock(folder, path)
        try:
            with self._saving():
                self._make_room(folder, request)
        except BaseException:
            self.close()
            if folder != self._root:
                shutil.rmtree(folder, ignore_errors=True)
            raise

    def close(self) -> None:
        self._lock.release()

    def _describe(self, **attributes: Any) -> None:
        if self.contents.attributes | attributes != self.contents.attributes:
            self._commit(self.contents.attributes | attributes, self._sampled())

    def _sampled(self) -> dict[str, arrays.Variable]:
        """All but the extrapolation, which new results or another estimator outdate."""
        return {n: v for n, v in self.contents.variables.items() if n not in _EXTRAPOLATED}

    def begin_run(self, record: dict[str, Any]) -> None:
        """Record a run that is about to add results."""
        attributes, variables = self.contents.attributes, self.contents.variables
        record["cpu_seconds_before"] = float(np.nansum(variables["cpu_seconds"].read()))
        self._commit(attributes | {"runs": [*attributes["runs"], record]}, self._sampled())

    def store_extrapolation(self, extrapolated: Any) -> None:
        """Keep the `_EXTRAPOLATED` variables of a Dataset."""
        variables = self._sampled()
        self._commit(self.contents.attributes, variables)
        for name in _EXTRAPOLATED:
            values = extrapolated[name].transpose(*self.contents.grid.dims, missing_dims="ignore")
            variables[name] = dataclasses.replace(
                variables["energy"],
                folder=self._root / name,
                dims=values.dims,
                shape=values.shape,
                chunks=values.shape,
                attributes={"long_name": values.attrs["long_name"]},
            )
            with self._saving():
                variables[name].write(values.values)
        self._commit(self.contents.attributes, variables)

    def save(self, outcomes: list[Outcome]) -> None:
        """Write results. `status` goes last, so that what it calls done is whole."""
        grid, variables = self.contents.grid, self.contents.variables
        counts = [len(outcome.realisations) for outcome in outcomes]
        points = (
            *grid.unravel(np.repeat([outcome.place for outcome in outcomes], counts)),
            np.concatenate([outcome.realisations for outcome in outcomes]),
        )
        failure = np.concatenate([self._failure_codes(outcome) for outcome in outcomes])
        rows = {"failure": failure}
        rows |= zip(NUMBERS, np.concatenate([o.numbers for o in outcomes]).T, strict=True)
        for name in TRACES.keys() & variables.keys():
            length = max(outcome.traces[name].shape[1] for outcome in outcomes)
            rows[name] = np.concatenate([_padded(o, name, length) for o in outcomes])

        with self._saving():
            if known := {o.place: o.predictions for o in outcomes if o.predictions}:
                for name in PREDICTIONS:
                    values = np.array([predictions[name] for predictions in known.values()])
                    variables[name].scatter(grid.unravel(np.array(list(known))), values)
            for name, values in rows.items():
                variables[name].scatter(points, values)
            for name in [*PREDICTIONS, *rows]:
                arrays.sync_folder(variables[name].folder)
            variables["status"].scatter(points, np.where(failure, FAILED, DONE))

    def _failure_codes(self, outcome: Outcome) -> Array:
        codes = np.zeros(len(outcome.realisations))
        for row, reason in outcome.failures.items():
            reasons = self.contents.variables["failure"].attributes["reasons"]
            if reason not in reasons and len(reasons) >= _MOST_REASONS:
                reason = "another reason, shown in the run's log"
            if reason not in reasons:
                reasons.append(reason)
                self._commit(self.contents.attributes, self.contents.variables)
            codes[row] = reasons.index(reason) + 1
        return codes

    def _make_room(self, folder: Path, request: Request) -> None:
        old = existing(folder) if folder == self._root else None
        grid, realisations, trace_points = grown(self.path, old, request)
        if trace_points != request.options.trace_points:
            log.warning("%s keeps its trace_points=%d", self.path, trace_points)
        if old:
            arrays.tidy(old.variables)
            (folder / ".unborn").unlink(missing_ok=True)
            if realisations == old.realisations and grid.equals(old.grid):
                self.contents = old
                self._describe(**request.presentation)
                return
        else:
            (folder / ".unborn").touch()

        naming = arrays.NAMINGS[bool(old and old.variables["status"].naming == arrays.NAMINGS[0])]
        variables, coordinates = lay_out(folder, naming, grid, realisations, trace_points)
        attributes = (old.attributes if old else {"runs": []}) | {
            "format_version": FORMAT_VERSION,
            "numerics_version": NUMERICS_VERSION,
            "model": grid.model,
            "swept": [list(axis.keys) for axis in grid.axes],
            "trace_points": trace_points,
            "coordinates": " ".join(n for n in coordinates if variables[n].dims != (n,)),
        }
        try:
            for variable in variables.values():  # a growth that was killed may have left some
                arrays.remove_chunks(variable.folder, naming)
            for name, values in coordinates.items():
                variables[name].write(values)
            if old:
                carry_over(old, grid, variables)
        except OSError:  # give back the space, if that is what ran out
            for variable in variables.values():
                arrays.remove_chunks(variable.folder, naming)
            raise
        self._commit(attributes | request.presentation, variables, folder)
        if not old:
            (folder / ".unborn").unlink()
        if folder != self._root:
            folder.rename(self._root)
            self._lock.folder = self._root
        self.contents = read_contents(self._root)

    def _commit(
        self,
        attributes: dict[str, Any],
        variables: dict[str, arrays.Variable],
        root: Path | None = None,
    ) -> None:
        root = root or self._root
        attributes = attributes | {"variables": " ".join(variables)}
        with self._saving():
            arrays.commit(root, attributes, variables)
            for name in {*_EXTRAPOLATED, "time"} - variables.keys():
                shutil.rmtree(root / name, ignore_errors=True)
        if hasattr(self, "contents"):
            self.contents.attributes, self.contents.variables = attributes, dict(variables)

    @contextlib.contextmanager
    def _saving(self) -> Iterator[None]:
        self._lock.check()
        try:
            yield
        except OSError as error:
            raise _cannot_write(self.path, error) from None


@contextlib.contextmanager
def _refusing(path: Path) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        if error.errno in _NO_SPACE:
            raise _cannot_write(path, error) from None
        raise BadInput(f"cannot write a store at {path}: {error.strerror}") from None


def _cannot_write(path: Path, error: OSError) -> StudyError:
    cure = "Free some space" if error.errno in _NO_SPACE else "Mend that"
    return StudyError(
        f"cannot write to {path}: {error.strerror or error}. Earlier saves are intact.\n"
        f"{cure}, and run the same command again."
    )


def _padded(outcome: Outcome, name: str, length: int) -> Array:
    """A cell with fewer steps than others has a shorter trace."""
    trace = outcome.traces[name]
    return np.pad(trace, [(0, 0), (0, length - trace.shape[1])], constant_values=np.nan)
