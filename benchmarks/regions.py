"""Proved volume against core time on the small studies: `python benchmarks/regions.py [EFFORT]`."""

import sys
import time
from collections.abc import Sequence
from pathlib import Path

import numpy as np
from threadpoolctl import threadpool_limits

from screener.certificate.lyapunov import Certificate, best_margin
from screener.certificate.volume import union_volume
from screener.learn.certify import Certifier
from screener.learn.effort import EFFORTS
from screener.screening.contingency import screen
from screener.screening.warmup import warm_up
from screener.study.study import load_study

JOBS = Path(__file__).parent.parent / "jobs"
CASES = (("two_machine", "base"), ("three_mixed", "base"), ("five_microgrids", "MG5-redispatched"))
SEEDS = 5


def size_of(name: str, certificates: Sequence[Certificate]) -> float:
    """The volume; for `two_machine`, the area within the box that published figures use."""
    if name != "two_machine":
        return union_volume(certificates, 400_000)
    grid = np.stack(np.meshgrid(np.linspace(-2, 3, 1000), np.linspace(-3, 1.5, 900)), axis=-1)
    return float(22.5 * (best_margin(certificates, grid) > 0).mean())


def main(effort: str = "standard") -> None:
    """Print a row for each case."""
    warm_up()
    print("| case | states | quadratic | with network, median | worst | core s, median | worst |")
    print("|---|---|---|---|---|---|---|")
    for name, contingency in CASES:
        study = load_study(JOBS / f"{name}.toml")
        model = screen(study, study.select([contingency])[0], EFFORTS["quick"]).islands[0].model
        assert model is not None
        sizes, seconds = [], []
        for seed in range(SEEDS):
            started, certifier = time.process_time(), Certifier(model, EFFORTS[effort], np.random.default_rng(seed))
            certifier.cover_equilibrium()
            seconds.append(time.process_time() - started)
            sizes.append(size_of(name, certifier.certificates))
        quadratic = size_of(name, [c for c in certifier.certificates if not c.function.units])
        print(
            f"| `{name}`, `{contingency}` | {model.states} | {quadratic:.3g} | {np.median(sizes):.5g} "
            f"| {min(sizes):.5g} | {np.median(seconds):.1f} | {max(seconds):.1f} |",
            flush=True,
        )


if __name__ == "__main__":
    with threadpool_limits(1):
        main(*sys.argv[1:])
