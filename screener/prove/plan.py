"""A certificate's proof, started: what can be settled at once, and the pieces that remain."""

import time
from typing import NamedTuple

import numpy as np

from screener.certificate.lyapunov import BoxCertificate, Certificate, CriticalCertificate, SectorCertificate
from screener.certificate.wellformed import certificate_flaw, model_flaw
from screener.dynamics.model import Model
from screener.prove.boxes.proof import level_for
from screener.prove.boxes.search import whole_domain
from screener.prove.builtin import box_problem, evaluates_safely, objection, prove_on
from screener.prove.field import Field, field_of
from screener.prove.outcome import Outcome, Result
from screener.prove.pieces import BoxPiece, Progress, query_pieces
from screener.prove.smt.obligations import obligations_of
from screener.prove.smt.solver import Solver


class Plan(NamedTuple):
    """The progress so far, and what the chosen prover leaves to the built-in one."""

    progress: Progress
    unchecked: str = ""


def _builtin(field: Field, certificate: Certificate) -> Progress:
    if not isinstance(certificate, BoxCertificate | CriticalCertificate):
        return Progress(prove_on(field, certificate), 0.0)
    problem = objection(field, certificate) or box_problem(field, certificate)
    if isinstance(problem, Outcome):
        return Progress(problem, 0.0)
    return BoxPiece(problem, level_for(certificate.d_star), whole_domain(len(problem.linear))).work()


def _left_to_builtin(field: Field, certificate: Certificate, *, whole: bool) -> Outcome:
    """The checks that need no solver, and any part that dReal does not take."""
    if isinstance(certificate, BoxCertificate | CriticalCertificate):
        problem = box_problem(field, certificate)
        if isinstance(problem, Outcome):
            return problem
    elif not (whole and isinstance(certificate, SectorCertificate)):
        return prove_on(field, certificate)
    if not evaluates_safely(field, certificate):
        return Outcome(Result.UNDECIDED, "rounding in V could exceed the headroom of d*")
    return Outcome(Result.PROVED)


@np.errstate(all="ignore")
def plan(model: Model, certificate: Certificate, solver: Solver | None) -> Plan:
    """Start a proof by dReal or, without a solver, by the built-in prover. With dReal, a core needs its own plan."""
    started = time.process_time()
    if reason := model_flaw(model) or certificate_flaw(certificate, model.states):
        return Plan(Progress(Outcome(Result.REFUTED, reason), 0.0))
    if solver is None:
        return Plan(_builtin(field_of(model), certificate)._replace(seconds=time.process_time() - started))
    queries, unchecked = obligations_of(model, certificate)
    outcome = _left_to_builtin(field_of(model), certificate, whole=not unchecked)
    pieces = tuple(piece for query in queries for piece in query_pieces(solver, query))
    return Plan(Progress(outcome, time.process_time() - started, pieces), unchecked)
