"""The built-in prover against dReal, on the same certificates. dReal gets each obligation whole, as one query."""

import time
from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np
from common import SEEDS, figure, header, model_of, row, spread

from screener.certificate.lyapunov import Certificate
from screener.dynamics.model import Model
from screener.learn.effort import EFFORTS
from screener.prove.builtin import prove_on
from screener.prove.field import field_of
from screener.prove.smt.obligations import obligations_of
from screener.prove.smt.solver import Solver, Status, find_solver
from screener.screening.baselines import QuadraticCertifier
from screener.screening.certifier import Certifier

LIMIT_S = 90.0
DELTA = 1e-5


def builtin_seconds(model: Model, certificates: Sequence[Certificate]) -> float:
    """The median of three proofs of them all, from the model."""
    seconds = []
    for _ in range(3):
        started = time.perf_counter()
        assert all(prove_on(field_of(model), certificate).proved for certificate in certificates)
        seconds.append(time.perf_counter() - started)
    return float(np.median(seconds))


def dreal_seconds(solver: Solver, model: Model, certificates: Sequence[Certificate]) -> tuple[float, bool]:
    """The time until all are proved or one is not, and whether all were."""
    queries = [query for certificate in certificates for query in obligations_of(model, certificate)[0]]
    started = time.perf_counter()
    proved = all(solver.solve(query, DELTA, LIMIT_S).status is Status.UNSAT for query in queries)
    return time.perf_counter() - started, proved


def _learned(kind: type[Certifier], model: Model, seed: int) -> list[Certificate]:
    certifier = kind(model, EFFORTS["standard"], np.random.default_rng(seed))
    certifier.cover_equilibrium()
    return certifier.certificates


def _cases() -> Iterator[tuple[str, Model, list[list[Certificate]]]]:
    two, four = model_of("two_machine"), model_of("five_microgrids", "MG5-redispatched")
    yield "`two_machine`: all its certificates", two, [_learned(Certifier, two, seed) for seed in range(SEEDS)]
    core, outer = _learned(QuadraticCertifier, four, 0)
    lowered = replace(outer, d_star=0.95 * outer.d_star)
    yield "`MG5-redispatched`: the textbook quadratic, at 95 % of its level", four, [[core, lowered]]
    yield "`MG5-redispatched`: the network", four, [_learned(Certifier, four, seed)[-1:] for seed in range(SEEDS)]


def main() -> None:
    """Print a row for each case. Where dReal did not finish, its time and the ratio are lower bounds."""
    solver = find_solver()
    header("obligations", "states", "built-in, ms", "dReal, s", "ratio")
    for label, model, runs in _cases():
        ours = [builtin_seconds(model, certificates) for certificates in runs]
        theirs, proved = zip(*(dreal_seconds(solver, model, certificates) for certificates in runs), strict=True)
        ratios = [slow / fast for slow, fast in zip(theirs, ours, strict=True)]
        dreal = spread(theirs, max) if all(proved) else f"over {figure(min(theirs))}: {proved.count(False)} unfinished"
        row(
            label,
            model.states,
            spread([1e3 * s for s in ours], max),
            dreal,
            "over " * (not all(proved)) + spread(ratios, min),
        )
