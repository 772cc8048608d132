"""SLURM's own commands."""

import os
import shutil
import subprocess
from typing import NamedTuple

from workflow.errors import BadInput, StudyError

_PATIENCE_SECONDS = 120
_HOW_TO_REACH_SLURM = (
    "SLURM_CONF",
    "SLURM_CONF_SERVER",
    "SLURM_CLUSTERS",
    "SLURM_WORKING_CLUSTER",
    "SLURM_JWT",
)
# Newer releases add states, but these are the ones that a job never leaves by itself.
_TAKEN_AWAY = ("CANCELLED", "PREEMPTED", "NODE_FAIL", "BOOT_FAIL")
_ENDED = (*_TAKEN_AWAY, "COMPLETED", "FAILED", "TIMEOUT", "OUT_OF_MEMORY", "DEADLINE", "GONE")


class SlurmError(StudyError):
    """A command has failed. The message is SLURM's own."""


class JobState(NamedTuple):
    state: str
    reason: str = ""

    @property
    def has_ended(self) -> bool:
        return self.state in _ENDED

    @property
    def was_taken_away(self) -> bool:
        return self.state in _TAKEN_AWAY

    def __str__(self) -> str:
        if self.state == GONE.state:
            return "no longer in the queue"
        has_reason = self.reason not in ("", "None") and self.state not in ("RUNNING", "COMPLETED")
        return self.state.lower() + f" ({self.reason})" * has_reason


GONE = JobState("GONE")  # SLURM forgets a job some minutes after its end


def require(*commands: str) -> None:
    for command in commands:
        if not shutil.which(command):
            raise BadInput(
                f"this machine has no SLURM: {command} was not found. "
                "Log in to the cluster, or use dmc run with cluster=local"
            )


def require_queue() -> None:
    require("sbatch", "squeue", "scancel")
    try:
        jobs("dmc")
    except SlurmError as error:
        raise BadInput(
            f"this machine has SLURM's commands, but no SLURM answers:\n{error}"
        ) from None


def environment() -> dict[str, str]:
    """Ours, less what describes an enclosing job or would hide jobs from these commands."""
    return {
        name: value
        for name, value in os.environ.items()
        if name in _HOW_TO_REACH_SLURM
        or not name.startswith(("SLURM_", "SLURMD_", "SRUN_", "SQUEUE_", "SCANCEL_"))
    }


def call(*words: str, script: str = "") -> str:
    try:
        ended = subprocess.run(
            words,
            input=os.fsencode(script),
            capture_output=True,
            env=environment(),
            timeout=_PATIENCE_SECONDS,
            start_new_session=True,  # a second Ctrl-C must not stop scancel
        )
    except subprocess.TimeoutExpired:
        raise SlurmError(f"{words[0]} gave no answer in {_PATIENCE_SECONDS} s") from None
    except OSError as error:
        raise SlurmError(f"cannot run {words[0]}: {error.strerror}") from None
    if ended.returncode:
        message = ended.stderr.decode(errors="replace").strip()
        raise SlurmError(message or f"{words[0]} ended with status {ended.returncode}")
    return ended.stdout.decode(errors="replace")


def submit(script: str, name: str) -> str:
    """Return the job's id. A name given here wins over SBATCH_JOB_NAME."""
    answer = call("sbatch", "--parsable", f"--job-name={name}", script=script)
    ids = [line.partition(";")[0].strip() for line in answer.splitlines()]  # among a site's notices
    if not (ids := [word for word in ids if word.isdecimal()]):
        raise SlurmError(f"sbatch named no job: {answer.strip()}")
    return ids[-1]


def jobs(name: str) -> dict[str, JobState]:
    """This user's jobs of that name by id, with those that have ended lately."""
    options = ["--noheader", "--all", "--states=all", "--format=%i|%T|%r"]
    answer = call("squeue", *options, *_selecting(name))
    rows = [line.strip().split("|", 2) for line in answer.splitlines() if "|" in line]
    return {job: JobState(*rest) for job, *rest in rows}


def cancel(name: str) -> None:
    call("scancel", *_selecting(name))


def _selecting(name: str) -> list[str]:
    return [f"--user={os.getuid()}", f"--name={name}"]
