"""`dmc run`."""

import argparse
import logging
import shlex
from pathlib import Path

import yaml

from workflow.config.request import Request
from workflow.execution.progress import duration
from workflow.grid import show
from workflow.store.layout import bytes_per_realisation
from workflow.store.reading import open_study
from workflow.study import carry_out, survey

_MOST_SHOWN = 12

log = logging.getLogger("dmc")


def main(arguments: argparse.Namespace) -> int:
    request = Request(arguments.overrides, arguments.config_dir)
    store = request.store_at(arguments.store)
    if arguments.dry_run:
        print(preview(request, store))
        return 0
    is_complete = carry_out(request, store)
    _print_results(store)
    return 0 if is_complete else 1


def preview(request: Request, store: Path) -> str:
    grid, ledger = request.grid, survey(request, store)
    config = yaml.safe_dump(
        request.resolved(), sort_keys=False, default_flow_style=None, allow_unicode=True
    )
    lines = [config, f"Grid: {grid.size:,} cell{'s' * (grid.size > 1)}"]
    for axis in grid.axes:
        values = ["/".join(map(show, row)) for row in axis.rows]
        if len(values) > _MOST_SHOWN:
            values[_MOST_SHOWN - 2 : -1] = ["…"]
        lines.append(f"  {axis.name} ({len(axis.rows):,}): {', '.join(values)}")

    total = grid.size * request.options.realisations
    backlog = ledger.backlog(request.options.realisations - ledger.done)
    bound = "at most " * any(cell.target_error for cell in request.cells)
    size = total * bytes_per_realisation(grid, request.options.trace_points)
    return "\n".join(
        [
            *lines,
            f"To do: {bound}{backlog.realisations:,} of {total:,} realisations",
            f"Cost: {bound}about {duration(backlog.cpu_seconds)} of CPU time, "
            f"and {request.worker_bytes / 1e9:.1f} GB of memory for each worker",
            f"Store: {store}, up to {size / 1e6:,.1f} MB",
        ]
    )


def _print_results(store: Path) -> None:
    import dask

    from workflow.report.caution import cautions
    from workflow.report.table import format_table

    with dask.config.set(scheduler="synchronous"):
        study = open_study(store)
        print(format_table(study), flush=True)
        for caution in cautions(study):
            log.warning("%s", caution)
    print(f"\nFor figures and the full table: dmc report {shlex.quote(str(store))}")
