"""Talking to Slurm's queue, and remembering which jobs belong to a table.

`screener submit` queues batch scripts through `sbatch`. Each job's id is appended to the file `TABLE.h5.slurm/jobs`, so
that `jobs_of` can later ask Slurm's `squeue` about them.
"""

import os
import re
import subprocess
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

from screener.errors import InputError, ScreenerError

_ANSWER_LIMIT_S = 120  # how long a Slurm command may take
_JOB_IDS_FILE = "jobs"  # one id a line, the oldest first
_RECENT_JOBS = 20  # how many of the latest ids Slurm is asked about

# If `screener submit` itself runs inside a job, it has these variables. They are withheld from `sbatch`, which would
# hand them on to the new job, where they would be mistaken for that job's own.
_INHERITED_PREFIXES = (
    "SLURM_NTASKS",
    "SLURM_NPROCS",
    "SLURM_RESTART_COUNT",
    "SLURM_ARRAY_",
    "SLURM_STEP_",
    "SLURM_MEM_PER_",
)
_SBATCH_ANSWER = re.compile(r"(?P<job_id>[0-9]+)(;\S+)?\s*$")  # `sbatch --parsable` ends with "ID" or "ID;CLUSTER"
_SQUEUE_FORMAT = "%i|%T|%L|%j"  # id, state, time left and name. The name is last because it may hold a "|".


class SlurmJob(NamedTuple):
    """A job that is waiting or running. The fields are also keys in the JSON output of `screener status`."""

    id: str
    name: str
    state: str  # Slurm's word in lower case, such as "pending" or "running"
    time_left: str  # until its time limit, as Slurm writes it, such as "7:59:30"


def job_directory(table: Path) -> Path:
    """Return the directory that holds the scripts, logs and ids of a table's jobs."""
    return table.with_name(table.name + ".slurm")


def _run_slurm_command(command: Sequence[str], directory: Path) -> subprocess.CompletedProcess[str]:
    """Run one of Slurm's commands in a directory, and capture what it prints."""
    environment = {name: value for name, value in os.environ.items() if not name.startswith(_INHERITED_PREFIXES)}
    return subprocess.run(
        command,
        cwd=directory,
        env=environment,
        capture_output=True,
        text=True,
        errors="replace",
        timeout=_ANSWER_LIMIT_S,
    )


def _log_options(script: Path) -> list[str]:
    """Return the options that keep a job's log beside its script, if the directory's name would confuse Slurm.

    Slurm reads a log's whole path as a pattern, in which %j stands for the job's id, and so on. A backslash anywhere
    turns patterns off and is dropped, unless it is doubled. So a directory with either character gets a log of a fixed
    name, with a backslash put before that name. Any other needs no options: the script's own pattern serves.
    """
    directory = str(script.parent.resolve())
    if "%" not in directory and "\\" not in directory:
        return []
    escaped_directory = directory.replace("\\", "\\\\")
    return [f"--output={escaped_directory}/\\{script.stem}.log", "--open-mode=append"]


def sbatch(script: Path, options: Sequence[str] = ()) -> str:
    """Queue a batch script to run in its own directory, note the job's id there, and return that id."""
    try:
        command = ["sbatch", "--parsable", *_log_options(script), *options, script.name]
        answer = _run_slurm_command(command, script.parent)
    except FileNotFoundError:
        raise InputError("there is no sbatch on the path; submit from a login node, or use `screener run`") from None
    except (OSError, subprocess.TimeoutExpired) as error:
        raise ScreenerError(f"sbatch did not answer: {error}") from error

    match = _SBATCH_ANSWER.search(answer.stdout)
    if answer.returncode != 0 or match is None:
        complaint = answer.stderr if answer.stderr else answer.stdout
        raise ScreenerError(f"sbatch refused {script}: {' '.join(complaint.split())}")
    job_id = match["job_id"]
    with (script.parent / _JOB_IDS_FILE).open("a", encoding="ascii") as stream:
        print(job_id, file=stream)
    return job_id


def _parse_squeue_line(line: str) -> SlurmJob:
    job_id, state, time_left, name = line.split("|", 3)
    return SlurmJob(id=job_id, name=name, state=state.lower(), time_left=time_left)


def jobs_of(table: Path) -> list[SlurmJob]:
    """Return a table's jobs that are still in the queue. There are none if none was submitted or Slurm cannot say."""
    try:
        directory = job_directory(table)
        words = (directory / _JOB_IDS_FILE).read_text(encoding="ascii").split()
        job_ids = [word for word in words if word.isdecimal()]
        if not job_ids:
            return []
        recent_ids = ",".join(job_ids[-_RECENT_JOBS:])
        command = ["squeue", "--noheader", f"--format={_SQUEUE_FORMAT}", f"--jobs={recent_ids}"]
        answer = _run_slurm_command(command, directory)
        return [_parse_squeue_line(line) for line in answer.stdout.splitlines()]
    except (OSError, ValueError, subprocess.TimeoutExpired):
        return []
