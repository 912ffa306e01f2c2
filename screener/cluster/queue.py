"""Talking to Slurm, and remembering which jobs belong to a table."""

import os
import re
import subprocess
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

from screener.errors import InputError, ScreenerError

_ANSWER_S = 120


class Job(NamedTuple):
    """A job that is waiting or running."""

    id: str
    name: str
    state: str
    time_left: str


def job_directory(table: Path) -> Path:
    """Where the scripts and logs of a table's jobs are."""
    return table.with_name(table.name + ".slurm")


def _ask(command: Sequence[str], directory: Path) -> subprocess.CompletedProcess[str]:
    # Inside another job, its size would pass for that of the new one.
    inherited = ("SLURM_NTASKS", "SLURM_NPROCS", "SLURM_RESTART_COUNT", "SLURM_ARRAY_", "SLURM_STEP_", "SLURM_MEM_PER_")
    environment = {key: value for key, value in os.environ.items() if not key.startswith(inherited)}
    return subprocess.run(
        command, cwd=directory, env=environment, capture_output=True, text=True, errors="replace", timeout=_ANSWER_S
    )


def _log_option(script: Path) -> list[str]:
    """Slurm reads a log's whole path as a pattern, its directory too. A backslash anywhere turns patterns off."""
    directory = str(script.parent.resolve())
    if not set(directory) & set("%\\"):
        return []
    return ["--output=" + directory.replace("\\", "\\\\") + f"/\\{script.stem}.log", "--open-mode=append"]


def sbatch(script: Path, options: Sequence[str] = ()) -> str:
    """Queue a script in its own directory, note the job's id there, and return it."""
    try:
        answer = _ask(["sbatch", "--parsable", *_log_option(script), *options, script.name], script.parent)
    except FileNotFoundError:
        raise InputError("there is no sbatch on the path; submit from a login node, or use `screener run`") from None
    except (OSError, subprocess.TimeoutExpired) as error:
        raise ScreenerError(f"sbatch did not answer: {error}") from error
    found = re.search(r"([0-9]+)(;\S+)?\s*$", answer.stdout)
    if answer.returncode or not found:
        raise ScreenerError(f"sbatch refused {script}: {' '.join((answer.stderr or answer.stdout).split())}")
    with (script.parent / "jobs").open("a", encoding="ascii") as stream:
        print(found[1], file=stream)
    return found[1]


def jobs_of(table: Path) -> list[Job]:
    """Those that are still in the queue; none if Slurm cannot be asked."""
    with suppress(OSError, ValueError, subprocess.TimeoutExpired):
        directory = job_directory(table)
        ids = [word for word in (directory / "jobs").read_text(encoding="ascii").split() if word.isdecimal()]
        answer = _ask(["squeue", "--noheader", "--format=%i|%T|%L|%j", "--jobs=" + ",".join(ids[-20:])], directory)
        rows = [line.split("|", 3) for line in answer.stdout.splitlines()] if ids else []
        return [Job(number, name, state.lower(), left) for number, state, left, name in rows]
    return []
