"""`python -m workflow.batch`: `dmc run`, for one round of a batch job. It needs `--store`.

SLURM sends SIGUSR1 ahead of the time limit. The run then saves, and the job is requeued if this
round has added to the store.
"""

import argparse
import os
import signal
import sys
import time
from pathlib import Path
from typing import Any

from workflow import cli
from workflow.errors import BadInput, Interrupted, StudyError


class _Round:
    def __init__(self) -> None:
        self.is_running = self.is_out_of_time = False

    def warn(self, number: int, frame: Any) -> None:
        self.is_out_of_time = True
        if self.is_running:
            signal.raise_signal(signal.SIGTERM)

    def interrupt(self, number: int, frame: Any) -> None:
        """For the moments before and after the run's own handler."""
        if self.is_running:
            self.is_running = False
            raise Interrupted(number)
        sys.exit(128 + number)

    def run(self, words: list[str]) -> int:
        try:
            self.is_running = True
            return 128 + signal.SIGTERM if self.is_out_of_time else cli.main(["run", *words])
        except Interrupted as interruption:
            return 128 + interruption.signal_number
        finally:
            self.is_running = False


def main(words: list[str]) -> int:
    this = _Round()
    signal.signal(signal.SIGUSR1, this.warn)
    signal.signal(signal.SIGTERM, this.interrupt)
    parser = argparse.ArgumentParser(prog="python -m workflow.batch", allow_abbrev=False)
    parser.add_argument("--store", required=True)
    store = Path(parser.parse_known_args(words)[0].store).expanduser()
    if not (job := os.environ.get("SLURM_JOB_ID")):
        parser.error("this is for a script that sbatch runs; elsewhere, use dmc run")

    number = int(os.environ.get("SLURM_RESTART_COUNT") or 0) + 1
    _say(f"Job {job}, round {number}, from {time.strftime('%Y-%m-%d %H:%M:%S')}")
    before = _count_done(store)
    status = this.run(words)
    if not (this.is_out_of_time and status == 128 + signal.SIGTERM):
        return status
    if (gain := _count_done(store) - before) <= 0:
        _say("Giving up: this round ran out of time with no realisation done. Raise the walltime.")
        return 1
    _say(f"The time limit is near, and this round has added {gain:,}: requeueing the job.")
    return _requeue(job)


def _count_done(store: Path) -> int:
    from workflow.store.reading import read_contents
    from workflow.store.status import DONE

    try:
        return int((read_contents(store).table("status") == DONE).sum())
    except BadInput:  # no store yet, or one of which the run will tell
        return 0


def _requeue(job: str) -> int:
    from workflow.clusters.slurm import commands

    try:
        commands.call("scontrol", "requeue", job)
    except StudyError as error:
        _say(f"SLURM would not requeue the job, so submit it again: {error}")
        return 1
    return 0


def _say(text: str) -> None:
    print(text, file=sys.stderr, flush=True)


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:]))
