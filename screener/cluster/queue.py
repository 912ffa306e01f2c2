"""Talking to Slurm's queue, and remembering which jobs belong to a table.

`screener submit` queues batch scripts through `sbatch`. Each job's id is appended to the file `TABLE.h5.slurm/jobs`, so
that `jobs_of` can later ask Slurm's `squeue` about them. Where a site has several clusters, an id means something only
on its own cluster, so the cluster's name is kept with it.
"""

import os
import re
import shutil
import subprocess
from collections.abc import Mapping, Sequence
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

from screener.cluster.sbatch_options import overrules
from screener.errors import InputError, ScreenerError

_ANSWER_LIMIT_S = 120  # how long a Slurm command may take
_JOB_IDS_FILE = "jobs"  # one "ID" or "ID;CLUSTER" a line, the oldest first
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
    "SLURM_CPUS_PER_",
    "SLURM_TRES_PER_",
    "SLURM_THREADS_PER_",
    "SLURM_CPU_BIND",
    "SLURM_DISTRIBUTION",
    "SLURM_PTY_",
    "PMI_",
    "PMIX_",
)
# These would make `squeue` leave out some jobs, or ask another cluster.
_SQUEUE_PREFIXES = ("SQUEUE_", "SLURM_CLUSTERS")
# What `sbatch --parsable` prints, on a line of its own: "ID" or "ID;CLUSTER".
_SUBMITTED_JOB = re.compile(r"^(?P<id>[0-9]+)(?:;(?P<cluster>\S+))?[ \t]*$", re.MULTILINE)
_DIRECTIVE = re.compile(r"^#SBATCH (--[a-z-]+)", re.MULTILINE)
_FORGOTTEN_JOB = "Invalid job id"  # squeue fails with this if it is asked about one job only, and that ended long ago
_SQUEUE_FORMAT = "%i|%T|%L|%j"  # id, state, time left and name. The name is last because it may hold a "|".


class SubmittedJob(NamedTuple):
    """A job that `sbatch` has accepted."""

    id: str
    cluster: str  # empty for the cluster of the machine on which it was submitted


class SlurmJob(NamedTuple):
    """A job that is waiting or running. The fields are also keys in the JSON output of `screener status`."""

    id: str
    name: str
    state: str  # Slurm's word in lower case, such as "pending" or "running"
    time_left: str  # until its time limit, as Slurm writes it, such as "7:59:30"


def job_directory(table: Path) -> Path:
    """Return the directory that holds the scripts, logs and ids of a table's jobs."""
    return table.with_name(table.name + ".slurm")


def cluster_options(cluster: str) -> list[str]:
    """Return the options that direct one of Slurm's commands to the cluster of a `SubmittedJob`."""
    return [f"--clusters={cluster}"] if cluster else []


def _submitted_jobs_in(text: str) -> list[SubmittedJob]:
    return [SubmittedJob(job_id, cluster) for job_id, cluster in _SUBMITTED_JOB.findall(text)]


def _run_slurm_command(
    command: Sequence[str], directory: Path, environment: Mapping[str, str]
) -> subprocess.CompletedProcess[str]:
    """Run one of Slurm's commands in a directory, and capture what it prints."""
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


def _sbatch_environment(script: Path, unwanted_options: Sequence[str]) -> dict[str, str]:
    """Return this process's environment, without what would overrule the script or give it an unwanted option."""
    own_options = _DIRECTIVE.findall(script.read_text(encoding="utf-8", errors="replace"))
    environment = {}
    for name, value in os.environ.items():
        if not name.startswith(_INHERITED_PREFIXES) and not overrules(name, [*own_options, *unwanted_options]):
            environment[name] = value
    return environment


