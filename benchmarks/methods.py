"""The three methods on the paper's three cases: `python benchmarks/methods.py [SEEDS]`."""

import sys
import time
from dataclasses import replace
from pathlib import Path

import numpy as np
from threadpoolctl import threadpool_limits

from screener.certificate.lyapunov import best_margin
from screener.certificate.volume import union_volume
from screener.learn.baselines import certifier_for
from screener.learn.effort import EFFORTS
from screener.screening.contingency import screen
from screener.screening.warmup import warm_up
from screener.study.method import Method
from screener.study.study import load_study

JOBS = Path(__file__).parent.parent / "jobs"
CASES = {
    "one_microgrid": ("base", [[-0.5, 1.0]]),
    "three_mixed": ("base", [[0.1, -0.1, 0, 0]]),
    "five_microgrids": ("MG5-redispatched", [[0, 0.2, -0.05, 0.07], [-0.6, 0.2, 0, 0]]),
}


def main(seeds: int = 3) -> None:
    """Print a row for each case and method, with an entry for each seed."""
    warm_up()
    print("| case | method | proved volume | core s | the paper's states certified |\n|---|---|---|---|---|")
    for name, (contingency, states) in CASES.items():
        study = load_study(JOBS / f"paper_{name}.toml")
        model = (
            screen(replace(study, method=Method("quadratic")), study.select([contingency])[0], EFFORTS["quick"])
            .islands[0]
            .model
        )
        assert model is not None
        with_adam = replace(study.method, paper=replace(study.method.paper, adam=True))
        methods = {
            "paper": study.method,
            "paper, Adam": with_adam,
            "quadratic": Method("quadratic"),
            "default": Method(),
        }
        for label, method in methods.items():
            cells = []
            for seed in range(1 if label == "quadratic" else seeds):
                started = time.process_time()
                certifier = certifier_for(method, model, EFFORTS["standard"], np.random.default_rng(seed), None)
                certifier.cover_equilibrium()
                # The paper's network is judged without the ellipsoid that closes its hole.
                own = certifier.certificates[-1:] if method.name == "paper" else certifier.certificates
                seconds, volume = time.process_time() - started, union_volume(own, 200_000)
                held = (best_margin(own, np.array(states)) > 0).sum()
                cells.append(
                    (f"{float(f'{volume:.3g}'):g}" if volume else "failed", f"{seconds:.1f}", f"{held}/{len(states)}")
                )
                print(*certifier.notes, file=sys.stderr, end="\n" * bool(certifier.notes))
            print(f"| `{name}` | {label} | " + " | ".join(map(", ".join, zip(*cells, strict=True))) + " |", flush=True)


if __name__ == "__main__":
    with threadpool_limits(1):
        main(*map(int, sys.argv[1:]))
