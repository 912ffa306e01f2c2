"""Whole studies, proved and then only simulated: `python benchmarks/studies.py STUDY...`."""

import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Sequence
from pathlib import Path
from unittest.mock import patch

import pandas as pd
from common import figure, header, row, spread
from threadpoolctl import threadpool_limits

import screener
from screener.certificate.lyapunov import Certificate
from screener.learn.effort import EFFORTS
from screener.screening import contingency
from screener.screening.certifier import Certifier
from screener.screening.warmup import warm_up
from screener.study.study import load_study

# A child's peak memory starts at that of the process that it is forked from, so a small one starts the run.
_LAUNCHER = (
    "import resource, subprocess, sys; subprocess.run(sys.argv[1:], check=True, capture_output=True);"
    "print(resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss)"
)


class NoProof(Certifier):
    """With it, screening is a plain time-domain study, and `unproven` means that the simulation settles."""

    def cover_equilibrium(self, borrowed: Sequence[Certificate] = ()) -> None:
        """Learn nothing."""


def proved(study: Path) -> pd.DataFrame:
    """Run the command, print its row, and return its summary."""
    with tempfile.TemporaryDirectory() as directory:
        table, started = Path(directory) / "table.h5", time.perf_counter()
        command = [sys.executable, "-c", _LAUNCHER, sys.executable, "-m", "screener", "run", study, "-o", table]
        memory, seconds = int(subprocess.check_output(list(map(str, command)))) >> 10, time.perf_counter() - started
        frame, size = screener.summary(table), table.stat().st_size / 1e6
    verdicts = ", ".join(f"{count:,} {name}" for name, count in frame["verdict"].value_counts().items() if count)
    pace, networks = 3600 * len(frame) / seconds / len(os.sched_getaffinity(0)), (frame["hidden_units"] > 0).sum()
    row(f"`{study.stem}`", verdicts, networks, f"{seconds:.0f}", figure(pace), memory, f"{size:.1f}")
    return frame


def simulated(path: Path, frame: pd.DataFrame) -> None:
    """Print the cost of the same contingencies without proofs, and where the two disagree."""
    study = load_study(path)
    with patch.object(contingency, "certifier_for", lambda _, model, effort, rng, __: NoProof(model, effort, rng)):
        rows = [contingency.screen(study, event, EFFORTS["standard"]).row for event in study.contingencies]
    settles = {each.id for each in rows if each.verdict in ("secure", "violation", "unproven")}
    certified = set(frame["id"][frame["verdict"].isin(["secure", "violation"])])
    ours, theirs = (1e3 * frame["seconds"]).tolist(), [1e3 * each.seconds for each in rows]
    cells = spread(ours, max), spread(theirs, max), f"{sum(ours) / sum(theirs):.1f}"
    row(f"`{path.stem}`", *cells, len(settles - certified), len(certified - settles))


def main(paths: list[str]) -> None:
    """Print two tables, each with a row for each study."""
    header("study", "verdicts", "with a network", "wall s", "contingencies a core-hour", "peak MiB", "table MB")
    frames = {path: proved(path) for path in map(Path, paths)}
    header("study", "proof, ms", "simulation, ms", "ratio of totals", "settles, unproven", "proved, does not settle")
    for path, frame in frames.items():
        simulated(path, frame)


if __name__ == "__main__":
    with threadpool_limits(1):
        warm_up()
        main(sys.argv[1:])
