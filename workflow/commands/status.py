"""`dmc status`."""

import argparse
import collections
import contextlib
import datetime
import time
from pathlib import Path

import numpy as np

from dmc.simd.memory import Array
from workflow.batch.submission import describe_job
from workflow.execution.ledger import Ledger
from workflow.execution.progress import duration
from workflow.grid import name_of, show
from workflow.report.text import align
from workflow.store import lock
from workflow.store.reading import Contents, read_contents
from workflow.store.status import DONE, FAILED, NOT_RUN

_MOST_ROWS = 200


def main(arguments: argparse.Namespace) -> int:
    store = Path(arguments.store).expanduser()
    job = describe_job(store)
    print("The store is not made yet." if job and not store.exists() else describe(store))
    if job:
        print(f"\n{job}")
    return 0


def describe(store: Path) -> str:
    contents = read_contents(store)
    grid, cells = contents.grid, {}
    for place, values in enumerate(grid.values()):
        with contextlib.suppress(ValueError):  # growth can leave corners that make no sense
            cells[place] = grid.cell(values)
    rows, places = np.arange(len(cells)), np.array(list(cells), int)
    ledger = Ledger(list(cells.values()), contents.realisations, contents.attributes["estimator"])
    ledger.load(contents, rows, places)
    counts = {
        "done": np.count_nonzero(ledger.status == DONE, axis=1),
        "failed": ledger.count(FAILED),
        "missing": ledger.count(NOT_RUN),
    }
    spent = np.nansum(contents.table("cpu_seconds")[places], axis=1, where=ledger.status == DONE)

    # A long table is cut, so it starts with the cells that need attention.
    shown = (
        rows if len(rows) <= _MOST_ROWS else np.argsort(ledger.done == ledger.wanted, stable=True)
    )
    shown = shown[:_MOST_ROWS]
    keys = [key for axis in grid.axes for key in axis.keys]
    columns = [map(show, grid.over(key).ravel()[places[shown]]) for key in keys]
    columns += [*(map(str, c[shown]) for c in counts.values()), map(duration, spent[shown])]
    header = [*map(name_of, keys), *counts, "CPU time"]
    lines = [align(header, zip(*columns, strict=True), left=len(keys))]
    if len(rows) > _MOST_ROWS:
        lines.append(f"… and {len(rows) - _MOST_ROWS:,} more cells")

    totals = ", ".join(f"{count.sum():,} {name}" for name, count in counts.items())
    lines += ["", f"{totals}. CPU time spent: {duration(spent.sum())}."]
    lines += _reasons(contents, contents.table("failure")[places][ledger.status == FAILED])
    return "\n".join([*lines, *_outlook(contents, ledger, lock.writer(store), spent.sum())])


def _reasons(contents: Contents, codes: Array) -> list[str]:
    reasons = dict(enumerate(contents.variables["failure"].attributes["reasons"], start=1))
    tally = collections.Counter(reasons[code] for code in codes.tolist() if code in reasons)
    return [f"{count:,} failed: {reason}" for reason, count in tally.most_common()]


def _outlook(contents: Contents, ledger: Ledger, writer: str | None, spent: float) -> list[str]:
    backlog, runs = ledger.backlog(), contents.attributes["runs"]
    if not backlog.realisations:
        return ["The study is complete, with no time left to spend."]
    left = f"Time left: about {duration(backlog.cpu_seconds)} of CPU time"
    if not writer:
        last = [f"The last run was: {runs[-1]['command']}"] if runs else []
        unasked = "Missing counts the store's whole grid, which may be more than any run asked for."
        return [f"{left}. No run is writing.", *last, *[unasked] * (len(runs) > 1)]
    if runs and (spent_now := spent - runs[-1]["cpu_seconds_before"]) > 1e-3:
        elapsed = time.time() - datetime.datetime.fromisoformat(runs[-1]["started"]).timestamp()
        left += f", or {duration(backlog.cpu_seconds * elapsed / spent_now)} at this run's pace"
    return [f"{left}.", f"Being written by {writer}."]
