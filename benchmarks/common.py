"""What the benchmarks share: where the studies are, and how figures are printed as Markdown tables."""

import math
import re
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple
from unittest.mock import patch

import numpy as np

import screener
from screener.dynamics.model import Model
from screener.learn.effort import EFFORTS
from screener.prove.builtin import check_on_field
from screener.prove.field import field_of
from screener.results.record import Row, StoredIsland
from screener.results.table import TableFile
from screener.screening.contingency import screen
from screener.study.method import Method
from screener.study.study import load_study

JOBS = Path(__file__).parent.parent / "jobs"  # the studies that ship with the package
SHARED = Path(__file__).parent.parent.parent / "shared"  # the public feeders and their studies, beside the checkout
SEEDS = 3  # how often a measurement with random numbers is repeated

_FEEDER_PATH = re.compile(r'(?<=^feeder = ").*(?="$)', re.MULTILINE)
# A program that runs a command and prints its peak memory in KiB. A child's peak starts at that of the process that it
# is forked from, so the command is started by this small process, and not by the benchmark itself.
_LAUNCHER = (
    "import resource, subprocess, sys; subprocess.run(sys.argv[1:], check=True, capture_output=True);"
    "print(resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss)"
)


class Cost(NamedTuple):
    """What a command took."""

    wall_s: float
    peak_mib: int  # of its largest process


def cost_of_command(command: Sequence[str], environment: Mapping[str, str] | None = None) -> Cost:
    """Run a command without showing its output."""
    started_s = time.perf_counter()
    peak_kib = int(subprocess.check_output([sys.executable, "-c", _LAUNCHER, *command], env=environment))
    return Cost(time.perf_counter() - started_s, peak_kib // 1024)


def with_absolute_feeder(study: Path, text: str) -> str:
    """A changed text of the study at this path, which finds the same feeder from any directory."""
    return _FEEDER_PATH.sub(lambda found: str((study.parent / found[0]).resolve()), text)


def without_current_limit(name: str) -> str:
    """The text of a shipped study whose microgrids are ideal sources."""
    lines = (JOBS / f"{name}.toml").read_text().splitlines(keepends=True)
    return "".join(line for line in lines if "current_limit_percent" not in line)


def row(*cells: object) -> None:
    """Print one row of a Markdown table."""
    print("| " + " | ".join(map(str, cells)) + " |", flush=True)


def header(*titles: str) -> None:
    """Start a Markdown table with these column titles."""
    print()
    row(*titles)
    print("|---" * len(titles) + "|")


def figure(value: float) -> str:
    """A number to three significant digits, with commas between its thousands."""
    rounded = float(f"{value:.3g}")
    return f"{rounded:,g}"


def spread(values: Sequence[float], worst: Callable[[Sequence[float]], float], unit: str = "") -> str:
    """The median of the values, and in brackets the worst if that differs. `worst` is `min` or `max`."""
    median_text = figure(float(np.median(values))) + unit
    worst_text = figure(worst(values)) + unit
    if worst_text == median_text:
        return median_text
    return f"{median_text} ({worst_text})"


def model_of(name: str, contingency: str = "base") -> Model:
    """The model of a shipped study's contingency, which must leave one island. The cheapest method is run to get it."""
    study = replace(load_study(JOBS / f"{name}.toml"), method=Method("quadratic"))
    (island,) = screen(study, study.select([contingency])[0], EFFORTS["quick"]).islands
    assert island.model is not None
    return island.model


def intact_result(study: Path) -> tuple[Row, Sequence[StoredIsland]]:
    """The summary row and the islands that `run --only base` stores for a study, however long that takes."""
    with tempfile.TemporaryDirectory() as directory:
        path = Path(directory) / "base.h5"
        screener.run(study, path, only="base", contingency_time_limit_s=math.inf)
        with TableFile(path) as table:
            index = table.index("base")
            return table.rows[index], table.islands(index)


def proving_again_s(island: StoredIsland) -> float:
    """The core time to prove an island's certificates, in a process that remembers no microgrid's proof."""
    assert island.model is not None
    with patch.dict("screener.prove.local.proof._proved_levels", clear=True):
        started_s = time.process_time()
        field = field_of(island.model)
        assert all(check_on_field(field, certificate).proved for certificate in island.certificates)
        return time.process_time() - started_s
