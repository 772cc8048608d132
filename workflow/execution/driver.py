"""The loop that keeps a cluster fed, and passes on what comes back."""

import concurrent.futures
import contextlib
import itertools
import time
from collections.abc import Callable
from typing import Any

from distributed import KilledWorker, as_completed

from workflow.clusters.base import Pool
from workflow.errors import StudyError
from workflow.execution.plan import Plan
from workflow.execution.progress import Progress
from workflow.execution.saving import Saver
from workflow.execution.tasks import Batch, Outcome, run_batch
from workflow.signals import Signals

_BATCHES_PER_CORE = 2  # one running and one waiting, so that no worker waits for the driver
_TICK_SECONDS = 0.05
_TEND_SECONDS = 1.0


def drive(plan: Plan, pool: Pool, save: Callable[[list[Outcome]], None], signals: Signals) -> None:
    """Run until nothing is left to try. However it ends, what has arrived is saved."""
    flight, saver, progress = _Flight(pool.client), Saver(save), Progress(plan.ledger)
    cores, tend_at = 0, 0.0

    def collect() -> None:
        for batch, outcomes in flight.arrivals():
            if outcomes is None:
                outcomes = plan.lose(batch)
            else:
                plan.complete(batch, outcomes)
            saver.add(outcomes)

    with signals.held(), contextlib.ExitStack() as at_end:
        at_end.callback(lambda: progress.close(plan.backlog))
        at_end.callback(flight.cancel)
        at_end.callback(saver.close)
        while True:
            collect()
            signals.check()
            backlog = plan.backlog
            if not backlog.realisations or plan.is_hopeless:
                return
            if time.monotonic() > tend_at:
                cores = flight.cores()
                pool.tend(backlog, cores)
                tend_at = time.monotonic() + (_TEND_SECONDS if cores else _TEND_SECONDS / 5)
            room = max(0, _BATCHES_PER_CORE * max(cores, 1) + 1 - len(flight))
            flight.submit(list(itertools.islice(plan.batches(max(cores, 1)), room)))
            saver.tick()
            progress.show(backlog, cores)
            time.sleep(_TICK_SECONDS)


class _Flight:
    """The batches that are with Dask."""

    def __init__(self, client: Any) -> None:
        self._client = client
        self._batches: dict[Any, Batch] = {}
        self._arrivals = as_completed(loop=client.loop, with_results=True, raise_errors=False)

    def __len__(self) -> int:
        return len(self._batches)

    def cores(self) -> int:
        try:
            if self._client.status == "running":
                return sum(self._client.nthreads().values())
        except OSError:
            pass
        raise StudyError("the connection to the Dask scheduler was lost")

    def submit(self, batches: list[Batch]) -> None:
        if batches:
            futures = self._client.map(run_batch, batches, pure=False)
            self._batches.update(zip(futures, batches, strict=True))
            self._arrivals.update(futures)

    def arrivals(self) -> Any:
        """Each batch that has ended, with its outcomes, or with None if its workers died."""
        errors = []
        for future, result in self._arrivals.next_batch(block=False):
            batch = self._batches.pop(future)
            future.release()
            if isinstance(result, list):
                yield batch, result
            elif isinstance(error := _error_in(result), KilledWorker):
                yield batch, None
            else:
                errors.append(error)
        for error in errors:
            if isinstance(error, concurrent.futures.CancelledError):
                raise StudyError("the Dask scheduler was lost, or has cancelled the work")
            raise StudyError(f"the cluster cannot run dmc: {type(error).__name__}: {error}")

    def cancel(self) -> None:
        for future in self._batches:
            future.release()


def _error_in(result: Any) -> Any:
    return result[1] if isinstance(result, tuple) else result
