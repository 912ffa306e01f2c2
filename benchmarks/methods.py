"""The default against the paper's method and the quadratics, and each against the simulated region."""

import time
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from common import JOBS, SEEDS, figure, header, model_of, row, spread
from scipy.stats import qmc

from screener.arrays import Floats
from screener.certificate.lyapunov import Certificate, best_margin
from screener.certificate.volume import union_volume
from screener.dynamics.model import Model
from screener.dynamics.simulation import reaches_equilibrium
from screener.learn.effort import EFFORTS, Effort
from screener.screening.baselines import certifier_for
from screener.study.method import Method
from screener.study.study import load_study

SIMULATED = 2**14
DRAWN = 400_000


class Case(NamedTuple):
    """A true region may be unbounded, so shares are taken within a window of deviations."""

    study: str
    contingency: str
    low: Sequence[float]
    high: Sequence[float]
    papers_states: Sequence[Sequence[float]] = ()


CASES = (
    Case("two_machine", "base", [-2, -3], [3, 1.5]),
    Case("paper_one_microgrid", "base", [-np.pi, -1], [np.pi, 1], [[-0.5, 1.0]]),
    Case("paper_three_mixed", "base", [-np.pi] * 3 + [-10], [np.pi] * 3 + [10], [[0.1, -0.1, 0, 0]]),
    Case(
        "paper_five_microgrids",
        "MG5-redispatched",
        [-np.pi] * 4,
        [np.pi] * 4,
        [[0, 0.2, -0.05, 0.07], [-0.6, 0.2, 0, 0]],
    ),
)


def _methods(own: Method) -> Iterator[tuple[str, Method, Effort, int]]:
    standard = EFFORTS["standard"]
    if own.name == "paper":
        yield "paper", own, standard, SEEDS
        yield "paper, Adam", replace(own, paper=replace(own.paper, adam=True)), standard, SEEDS
    else:
        yield "paper", Method("paper"), standard, SEEDS
    yield "textbook quadratic", Method("quadratic"), standard, 1
    yield "best quadratic", Method(), replace(standard, network_states=0), 1
    yield "default", Method(), standard, SEEDS
    yield "default, thorough", Method(), EFFORTS["thorough"], SEEDS


def _volume_within(case: Case, certificates: Sequence[Certificate]) -> float:
    cut = [replace(c, lower=np.maximum(c.lower, case.low), upper=np.minimum(c.upper, case.high)) for c in certificates]
    return union_volume(cut, DRAWN)


def _simulated(case: Case, model: Model) -> tuple[float, Floats]:
    """The true region's volume within the window, and samples that lie outside it."""
    states = qmc.scale(qmc.Sobol(model.states, seed=0).random(SIMULATED), case.low, case.high)
    returns = np.array([reaches_equilibrium(model, state) for state in states])
    return float(returns.mean() * np.prod(np.subtract(case.high, case.low))), states[~returns]


def main() -> None:
    """Print a row for each case and method. It stops if a proved region holds a state that does not return."""
    header("case", "method", "core s", "proved volume", "in the window", "of the true region", "paper's states")
    for case in CASES:
        model, name = model_of(case.study, case.contingency), f"`{case.study.removeprefix('paper_')}`"
        truth, lost = _simulated(case, model)
        row(name, "simulation", "", "", figure(truth), "", "")
        for label, method, effort, seeds in _methods(load_study(JOBS / f"{case.study}.toml").method):
            seconds, volumes, within, held = [], [], [], []
            for seed in range(seeds):
                started = time.process_time()
                certifier = certifier_for(method, model, effort, np.random.default_rng(seed), None)
                certifier.cover_equilibrium()
                seconds.append(time.process_time() - started)
                assert not (best_margin(certifier.certificates, lost) > 0).any()
                # The paper's network is judged without the ellipsoid that closes its hole.
                own = certifier.certificates[-1:] if method.name == "paper" else certifier.certificates
                volumes.append(union_volume(own, DRAWN))
                within.append(_volume_within(case, own))
                held += [bool(best_margin(own, np.array(state)) > 0) for state in case.papers_states]
            failed = f"; {volumes.count(0)} failed" * (0 in volumes)
            shares = spread([100 * volume / truth for volume in within], min, " %")
            certified = f"{sum(held)} of {len(held)}" * bool(held)
            row("", label, spread(seconds, max), spread(volumes, min) + failed, spread(within, min), shares, certified)
