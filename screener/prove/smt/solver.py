"""Finding dReal, and running it on one query in a process that can be killed.

dReal answers `unsat` if the query has no solution, which proves an obligation. It answers `delta-sat`, with a small
box, if some point comes within the precision δ of being a solution. Anything else is a failure, and proves nothing.
A dReal that cannot start at all says nothing of the query, so that raises `InstallationError` in place of an answer.
"""

import os
import pickle
import re
import resource
import shutil
import signal
import subprocess
import sys
import tempfile
from contextlib import suppress
from dataclasses import dataclass
from enum import Enum, auto
from pathlib import Path
from typing import NamedTuple

import numpy as np

from screener.arrays import Floats
from screener.errors import InputError, InstallationError
from screener.prove.smt.query import Query

_PACKAGE_COMMAND = (sys.executable, "-P", "-m", "screener.prove.smt.package")
# A line of a δ-sat box, such as `x0 : [0.25, 0.5]`. dReal 3 prints the variable's whole range first.
_VARIABLE_RANGE = re.compile(r"^\s*(x\d+)\s*:.*[\[<]\s*([-+.\deE]+)\s*,\s*([-+.\deE]+)\s*[\]>];?\s*$", re.MULTILINE)
# A shell or the dynamic loader ends with 126 or 127 if it cannot run a program. SIGILL means the wrong processor.
_CANNOT_START_STATUSES = (126, 127, -signal.SIGILL)
# These end with status 1: the loader if a library is too old, and Python if the `dreal` package does not import.
_CANNOT_START_WORDS = re.compile(r"version `.+' not found|^(ImportError|ModuleNotFoundError): ", re.MULTILINE)
_QUOTED_CHARACTERS = 200  # of a failed run's output
_SPARE_CPU_S = 2
_HOW_TO_INSTALL = (
    "dReal was not found. Set $DREAL to a dReal 3 or 4 executable, or put one on the path as dreal, or install this "
    "package's extra [dreal] with the IBEX library that it needs; see https://github.com/dreal/dreal4 and docs/dreal.md"
)


class Status(Enum):
    """How a query ended."""

    UNSAT = auto()
    DELTA_SAT = auto()
    TIMED_OUT = auto()
    FAILED = auto()


class Answer(NamedTuple):
    """dReal's answer to one query."""

    status: Status
    point: Floats | None = None  # the middle of a δ-sat box
    detail: str = ""  # why it failed


def _delta_sat_point(query: Query, output: str) -> Floats:
    """The middle of the box that dReal has printed. For what it has not, the middle of the query's own box."""
    try:
        middles = {name: (float(low) + float(high)) / 2 for name, low, high in _VARIABLE_RANGE.findall(output)}
    except ValueError:
        middles = {}
    defaults = (query.lower + query.upper) / 2
    return np.array([middles.get(name, default) for name, default in zip(query.variables, defaults, strict=True)])


def _read_answer(query: Query, exit_status: int, output: str, errors: str) -> Answer:
    """Interpret a finished run. Only a clean exit that prints nothing but `unsat` proves anything."""
    if exit_status == 0 and output.strip() == "unsat" and "error" not in errors.lower():
        return Answer(Status.UNSAT)
    if exit_status == 0 and re.search(r"^delta-sat", output, re.MULTILINE):
        return Answer(Status.DELTA_SAT, _delta_sat_point(query, output))
    detail = f"dReal ended with status {exit_status}"
    last_words = " ".join((output + errors).split())[-_QUOTED_CHARACTERS:]
    if last_words:
        detail += f": {last_words}"
    return Answer(Status.FAILED, detail=detail)


def _could_not_start(exit_status: int, errors: str) -> bool:
    """Whether a run failed in a way that is the installation's fault, whatever the query."""
    return exit_status in _CANNOT_START_STATUSES or (exit_status != 0 and bool(_CANNOT_START_WORDS.search(errors)))


def _run(command: list[str], query: Query, time_limit_s: float) -> Answer:
    """Run dReal's command for at most so long."""
    try:
        process = subprocess.Popen(
            command,
            stdin=subprocess.DEVNULL,
            stdout=subprocess.PIPE,
            stderr=subprocess.PIPE,
            text=True,
            errors="replace",
        )
    except OSError as error:
        raise InstallationError(f"dReal cannot be started as {command[0]}: {error.strerror}") from error
    with process:
        # With a limit on its processor time, it ends by itself even if this process is killed.
        cpu_limit_s = int(time_limit_s) + _SPARE_CPU_S
        with suppress(OSError, AttributeError):  # it may have ended already, and only Linux has prlimit
            resource.prlimit(process.pid, resource.RLIMIT_CPU, (cpu_limit_s, cpu_limit_s))
        try:
            output, errors = process.communicate(timeout=time_limit_s)
        except subprocess.TimeoutExpired:
            return Answer(Status.TIMED_OUT)
        finally:
            process.kill()
    answer = _read_answer(query, process.returncode, output, errors)
    if _could_not_start(process.returncode, errors):
        raise InstallationError(f"dReal cannot be started as {command[0]}: {answer.detail}")
    return answer


@dataclass(frozen=True)
class Solver:
    """An installation of dReal."""

    executable: str | None  # None for the `dreal` Python package

    def solve(self, query: Query, delta: float, time_limit_s: float) -> Answer:
        """Ask whether a query has a solution, with the precision δ. Raise `InstallationError` if dReal cannot start."""
        if not np.isfinite(query.slacks).all():
            return Answer(Status.FAILED, detail="it holds a number too large or too small for dReal")
        with tempfile.TemporaryDirectory(prefix="screener-") as directory:  # dReal 3 writes beside its input
            path = Path(directory) / "query.smt2"
            if self.executable is None:
                path.write_bytes(pickle.dumps((query, delta)))
                command = [*_PACKAGE_COMMAND, str(path)]
            else:
                path.write_text(query.smtlib())
                command = [self.executable, "--precision", f"{delta:.15f}", "--model", str(path)]
            return _run(command, query, time_limit_s)


def _package_imports() -> bool:
    """Whether the `dreal` package works. It can be installed and still lack a library that it needs."""
    attempt = subprocess.run([sys.executable, "-P", "-c", "import dreal"], capture_output=True, check=False)
    return attempt.returncode == 0


def find_solver() -> Solver:
    """The dReal that $DREAL names, else the `dreal` package, else `dreal` on the path. Without any, InputError."""
    name = os.environ.get("DREAL")
    if name:
        path = shutil.which(name)
        if path is None:
            raise InputError(f"$DREAL is {name!r}, which is not an executable. {_HOW_TO_INSTALL}")
        return Solver(str(Path(path).absolute()))
    if _package_imports():
        return Solver(None)
    path = shutil.which("dreal")
    if path is None:
        raise InputError(_HOW_TO_INSTALL)
    return Solver(str(Path(path).absolute()))
