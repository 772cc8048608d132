"""A local worker: `python -m workflow.clusters.worker`.

It reads the scheduler's address and keys from its standard input, and ends when that closes. So
the keys are on no command line, and no worker outlives a driver, even one that was killed.
"""

import asyncio
import json
import os
import sys
import threading

import dask
from distributed import Security, Worker

from workflow.clusters.tuning import DASK_CONFIG


async def serve(address: str, keys: dict[str, str]) -> None:
    async with Worker(
        address,
        host="127.0.0.1",
        dashboard_address="127.0.0.1:0",
        security=Security(require_encryption=True, **keys),
        nthreads=1,
        memory_limit=0,
    ) as worker:
        await worker.finished()


def _end_with_driver() -> None:
    while os.read(sys.stdin.fileno(), 1024):
        pass
    os._exit(0)


if __name__ == "__main__":
    import workflow.execution.tasks  # noqa: F401 (loads the engine while the scheduler starts)

    if line := sys.stdin.readline():
        threading.Thread(target=_end_with_driver, daemon=True).start()
        dask.config.set(DASK_CONFIG)
        asyncio.run(serve(**json.loads(line)))
