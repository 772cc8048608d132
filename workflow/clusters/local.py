"""Worker processes on this machine.

Everything listens on loopback, and under TLS, since other users of the machine can reach that too.
"""

import contextlib
import dataclasses
import json
import logging
import math
import os
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from dmc.values import Optional, setting, whole
from workflow.clusters.base import Backlog, Cluster, Pool
from workflow.clusters.tuning import DASK_CONFIG, ONE_THREAD
from workflow.errors import BadInput, StudyError

_START_SECONDS = 1.0  # the CPU time that a worker takes to start
_MOST_FALSE_STARTS = 5  # for each worker

log = logging.getLogger("dmc")


@dataclasses.dataclass(frozen=True)
class Local(Cluster):
    workers: int | None = setting(
        None, Optional(whole(1, 4096)), "worker processes", unset="one for each usable core"
    )

    def check(self, worker_bytes: int) -> None:
        self._room_for(worker_bytes)

    def worker_count(self, backlog: Backlog, worker_bytes: int) -> int:
        from dask.system import cpu_count  # which heeds the affinity mask and cgroups

        worth_starting = math.ceil(backlog.cpu_seconds / _START_SECONDS)
        wanted = self.workers or min(cpu_count(), worth_starting)
        return max(1, min(wanted, backlog.realisations, self._room_for(worker_bytes)))

    @contextlib.contextmanager
    def start(self, backlog: Backlog, worker_bytes: int, store: Path) -> Iterator[Pool]:
        with contextlib.ExitStack() as stack:
            # The workers load their libraries while this process loads its own.
            workers = _Workers(stack.enter_context(tempfile.TemporaryFile()))
            stack.callback(workers.end)
            workers.launch(self.worker_count(backlog, worker_bytes))

            import dask
            from distributed import Client, LocalCluster, Security

            security = Security.temporary()
            stack.enter_context(dask.config.set(DASK_CONFIG))
            scheduler = LocalCluster(
                n_workers=0,
                host="127.0.0.1",
                security=security,
                dashboard_address="127.0.0.1:0",
                scheduler_kwargs={"dashboard": False},
                silence_logs=logging.CRITICAL,
            )
            stack.callback(scheduler.close)
            stack.callback(workers.end)  # first, or the scheduler would wait for them
            workers.connect(scheduler.scheduler_address, security)
            client = Client(scheduler, set_as_default=False)
            stack.callback(client.close)
            yield _LocalPool(client, workers)

    def _room_for(self, worker_bytes: int) -> int:
        memory = _memory_bytes()
        if worker_bytes > memory:
            raise BadInput(
                f"one realisation needs about {worker_bytes / 1e9:,.1f} GB, and this machine "
                f"offers {memory / 1e9:,.1f} GB; use fewer walkers"
            )
        return memory // worker_bytes


def _memory_bytes() -> int:
    import psutil

    memory = psutil.virtual_memory().total
    with contextlib.suppress(OSError, ValueError):  # a container's share
        memory = min(memory, int(Path("/sys/fs/cgroup/memory.max").read_text()))
    return memory


class _Workers:
    def __init__(self, log_file: Any) -> None:
        self.processes: list[subprocess.Popen[bytes]] = []
        self._log_file, self._greeting = log_file, b""

    def launch(self, count: int) -> None:
        for _ in range(count):
            process = subprocess.Popen(
                [sys.executable, "-P", "-m", "workflow.clusters.worker"],
                env=os.environ | ONE_THREAD | {"PYTHONPATH": os.pathsep.join(sys.path)},
                bufsize=0,
                stdin=subprocess.PIPE,
                stdout=self._log_file,
                stderr=self._log_file,
                start_new_session=True,  # Ctrl-C is for the driver, which saves and then ends them
            )
            self.processes.append(process)
            self._greet(process)

    def connect(self, address: str, security: Any) -> None:
        names = ("tls_ca_file", "tls_worker_cert", "tls_worker_key")
        keys = {name: getattr(security, name) for name in names}
        self._greeting = json.dumps({"address": address, "keys": keys}).encode() + b"\n"
        for process in self.processes:
            self._greet(process)

    def replace_the_dead(self) -> list[int]:
        """Return their exit statuses."""
        dead = [process for process in self.processes if process.poll() is not None]
        for process in dead:
            self._reap(process)
        self.launch(len(dead))
        return [process.returncode for process in dead]

    def end(self) -> None:
        for process in list(self.processes):
            process.kill()
            self._reap(process)

    def log_tail(self) -> str:
        self._log_file.seek(0)
        return "\n".join(self._log_file.read().decode(errors="replace").splitlines()[-10:])

    def _greet(self, process: Any) -> None:
        with contextlib.suppress(BrokenPipeError):
            process.stdin.write(self._greeting)

    def _reap(self, process: Any) -> None:
        process.stdin.close()
        process.wait()
        self.processes.remove(process)


class _LocalPool(Pool):
    def __init__(self, client: Any, workers: _Workers) -> None:
        super().__init__(client)
        self._workers, self._false_starts = workers, 0

    def tend(self, backlog: Backlog, cores: int) -> None:
        statuses = self._workers.replace_the_dead()
        self._false_starts = 0 if cores else self._false_starts + len(statuses)
        if self._false_starts >= _MOST_FALSE_STARTS * len(self._workers.processes):
            raise StudyError(f"workers die as they start:\n{self._workers.log_tail()}")
        for status in statuses:
            log.info("A worker ended with status %d, and was replaced", status)
