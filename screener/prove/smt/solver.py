"""Running dReal on one query, in a process that can be killed."""

import os
import pickle
import re
import resource
import shutil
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
from screener.errors import InputError
from screener.prove.smt.query import Query

_PACKAGE = (sys.executable, "-P", "-m", "screener.prove.smt.package")
_INTERVAL = re.compile(r"^\s*(x\d+)\s*:.*[\[<]\s*([-+.\deE]+)\s*,\s*([-+.\deE]+)\s*[\]>];?\s*$", re.MULTILINE)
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
    """A status, with the middle of the δ-sat box if dReal gave one."""

    status: Status
    point: Floats | None = None
    detail: str = ""


def _read(query: Query, status: int, output: str, errors: str) -> Answer:
    """Only a clean exit that prints nothing but `unsat` proves anything."""
    if status == 0 and output.strip() == "unsat" and "error" not in errors.lower():
        return Answer(Status.UNSAT)
    if status != 0 or not re.search(r"^delta-sat", output, re.MULTILINE):
        said = " ".join((output + errors).split())[-200:]
        return Answer(Status.FAILED, detail=f"dReal ended with status {status}" + f": {said}" * bool(said))
    try:
        middles = {name: (float(low) + float(high)) / 2 for name, low, high in _INTERVAL.findall(output)}
    except ValueError:
        middles = {}
    centre = (query.lower + query.upper) / 2
    return Answer(
        Status.DELTA_SAT, np.array([middles.get(*pair) for pair in zip(query.variables, centre, strict=True)])
    )


@dataclass(frozen=True)
class Solver:
    """A dReal executable or, without one, the `dreal` package."""

    executable: str | None

    def solve(self, query: Query, delta: float, time_limit_s: float) -> Answer:
        """Ask, with the precision δ."""
        if not np.isfinite(query.slacks).all():
            return Answer(Status.FAILED, detail="it holds a number too large or too small for dReal")
        with tempfile.TemporaryDirectory(prefix="screener-") as directory:  # dReal 3 writes beside its input
            path = Path(directory) / "query.smt2"
            if self.executable is None:
                path.write_bytes(pickle.dumps((query, delta)))
                command = [*_PACKAGE, str(path)]
            else:
                path.write_text(query.smtlib())
                command = [self.executable, "--precision", f"{delta:.15f}", "--model", str(path)]
            pipes = {"stdin": subprocess.DEVNULL, "stdout": subprocess.PIPE, "stderr": subprocess.PIPE}
            try:
                process = subprocess.Popen(command, text=True, errors="replace", **pipes)  # type: ignore[call-overload]
            except OSError as error:
                return Answer(Status.FAILED, detail=f"dReal cannot be started: {error.strerror}")
            with process:
                with suppress(OSError, AttributeError):  # it must end by itself if this process is killed
                    resource.prlimit(process.pid, resource.RLIMIT_CPU, (int(time_limit_s) + 2,) * 2)
                try:
                    output, errors = process.communicate(timeout=time_limit_s)
                except subprocess.TimeoutExpired:
                    return Answer(Status.TIMED_OUT)
                finally:
                    process.kill()
        return _read(query, process.returncode, output, errors)


def find_solver() -> Solver:
    """$DREAL if it is set, else the package if it imports, else `dreal` on the path."""
    if name := os.environ.get("DREAL"):
        if not (path := shutil.which(name)):
            raise InputError(f"$DREAL is {name!r}, which is not an executable. {_HOW_TO_INSTALL}")
        return Solver(str(Path(path).absolute()))
    if not subprocess.run([sys.executable, "-P", "-c", "import dreal"], capture_output=True, check=False).returncode:
        return Solver(None)
    if not (path := shutil.which("dreal")):
        raise InputError(_HOW_TO_INSTALL)
    return Solver(str(Path(path).absolute()))
