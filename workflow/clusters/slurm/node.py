"""The workers of one node: `python -m workflow.clusters.slurm.node COUNT ... < INVITATION`.

There is one count for each node of the job. A worker that is killed, as for lack of memory, is
replaced. If one ends by itself it has lost the scheduler or cannot start, so all give up the node.
"""

import os
import socket
import sys
import time

from workflow.clusters.processes import Workers

_MOST_KILLS = 5  # for each worker


def serve(count: int, invitation: bytes) -> str:
    """Return why it has ended."""
    workers, kills = Workers(sys.stderr), 0
    workers.connect(invitation)
    try:
        workers.launch(count)
        while True:
            time.sleep(0.5)
            for status in workers.replace_the_dead():
                kills += 1
                if status >= 0 or kills > _MOST_KILLS * count:
                    return f"A worker on {socket.gethostname()} ended with status {status}"
    finally:
        workers.end()


if __name__ == "__main__":
    line = sys.stdin.buffer.readline()
    if count := int(sys.argv[1 + int(os.environ.get("SLURM_NODEID", 0))]):
        sys.exit(serve(count, line))
