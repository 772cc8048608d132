"""A scheduler in this process: under TLS with keys of its own, and with HTTP on loopback only."""

import contextlib
import json
import logging
import resource
from collections.abc import Callable, Iterator
from typing import TYPE_CHECKING, Any

from workflow.clusters.tuning import DASK_CONFIG

if TYPE_CHECKING:
    from distributed import Client

LOOPBACK = "127.0.0.1"


def _bare_cluster(scheduler_options: dict[str, Any], **options: Any) -> Any:
    from distributed import Scheduler, SpecCluster

    return SpecCluster(scheduler={"cls": Scheduler, "options": scheduler_options}, **options)


@contextlib.contextmanager
def private_scheduler(
    host: str = LOOPBACK, dashboard: int | None = None, make: Callable[..., Any] = _bare_cluster
) -> Iterator["Client"]:
    """`dashboard` is a port, and `make` a Dask cluster class, whose instance the client keeps."""
    import dask
    from distributed import Client, Security

    with contextlib.suppress(OSError, ValueError):  # each worker takes a few sockets
        _, most_files = resource.getrlimit(resource.RLIMIT_NOFILE)
        resource.setrlimit(resource.RLIMIT_NOFILE, (most_files, most_files))
    security = Security.temporary()
    options = {"protocol": "tls://", "host": host, "port": 0, "security": security}
    options |= {
        "dashboard": dashboard is not None,
        "dashboard_address": f"{LOOPBACK}:{dashboard or 0}",
    }
    config = DASK_CONFIG | ({"distributed.scheduler.http.routes": []} if dashboard is None else {})
    with dask.config.set(config):
        cluster = make(scheduler_options=options, security=security, silence_logs=logging.CRITICAL)
        with (
            contextlib.closing(cluster),
            contextlib.closing(Client(cluster, set_as_default=False)) as client,
        ):
            yield client


def invitation(client: "Client", interface: str | None = None) -> bytes:
    """The line that lets a worker join. It holds the private key."""
    names = ("tls_ca_file", "tls_worker_cert", "tls_worker_key")
    keys = {name: getattr(client.security, name) for name in names}
    content = {"address": client.scheduler.address, "keys": keys, "interface": interface}
    return json.dumps(content).encode() + b"\n"
