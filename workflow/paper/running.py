"""Several requests, carried out one after another on one cluster."""

import contextlib
import logging
from collections.abc import Mapping
from pathlib import Path

import xarray as xr

from workflow.clusters.base import Backlog, Pool
from workflow.config.request import Request
from workflow.errors import BadInput
from workflow.execution.progress import duration
from workflow.signals import Signals
from workflow.store.reading import open_study
from workflow.study import carry_out, survey

log = logging.getLogger("dmc")


def store_of(name: str, out: Path) -> Path:
    return out / f"{name}.zarr"


def carry_out_all(requests: Mapping[str, Request], out: Path) -> bool:
    """Check every request, then compute what the stores lack. Return whether all is done."""
    waiting = {name: _backlog(request, store_of(name, out)) for name, request in requests.items()}
    total = _total(*waiting.values())
    worker_bytes = max(request.worker_bytes for request in requests.values())
    cluster = next(iter(requests.values())).cluster
    cluster.check(worker_bytes)
    if total.realisations:
        cost = duration(total.cpu_seconds)
        log.info("%s realisations to do, in about %s of CPU time", f"{total.realisations:,}", cost)

    is_complete = True
    with Signals(), contextlib.ExitStack() as stack:
        pools: list[Pool] = []

        def start(backlog: Backlog) -> Pool:
            later = _total(*waiting.values())
            if not pools:
                # The path names the jobs and their logs, whichever experiment comes first.
                started = cluster.start(_total(backlog, later), worker_bytes, out / "paper")
                pools.append(stack.enter_context(started))
            return _SharedPool(pools[0], later)

        for number, (name, request) in enumerate(requests.items(), start=1):
            news = "" if waiting.pop(name).realisations else ": already done"
            log.info("Experiment %d of %d, %s%s", number, len(requests), name, news)
            is_complete &= carry_out(request, store_of(name, out), start)
    return is_complete


def load(request: Request, store: Path) -> xr.Dataset:
    """All of the store, except where `dmc run` has since swept a key that the request fixes."""
    study = open_study(store)
    study["status"].load()  # first, in case another run is writing
    for key, column in request.grid.columns.items():
        name = key.removeprefix("model.")
        if name in study.dims and not column.dims:
            value = column.values.item()
            study = study.sel({name: float("nan") if value is None else value})
    return study.load()


class _SharedPool(Pool):
    """Counts the later requests too, so that no worker is released before they are done."""

    def __init__(self, pool: Pool, later: Backlog) -> None:
        super().__init__(pool.client)
        self._pool, self._later = pool, later

    def tend(self, backlog: Backlog, cores: int) -> None:
        self._pool.tend(_total(backlog, self._later), cores)


def _backlog(request: Request, store: Path) -> Backlog:
    try:
        return survey(request, store).backlog()
    except BadInput as error:
        raise BadInput(str(error).replace("another --store", "another --out")) from None


def _total(*backlogs: Backlog) -> Backlog:
    return Backlog(sum(b.realisations for b in backlogs), sum(b.cpu_seconds for b in backlogs))
