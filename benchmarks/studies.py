"""The cost of whole studies: `python benchmarks/studies.py STUDY...`.

Each study is run as a user would run it. Its contingencies are then screened again by simulation alone, to show what
the proofs cost, and whether the two ever disagree.
"""

import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path
from unittest.mock import patch

import numpy as np
import pandas as pd
from common import figure, header, row, spread
from threadpoolctl import threadpool_limits

import screener
from screener.dynamics.model import Model
from screener.learn.effort import EFFORTS, Effort
from screener.prove.smt.solver import Solver
from screener.screening import contingency
from screener.screening.base_certifier import BaseCertifier
from screener.screening.offers import NO_OFFERS, Offers
from screener.screening.warmup import warm_up
from screener.study.method import Method
from screener.study.study import load_study

# A program that runs a command and prints its peak memory in KiB. A child's peak starts at that of the process that it
# is forked from, so the run is started by this small process, and not by the benchmark itself.
_LAUNCHER = (
    "import resource, subprocess, sys; subprocess.run(sys.argv[1:], check=True, capture_output=True);"
    "print(resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss)"
)


class NoProof(BaseCertifier):
    """Makes screening a plain time-domain study, in which `unproven` means that the simulation settles."""

    def cover_equilibrium(self, offers: Offers = NO_OFFERS) -> None:
        """Learn and prove nothing."""


def _no_proof_for(
    method: Method, model: Model, effort: Effort, rng: np.random.Generator, solver: Solver | None
) -> NoProof:
    """Stands in for `certifier_for`, whatever the study's method is."""
    return NoProof(model, effort, rng)


def run_with_proofs(study: Path) -> pd.DataFrame:
    """Run `screener run` on the study, print its row of the first table, and return its summary."""
    with tempfile.TemporaryDirectory() as directory:
        table = Path(directory) / "table.h5"
        command = [sys.executable, "-m", "screener", "run", str(study), "-o", str(table)]
        started_s = time.perf_counter()
        peak_kib = int(subprocess.check_output([sys.executable, "-c", _LAUNCHER, *command]))
        wall_s = time.perf_counter() - started_s
        summary = screener.summary(table)
        table_mb = table.stat().st_size / 1e6
    verdicts = ", ".join(f"{count:,} {name}" for name, count in summary["verdict"].value_counts().items() if count)
    has_network = summary["hidden_units"][summary["verdict"] == "secure"] > 0
    with_network = f"{has_network.sum():,} ({100 * has_network.mean():.1f} %)"
    per_core_hour = 3600 * len(summary) / wall_s / len(os.sched_getaffinity(0))
    peak_mib = peak_kib // 1024
    row(f"`{study.stem}`", verdicts, with_network, f"{wall_s:.0f}", figure(per_core_hour), peak_mib, f"{table_mb:.1f}")
    return summary


def compare_with_simulation(path: Path, summary: pd.DataFrame) -> None:
    """Screen the study without proofs, and print its row of the second table. `summary` is of the run with proofs."""
    study = load_study(path)
    with patch.object(contingency, "certifier_for", _no_proof_for):
        simulated = [contingency.screen(study, event, EFFORTS["standard"]).row for event in study.contingencies]
    settling = {result.id for result in simulated if result.verdict in ("secure", "violation", "unproven")}
    proved = set(summary["id"][summary["verdict"].isin(["secure", "violation"])])
    proof_ms = (1e3 * summary["seconds"]).tolist()
    simulation_ms = [1e3 * result.seconds for result in simulated]
    row(
        f"`{path.stem}`",
        spread(proof_ms, max),
        spread(simulation_ms, max),
        f"{sum(proof_ms) / sum(simulation_ms):.1f}",
        len(settling - proved),
        len(proved - settling),
    )


def main(paths: list[str]) -> None:
    """Print two tables, each with a row for each study."""
    cost_titles = ("wall s", "contingencies a core-hour", "peak MiB", "table MB")
    header("study", "verdicts", "secure with a network", *cost_titles)
    summaries = {}
    for path in map(Path, paths):
        summaries[path] = run_with_proofs(path)
    header("study", "proof, ms", "simulation, ms", "ratio of totals", "settles, unproven", "proved, does not settle")
    for path, summary in summaries.items():
        compare_with_simulation(path, summary)


if __name__ == "__main__":
    with threadpool_limits(1):
        warm_up(limiters=True)
        main(sys.argv[1:])
