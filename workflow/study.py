"""A request, carried out: from its cells to a finished store."""

import contextlib
import datetime
import importlib.metadata
import logging
import platform
import shlex
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np

from workflow.clusters.base import Backlog, Pool
from workflow.config.request import Request
from workflow.errors import StudyError
from workflow.execution.ledger import Ledger
from workflow.execution.plan import Plan
from workflow.signals import Signals
from workflow.store import layout
from workflow.store.growth import grown
from workflow.store.reading import open_study
from workflow.store.status import NOT_RUN
from workflow.store.writing import Writer, existing

_RECORDED = ("dmc", "numpy", "scipy", "numba", "sympy", "distributed", "xarray", "zarr")

log = logging.getLogger("dmc")


def survey(request: Request, store: Path) -> Ledger:
    """What the store has of the request, or `BadInput` if it cannot take it. Changes nothing."""
    stored = existing(store)
    united, _, _ = grown(store, stored, request)
    ledger = Ledger(request.cells, request.options.realisations, request.options.estimator)
    if stored:
        places = request.grid.places_in(united), stored.grid.places_in(united)
        ledger.load(stored, *np.intersect1d(*places, return_indices=True)[1:])
    return ledger


def carry_out(request: Request, store: Path, lend: Callable[[Backlog], Pool] | None = None) -> bool:
    """Compute what the store lacks, and return whether all that was asked is now done.

    `lend` gives a running cluster, which is left running, in place of the request's own.
    """
    if not lend:
        request.cluster.check(request.worker_bytes)
    with Signals() as signals, contextlib.ExitStack() as stack:
        with signals.held():
            writer = stack.enter_context(contextlib.closing(Writer(store, request)))
        plan = _plan(request, writer)
        if plan.backlog.realisations:
            writer.begin_run(_record(request, store))
            with (
                contextlib.nullcontext(lend(plan.backlog))
                if lend
                else request.cluster.start(plan.backlog, request.worker_bytes, store)
            ) as pool:
                from workflow.execution.driver import drive  # slow, so the workers go first

                drive(plan, pool, writer.save, signals)
        if request.options.extrapolate:
            _extrapolate(writer, request.options.extrapolate)
    return _conclude(plan)


def _plan(request: Request, writer: Writer) -> Plan:
    contents, options = writer.contents, request.options
    places = request.grid.places_in(contents.grid)
    ledger = Ledger(request.cells, options.realisations, options.estimator)
    ledger.load(contents, np.arange(len(places)), places)
    shape = contents.grid, contents.attributes["trace_points"]
    traces, bytes_each = layout.trace_names(*shape), layout.bytes_per_realisation(*shape)
    return Plan(ledger, places, traces, shape[1], bytes_each)


def _record(request: Request, store: Path) -> dict[str, Any]:
    options = ["--config-dir", str(request.config_dir)] if request.config_dir else []
    versions = {"python": platform.python_version()}
    for name in _RECORDED:
        with contextlib.suppress(importlib.metadata.PackageNotFoundError):
            versions[name] = importlib.metadata.version(name)
    return {
        "command": shlex.join(["dmc", "run", *request.overrides, *options, "--store", str(store)]),
        "started": datetime.datetime.now(datetime.UTC).isoformat(timespec="seconds"),
        "config": request.resolved(),
        "versions": versions,
    }


def _extrapolate(writer: Writer, over: str) -> None:
    import dask

    from workflow.analysis import extrapolate
    from workflow.analysis.cells import snapshot

    with dask.config.set(scheduler="synchronous"):
        try:
            limit = extrapolate(snapshot(open_study(writer.path)), over).compute()
        except ValueError:
            return  # there is no such sweep, and the table says so
    writer.store_extrapolation(limit)


def _conclude(plan: Plan) -> bool:
    ledger = plan.ledger
    if plan.failures and not ledger.done.any():
        [(reason, _)] = plan.failures.most_common(1)
        raise StudyError(f"every realisation that was tried has failed: {reason}")
    for reason, count in plan.failures.most_common(5):
        log.warning("%s failed: %s", f"{count:,} realisation{'s' * (count > 1)}", reason)
    if untried := ledger.count(NOT_RUN).sum():
        log.warning("%d were not tried, in cells where all others had failed", untried)
    if plan.failures:
        log.warning("The same command will try them again")
    if capped := ledger.capped():
        log.warning(
            "target_error is not assured in %d of %d cells; raise realisations, which caps it",
            capped,
            len(ledger.cells),
        )
    return bool((ledger.done == ledger.wanted).all())
