"""The time that the built-in prover takes, against that of dReal on the same certificates.

dReal gets each of a certificate's obligations whole, as one query.
"""

import time
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from common import SEEDS, figure, header, model_of, row, spread

from screener.certificate.lyapunov import Certificate
from screener.dynamics.model import Model
from screener.learn.effort import EFFORTS
from screener.prove.builtin import check_on_field
from screener.prove.field import field_of
from screener.prove.smt.obligations import obligations_of
from screener.prove.smt.solver import Solver, Status, find_solver
from screener.screening.base_certifier import BaseCertifier
from screener.screening.baselines import QuadraticCertifier
from screener.screening.certifier import Certifier

DREAL_TIME_LIMIT_S = 90.0  # for one query
DREAL_DELTA = 1e-5  # its precision
BUILTIN_REPEATS = 3


class Case(NamedTuple):
    """One row of the table."""

    label: str
    model: Model
    runs: list[list[Certificate]]  # for each seed, the certificates that are timed together


class DrealTiming(NamedTuple):
    """The time until dReal had proved all of some certificates, or had failed on one."""

    seconds: float
    finished: bool  # whether it proved them all


def builtin_seconds(model: Model, certificates: Sequence[Certificate]) -> float:
    """The median time that the built-in prover takes for all the certificates, starting from the model for each."""
    seconds = []
    for _ in range(BUILTIN_REPEATS):
        started_s = time.perf_counter()
        assert all(check_on_field(field_of(model), certificate).proved for certificate in certificates)
        seconds.append(time.perf_counter() - started_s)
    return float(np.median(seconds))


def time_dreal(solver: Solver, model: Model, certificates: Sequence[Certificate]) -> DrealTiming:
    """Give dReal the certificates' queries in turn, until one is not proved."""
    queries = []
    for certificate in certificates:
        queries.extend(obligations_of(model, certificate).queries)
    started_s = time.perf_counter()
    finished = all(solver.solve(query, DREAL_DELTA, DREAL_TIME_LIMIT_S).status is Status.UNSAT for query in queries)
    return DrealTiming(time.perf_counter() - started_s, finished)


def _learned(certifier_class: type[BaseCertifier], model: Model, seed: int) -> list[Certificate]:
    """The certificates that a method finds around the model's equilibrium, the largest last."""
    certifier = certifier_class(model, EFFORTS["standard"], np.random.default_rng(seed))
    certifier.cover_equilibrium()
    return certifier.certificates


def _cases() -> Iterator[Case]:
    two_states = model_of("two_machine")
    four_states = model_of("five_microgrids", "MG5-redispatched")

    all_certificates = [_learned(Certifier, two_states, seed) for seed in range(SEEDS)]
    yield Case("`two_machine`: all its certificates", two_states, all_certificates)

    core, raised = _learned(QuadraticCertifier, four_states, seed=0)
    lowered = replace(raised, d_star=0.95 * raised.d_star)
    yield Case("`MG5-redispatched`: the textbook quadratic, at 95 % of its level", four_states, [[core, lowered]])

    networks = [_learned(Certifier, four_states, seed)[-1:] for seed in range(SEEDS)]
    yield Case("`MG5-redispatched`: the network", four_states, networks)


def main() -> None:
    """Print a row for each case. Where dReal did not finish, its time and the ratio are lower bounds."""
    solver = find_solver()
    header("obligations", "states", "built-in, ms", "dReal, s", "ratio")
    for case in _cases():
        builtin_s = [builtin_seconds(case.model, certificates) for certificates in case.runs]
        timings = [time_dreal(solver, case.model, certificates) for certificates in case.runs]
        dreal_s = [timing.seconds for timing in timings]
        ratios = [dreal / builtin for dreal, builtin in zip(dreal_s, builtin_s, strict=True)]
        unfinished = [timing for timing in timings if not timing.finished]
        if unfinished:
            dreal_cell = f"over {figure(min(dreal_s))}: {len(unfinished)} unfinished"
            ratio_cell = f"over {spread(ratios, min)}"
        else:
            dreal_cell = spread(dreal_s, max)
            ratio_cell = spread(ratios, min)
        builtin_cell = spread([1e3 * seconds for seconds in builtin_s], max)
        row(case.label, case.model.state_count, builtin_cell, dreal_cell, ratio_cell)
