"""The cost of whole studies: `python benchmarks/studies.py STUDY...`.

Each study is run as a user would run it. Its contingencies are then screened again by simulation alone, to show what
the proofs cost, and whether the two ever disagree.
"""

import math
import sys
import tempfile
from pathlib import Path
from unittest.mock import patch

import numpy as np
import pandas as pd
from common import cost_of_command, figure, header, row, spread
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

_MOST_SIMULATED = 500  # of a larger study's contingencies, so many evenly spaced ones are compared with simulation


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
        wall_s, peak_mib = cost_of_command(command)
        summary = screener.summary(table)
        table_mb = table.stat().st_size / 1e6
    verdicts = ", ".join(f"{count:,} {name}" for name, count in summary["verdict"].value_counts().items() if count)
    has_network = summary["hidden_units"][summary["verdict"] == "secure"] > 0
    with_network = f"{has_network.sum():,} ({100 * has_network.mean():.1f} %)"
    mean_s = summary["seconds"].mean()
    base_s = summary["seconds"][summary["kind"] == "base"].sum()
    row(
        f"`{study.stem}`",
        verdicts,
        with_network,
        f"{wall_s:.0f}",
        figure(mean_s),
        figure(base_s),
        peak_mib,
        f"{table_mb:.1f}",
    )
    return summary


def compare_with_simulation(path: Path, summary: pd.DataFrame) -> None:
    """Screen the study without proofs, and print its row of the second table. `summary` is of the run with proofs."""
    study = load_study(path)
    events = study.contingencies[:: math.ceil(len(study.contingencies) / _MOST_SIMULATED)]
    summary = summary[summary["id"].isin([event.id for event in events])]
    with patch.object(contingency, "certifier_for", _no_proof_for):
        simulated = [contingency.screen(study, event, EFFORTS["standard"]).row for event in events]
    settling = {result.id for result in simulated if result.verdict in ("secure", "violation", "unproven")}
    proved = set(summary["id"][summary["verdict"].isin(["secure", "violation"])])
    proof_ms = (1e3 * summary["seconds"]).tolist()
    simulation_ms = [1e3 * result.seconds for result in simulated]
    row(
        f"`{path.stem}`",
        len(events),
        spread(proof_ms, max),
        spread(simulation_ms, max),
        f"{sum(proof_ms) / sum(simulation_ms):.1f}",
        len(settling - proved),
        len(proved - settling),
    )


def main(paths: list[str], *, with_simulation: bool = True) -> None:
    """Print a table of costs, and one that sets proof beside simulation. Each has a row for each study."""
    cost_titles = ("wall s", "mean core s", "`base`, core s", "peak MiB", "table MB")
    header("study", "verdicts", "secure with a network", *cost_titles)
    summaries = {}
    for path in map(Path, paths):
        summaries[path] = run_with_proofs(path)
    if not with_simulation:
        return
    disagreements = ("settles, unproven", "proved, does not settle")
    header("study", "contingencies", "proof, ms", "simulation, ms", "ratio of totals", *disagreements)
    for path, summary in summaries.items():
        compare_with_simulation(path, summary)


if __name__ == "__main__":
    with threadpool_limits(1):
        warm_up(limiters=True)
        main(sys.argv[1:])
