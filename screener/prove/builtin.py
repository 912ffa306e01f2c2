"""The built-in prover: the one gate that every stored certificate has passed."""

from dataclasses import replace
from typing import TypeVar

import numpy as np

from screener.certificate.lyapunov import (
    HEADROOM,
    BoxCertificate,
    Certificate,
    CertificateWithCore,
    CriticalCertificate,
    FunnelCertificate,
    SectorCertificate,
)
from screener.certificate.wellformed import certificate_flaw, model_flaw
from screener.dynamics.model import Model
from screener.prove.boxes.critical import critical_problem
from screener.prove.boxes.problem import Problem
from screener.prove.boxes.proof import Highest, highest_level, prove_boxes, whole_problem
from screener.prove.ellipsoid.proof import prove_sector
from screener.prove.field import Field, field_of
from screener.prove.funnel.proof import prove_funnel
from screener.prove.outcome import Outcome, Result

Boxed = TypeVar("Boxed", BoxCertificate, CriticalCertificate)

VERIFY_BUDGET = 400_000_000  # boxes; several times what any effort spends on finding a level


def evaluates_safely(field: Field, certificate: Certificate) -> bool:
    """Whether V, computed in double precision anywhere in the domain, errs by less than the headroom of d*.

    The allowance takes the reader's tanh to be within 2⁻⁴⁰, and covers its subtractions in forming the state.
    """
    function, output = certificate.function, np.abs(certificate.function.output)
    extent = np.maximum(function.centre - certificate.lower, certificate.upper - function.centre)
    gradient = 2 * np.abs(function.quadratic) @ extent + np.abs(function.linear) + output @ np.abs(function.weights)
    majorant = gradient @ extent + output @ (2 + np.abs(function.bias)) + function.offset
    arithmetic = (2.0**-39 + 2.0**-51 * (2 * len(extent) + function.units)) * majorant
    misplaced = 2.0**-49 * (extent + np.abs(function.centre) + field.subtracted)
    within = arithmetic + 2 * gradient @ misplaced < (HEADROOM - 1) * certificate.d_star / 2
    return bool(within and (misplaced < extent / 4).all())


def objection(field: Field, certificate: Certificate) -> Outcome | None:
    """What stands against a certificate before any box is examined."""
    if reason := certificate_flaw(certificate, field.states):
        return Outcome(Result.REFUTED, reason)
    if not evaluates_safely(field, certificate):
        return Outcome(Result.UNDECIDED, "rounding in V could exceed the headroom of d*")
    if isinstance(certificate, CertificateWithCore) and not (core := prove_on(field, certificate.core)).proved:
        return Outcome(core.result, f"its core: {core.detail}")
    return None


def box_problem(field: Field, certificate: BoxCertificate | CriticalCertificate) -> Problem | Outcome:
    """What is left for branch and bound."""
    if isinstance(certificate, CriticalCertificate):
        return critical_problem(field, certificate)
    return whole_problem(field, certificate)


@np.errstate(all="ignore")
def prove_on(field: Field, certificate: Certificate) -> Outcome:
    """Prove a certificate, and any other that it rests on."""
    if outcome := objection(field, certificate):
        return outcome
    if isinstance(certificate, SectorCertificate):
        return prove_sector(field, certificate)
    if isinstance(certificate, FunnelCertificate):
        return prove_funnel(field, certificate)
    assert isinstance(certificate, BoxCertificate | CriticalCertificate)
    problem = box_problem(field, certificate)
    return problem if isinstance(problem, Outcome) else prove_boxes(problem, certificate.d_star, VERIFY_BUDGET)


@np.errstate(all="ignore")
def prove_highest(field: Field, candidate: Boxed, budget: int) -> tuple[Boxed | None, Highest]:
    """The candidate with the highest d* up to its own that can be proved, if any, and how the search went."""
    problem = None if certificate_flaw(candidate, field.states) else box_problem(field, candidate)
    if not isinstance(problem, Problem):
        return None, Highest(0.0, np.empty((0, 0)), 0)
    search = highest_level(problem, candidate.d_star, budget)
    certificate = replace(candidate, d_star=search.d_star)
    return None if objection(field, certificate) else certificate, search


@np.errstate(all="ignore")
def prove(model: Model, certificate: Certificate) -> Outcome:
    """Prove that every state in the certificate's region converges to the model's equilibrium."""
    if reason := model_flaw(model):
        return Outcome(Result.REFUTED, reason)
    return prove_on(field_of(model), certificate)