def sbatch(script: Path, options: Sequence[str] = (), *, unwanted_options: Sequence[str] = ()) -> SubmittedJob:
    """Queue a batch script to run in its own directory, note the job there, and return it.

    No environment variable may change an option that the script has, or add one of `unwanted_options`.
    """
    environment = _sbatch_environment(script, unwanted_options)
    try:
        command = ["sbatch", "--parsable", *_log_options(script), *options, script.name]
        answer = _run_slurm_command(command, script.parent, environment)
    except FileNotFoundError:
        raise InputError("there is no sbatch on the path; submit from a login node, or use `screener run`") from None
    except (OSError, subprocess.TimeoutExpired) as error:
        raise ScreenerError(f"sbatch did not answer: {error}") from error

    printed_jobs = _submitted_jobs_in(answer.stdout)
    if answer.returncode != 0 or not printed_jobs:
        complaint = answer.stderr if answer.stderr else answer.stdout
        raise ScreenerError(f"sbatch refused {script}: {' '.join(complaint.split())}")
    job = printed_jobs[-1]
    with (script.parent / _JOB_IDS_FILE).open("a", encoding="utf-8") as stream:
        print(f"{job.id};{job.cluster}" if job.cluster else job.id, file=stream)
    return job


def _parse_squeue_line(line: str) -> SlurmJob:
    job_id, state, time_left, name = line.split("|", 3)
    return SlurmJob(id=job_id, name=name, state=state.lower(), time_left=time_left)


def _squeue(job_ids: Sequence[str], cluster: str, directory: Path) -> list[SlurmJob]:
    """Return those of one cluster's jobs that are still in its queue."""
    command = ["squeue", "--noheader", f"--format={_SQUEUE_FORMAT}", f"--jobs={','.join(job_ids)}"]
    environment = {name: value for name, value in os.environ.items() if not name.startswith(_SQUEUE_PREFIXES)}
    try:
        answer = _run_slurm_command([*command, *cluster_options(cluster)], directory, environment)
    except (OSError, subprocess.TimeoutExpired) as error:
        raise ScreenerError(f"squeue did not answer: {error}") from error
    if answer.returncode != 0 and _FORGOTTEN_JOB not in answer.stderr:
        raise ScreenerError(f"squeue failed with status {answer.returncode}: {' '.join(answer.stderr.split())}")
    # A heading such as "CLUSTER: west" may come first.
    job_lines = [line for line in answer.stdout.splitlines() if line.count("|") >= _SQUEUE_FORMAT.count("|")]
    return [_parse_squeue_line(line) for line in job_lines]


def _noted_jobs(table: Path) -> list[SubmittedJob]:
    """Return all the jobs that were ever submitted for a table, the oldest first."""
    try:
        return _submitted_jobs_in((job_directory(table) / _JOB_IDS_FILE).read_text(encoding="utf-8", errors="replace"))
    except OSError:
        return []


def has_unseen_queue(table: Path) -> bool:
    """Return whether a table has had jobs, but this machine has no `squeue` to say what became of them."""
    return bool(_noted_jobs(table)) and shutil.which("squeue") is None


def last_job_output_time(table: Path) -> float:
    """Return when any of a table's jobs last printed something, in seconds since 1970, or 0 if none has."""
    times = [0.0]
    for log in job_directory(table).glob("*.log"):
        with suppress(OSError):
            times.append(log.stat().st_mtime)
    return max(times)


def jobs_of(table: Path) -> list[SlurmJob]:
    """Return a table's jobs that are still in the queue. There are none if none was submitted or there is no Slurm.

    Raise a `ScreenerError` if Slurm cannot say, as when its controller is down. Jobs go on running meanwhile.
    """
    if shutil.which("squeue") is None:
        return []
    ids_by_cluster: dict[str, list[str]] = {}
    for job in _noted_jobs(table)[-_RECENT_JOBS:]:
        ids_by_cluster.setdefault(job.cluster, []).append(job.id)
    queued = []
    for cluster, job_ids in ids_by_cluster.items():
        queued += _squeue(job_ids, cluster, job_directory(table))
    return queued
