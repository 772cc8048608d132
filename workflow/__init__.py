"""Parameter studies of Diffusion Monte Carlo: config, grid, cluster, store, analysis, report.

Only the names in `__all__`, here and in `workflow.analysis`, are public.
"""

import shlex
from collections.abc import Iterable
from pathlib import Path
from typing import TYPE_CHECKING

from workflow.errors import BadInput, StudyError, as_bad_input

if TYPE_CHECKING:
    import xarray as xr
    from distributed import Client

__all__ = ["BadInput", "StudyError", "run"]

_LOADED_BYTES = 2**28


def run(
    overrides: Iterable[str] | str = (),
    store: Path | str | None = None,
    client: "Client | None" = None,
    *,
    config_dir: Path | str | None = None,
) -> "xr.Dataset":
    """Do what `dmc run` does, and return the whole store: in memory up to 256 MB, else lazily.

    A Dask `client` is used in place of the `cluster` group, and left open. Raises `BadInput`, a
    ValueError, before anything is written, and `StudyError` if the work cannot go on. Single
    realisations that fail are only warned of, and marked in `status`.
    """
    from workflow.clusters.base import Pool
    from workflow.config.request import Request
    from workflow.store.reading import open_study
    from workflow.study import carry_out

    with as_bad_input():
        words = shlex.split(overrides) if isinstance(overrides, str) else map(str, overrides)
    request = Request(words, config_dir)
    path = request.store_at(store)
    carry_out(request, path, (lambda backlog: Pool(client)) if client else None)
    study = open_study(path)
    return study.load(scheduler="synchronous") if study.nbytes <= _LOADED_BYTES else study
