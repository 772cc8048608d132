"""dask-jobqueue's SLURM cluster, with our script, and with nothing going wrong in silence."""

import asyncio
import contextlib
import itertools
import logging
import time
from collections.abc import Callable
from typing import Any
from unittest import mock

from distributed.core import Status

from workflow.clusters.slurm import commands
from workflow.clusters.slurm.commands import JobState, SlurmError
from workflow.clusters.slurm.folder import JobFolder, end_of

# Its import would take over SIGINT and exit with status 0 on it, or fail outside the main thread.
with mock.patch("signal.signal"):
    from dask_jobqueue.slurm import SLURMCluster, SLURMJob

log = logging.getLogger("dmc")


class _Job(SLURMJob):
    """Its name in the cluster is its number."""

    def __init__(
        self, scheduler: str, name: Any, folder: JobFolder, script: Callable[..., str], **rest: Any
    ) -> None:
        super().__init__(scheduler, name, **rest)
        self._folder, self._script = folder, script
        self.job_id: str | None = None
        self.log, self.refusal = folder.worker_log(name), ""

    def job_script(self) -> str:
        return self._script(log=self.log)  # dask-jobqueue's own quotes no path

    async def start(self) -> None:
        try:
            name = self._folder.workers_name
            self.job_id = await asyncio.to_thread(commands.submit, self.job_script(), name)
        except SlurmError as error:  # which Dask would only log
            self.refusal = str(error)
        self.status = Status.running

    async def close(self) -> None:
        await super().close()
        self.status = Status.closed


class Jobs(SLURMCluster):
    """The worker jobs of a run. Its methods block, and speak of a job by SLURM's id."""

    job_cls: Any = _Job

    def __init__(self, folder: JobFolder, script: Callable[..., str], **options: Any) -> None:
        script(log=folder.worker_log(0))  # what it refuses is refused here, outside the event loop
        self._job_name, self._numbers = folder.workers_name, itertools.count(1)
        super().__init__(folder=folder, script=script, processes=1, memory="1GB", **options)

    def ask(self, count: int) -> tuple[list[str], str]:
        """Submit more jobs. Return their ids, and SLURM's message if it has refused any."""

        async def grow() -> dict[int, _Job]:
            before = set(self.workers)
            self.scale(jobs=len(before) + count)
            await self
            return {number: job for number, job in self.workers.items() if number not in before}

        new = self.sync(grow)
        refusals = {number: job.refusal for number, job in new.items() if job.refusal}
        self.sync(self.scale_down, list(refusals))
        return [job.job_id for job in new.values() if job.job_id], max(
            refusals.values(), default=""
        )

    def drop(self, ids: list[str], *, cancel: bool) -> None:
        numbers = [number for number, job in self.workers.items() if job.job_id in ids]
        if not cancel:
            for number in numbers:
                self.workers[number].job_id = None
        self.sync(self.scale_down, numbers)

    def connected(self) -> dict[str, bool]:
        """For each job that has workers, whether any of them has work."""

        async def look() -> dict[str, bool]:
            is_busy: dict[str, bool] = {}
            for worker in self.scheduler.workers.values():
                job = str(worker.name).partition("-")[0]
                is_busy[job] = is_busy.get(job, False) or bool(worker.processing)
            return is_busy

        return self.sync(look)

    def states(self) -> dict[str, JobState]:
        return commands.jobs(self._job_name)

    def end_of_log(self, job_id: str) -> str:
        return next(end_of(job.log) for job in self.workers.values() if job.job_id == job_id)

    def cancel_all(self) -> None:
        """With one call, and not one for each job. Wait a little for them to leave the queue."""
        try:
            commands.cancel(self._job_name)
        except SlurmError as error:
            if self.workers:
                log.warning("%s\nEnd the worker jobs with: scancel -n %s", error, self._job_name)
            return
        for job in self.workers.values():
            job.job_id = None
        with contextlib.suppress(SlurmError):
            for pause in (0.2, 0.3, 0.5, 1, 1, 2, 2):
                if all(state.has_ended for state in self.states().values()):
                    break
                time.sleep(pause)

    def _new_worker_name(self, worker_number: int) -> int:
        return next(self._numbers)

    def _get_worker_security(self, security: Any) -> None:
        """The workers have their keys from the folder, so dask-jobqueue is to write none."""
