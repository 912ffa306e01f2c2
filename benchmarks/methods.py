"""The regions that the default method proves, against those of the published method and of plain quadratics.

Each is also compared with the true region of attraction, which is estimated by simulation. That region may be
unbounded, so the comparison is made within a *window*: a box of deviations from the equilibrium.
"""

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
from screener.screening.offers import Offers
from screener.study.method import Method
from screener.study.study import load_study

SIMULATED_STATES = 2**14  # for the true region of each case
VOLUME_SAMPLES = 400_000  # for the volume of each proved region
PAPER_SEEDS = 5  # the published method's regions vary far more with the seed than the default's


class Case(NamedTuple):
    """One contingency of a shipped study, on which the methods are compared."""

    study: str
    contingency: str
    window_lower: Sequence[float]
    window_upper: Sequence[float]
    papers_states: Sequence[Sequence[float]] = ()  # the initial states that the paper certifies


CASES = (
    Case("two_machine", "base", window_lower=[-2, -3], window_upper=[3, 1.5]),
    Case(
        "paper_one_microgrid", "base", window_lower=[-np.pi, -1], window_upper=[np.pi, 1], papers_states=[[-0.5, 1.0]]
    ),
    Case(
        "paper_three_mixed",
        "base",
        window_lower=[-np.pi, -np.pi, -np.pi, -10],
        window_upper=[np.pi, np.pi, np.pi, 10],
        papers_states=[[0.1, -0.1, 0, 0]],
    ),
    Case(
        "paper_five_microgrids",
        "MG5-redispatched",
        window_lower=[-np.pi] * 4,
        window_upper=[np.pi] * 4,
        papers_states=[[0, 0.2, -0.05, 0.07], [-0.6, 0.2, 0, 0]],
    ),
)


class Variant(NamedTuple):
    """A method at one effort: one row of the table for each case."""

    label: str
    method: Method
    effort: Effort
    seeds: int  # one for a method that draws no random numbers


class TrueRegion(NamedTuple):
    """What simulation shows of the region of attraction within a case's window."""

    volume: float
    states_outside: Floats  # (k, n): simulated states that do not return


class Measurement(NamedTuple):
    """What one run of a method proved."""

    core_seconds: float
    volume: float
    volume_in_window: float
    papers_states_held: int


def _variants(studys_method: Method) -> Iterator[Variant]:
    """The rows for one case. The published method takes its parameters from the study, if that gives any."""
    standard = EFFORTS["standard"]
    if studys_method.name == "paper":
        one_ball = replace(studys_method.paper, enlargements=0)
        plain_steps = replace(one_ball, adam=False)
        yield Variant("paper", studys_method, standard, PAPER_SEEDS)
        yield Variant("paper, no enlargement", replace(studys_method, paper=one_ball), standard, PAPER_SEEDS)
        yield Variant("paper, no enlargement or Adam", replace(studys_method, paper=plain_steps), standard, PAPER_SEEDS)
    else:
        yield Variant("paper", Method("paper"), standard, PAPER_SEEDS)
    yield Variant("textbook quadratic", Method("quadratic"), standard, seeds=1)
    yield Variant("best quadratic", Method(), replace(standard, network_states=0), seeds=1)
    yield Variant("default", Method(), standard, SEEDS)
    yield Variant("default, thorough", Method(), EFFORTS["thorough"], SEEDS)


def _volume_in_window(case: Case, certificates: Sequence[Certificate]) -> float:
    """The volume of the part of the certificates' regions that lies in the case's window."""
    cut_to_window = []
    for certificate in certificates:
        lower = np.maximum(certificate.lower, case.window_lower)
        upper = np.minimum(certificate.upper, case.window_upper)
        cut_to_window.append(replace(certificate, lower=lower, upper=upper))
    return union_volume(cut_to_window, VOLUME_SAMPLES)


def _true_region(case: Case, model: Model) -> TrueRegion:
    """Simulate states that are spread evenly over the window."""
    in_unit_cube = qmc.Sobol(model.state_count, seed=0).random(SIMULATED_STATES)
    states = qmc.scale(in_unit_cube, case.window_lower, case.window_upper)
    returns = np.array([reaches_equilibrium(model, state) for state in states])
    window_volume = np.prod(np.subtract(case.window_upper, case.window_lower))
    return TrueRegion(float(returns.mean() * window_volume), states[~returns])


def _measure(case: Case, model: Model, variant: Variant, seed: int, truth: TrueRegion) -> Measurement:
    """Run one method once. An assertion fails if a proved region holds a state that does not return."""
    started_s = time.process_time()
    certifier = certifier_for(variant.method, model, variant.effort, np.random.default_rng(seed), solver=None)
    # The best quadratic gets no network on all states, and must not get local ones instead.
    certifier.cover_equilibrium(Offers(may_train_local_networks=False))
    core_seconds = time.process_time() - started_s
    certificates = certifier.certificates
    assert not (best_margin(certificates, truth.states_outside) > 0).any()
    if variant.method.name == "paper":
        certificates = certificates[-1:]  # its network is judged without the ellipsoid that closes its hole
    held = [state for state in case.papers_states if best_margin(certificates, np.array(state)) > 0]
    return Measurement(
        core_seconds=core_seconds,
        volume=union_volume(certificates, VOLUME_SAMPLES),
        volume_in_window=_volume_in_window(case, certificates),
        papers_states_held=len(held),
    )


def _print_variant(case: Case, label: str, runs: Sequence[Measurement], truth: TrueRegion) -> None:
    """Print the row for one method's runs on one case."""
    seconds_cell = spread([run.core_seconds for run in runs], max)
    volumes = [run.volume for run in runs]
    volume_cell = spread(volumes, min)
    if 0 in volumes:
        volume_cell += f"; {volumes.count(0)} failed"
    window_cell = spread([run.volume_in_window for run in runs], min)
    share_cell = spread([100 * run.volume_in_window / truth.volume for run in runs], min, " %")
    held_cell = ""
    if case.papers_states:
        held_cell = f"{sum(run.papers_states_held for run in runs)} of {len(runs) * len(case.papers_states)}"
    row("", label, seconds_cell, volume_cell, window_cell, share_cell, held_cell)


def main() -> None:
    """Print a row for each case's simulation, and one for each method on that case."""
    header("case", "method", "core s", "proved volume", "in the window", "of the true region", "paper's states")
    for case in CASES:
        model = model_of(case.study, case.contingency)
        truth = _true_region(case, model)
        row(f"`{case.study.removeprefix('paper_')}`", "simulation", "", "", figure(truth.volume), "", "")
        for variant in _variants(load_study(JOBS / f"{case.study}.toml").method):
            runs = [_measure(case, model, variant, seed, truth) for seed in range(variant.seeds)]
            _print_variant(case, variant.label, runs, truth)
