"""The built-in prover's decision on one certificate: the checks that every kind must pass, then its own kind's proof.

A certificate claims that every state in its region converges to the equilibrium of an island's model. Most kinds rest
on a *core*, an ellipsoid around the equilibrium, which is proved first. The functions here only answer; `prover` turns
a positive answer into an object that a record accepts.
"""

from collections.abc import Collection

import numpy as np

from screener.certificate.lyapunov import (
    BoxCertificate,
    Certificate,
    CertificateWithCore,
    CriticalCertificate,
    FunnelCertificate,
    LocalCertificate,
    SectorCertificate,
    digest,
)
from screener.certificate.wellformed import certificate_flaw, model_flaw
from screener.dynamics.model import Model
from screener.prove.boxes.elimination import critical_problem
from screener.prove.boxes.problem import BoxProblem
from screener.prove.boxes.proof import level_set_problem, prove_level
from screener.prove.ellipsoid.proof import prove_ellipsoid
from screener.prove.field import VectorField, field_of
from screener.prove.funnel.proof import prove_funnel
from screener.prove.headroom import headroom_objection
from screener.prove.limited.below_limits import prove_below_limits
from screener.prove.local.proof import prove_local_networks
from screener.prove.outcome import Outcome, Result

_BUDGET_BOXES = 400_000_000  # several times what any effort spends on finding a level


def preliminary_objection(
    field: VectorField, certificate: Certificate, proved_cores: Collection[str] = ()
) -> Outcome | None:
    """Check a certificate's form, its headroom and its core. None if all three pass.

    The headroom must cover the rounding of any program that later evaluates V to look a state up.
    `proved_cores` holds the digests of ellipsoids that have been proved on this field already.
    """
    if flaw := certificate_flaw(certificate, field.state_count):
        return Outcome(Result.REFUTED, flaw)
    if objection := headroom_objection(field, certificate):
        return objection
    if isinstance(certificate, CertificateWithCore) and digest(certificate.core) not in proved_cores:
        of_core = check_on_field(field, certificate.core)
        if not of_core.proved:
            return Outcome(of_core.result, f"its core: {of_core.detail}")
    return None


def current_limit_objection(field: VectorField, certificate: SectorCertificate) -> Outcome | None:
    """Check that the ideal model, which an ellipsoid's proof is about, holds on all of it. None if it does."""
    if field.limited is None:
        return None
    outcome = prove_below_limits(field.limited, certificate)
    return None if outcome.proved else outcome


def box_problem(field: VectorField, certificate: Certificate) -> BoxProblem | Outcome:
    """What branch and bound has to show for a well-formed certificate, or why it cannot be proved that way."""
    if field.limited is not None:
        return Outcome(Result.REFUTED, "its kind of proof is about ideal sources, and the model has current limits")
    if isinstance(certificate, CriticalCertificate):
        return critical_problem(field, certificate)
    if isinstance(certificate, BoxCertificate):
        return level_set_problem(field, certificate)
    return Outcome(Result.REFUTED, "there is no such proof for its kind")


@np.errstate(all="ignore")  # an overflow or a NaN fails a check, and needs no warning
def check_on_field(field: VectorField, certificate: Certificate, proved_cores: Collection[str] = ()) -> Outcome:
    """Try to prove a certificate, and its core if it has one, for a model whose dynamics are enclosed already.

    `proved_cores` is as in `preliminary_objection`.
    """
    if objection := preliminary_objection(field, certificate, proved_cores):
        return objection
    if isinstance(certificate, SectorCertificate):
        if objection := current_limit_objection(field, certificate):
            return objection
        return prove_ellipsoid(field, certificate)
    if isinstance(certificate, FunnelCertificate):
        return prove_funnel(field, certificate)
    if isinstance(certificate, LocalCertificate):
        return prove_local_networks(field, certificate)
    problem = box_problem(field, certificate)
    if isinstance(problem, Outcome):
        return problem
    return prove_level(problem, certificate.d_star, _BUDGET_BOXES)


@np.errstate(all="ignore")
def check_certificate(model: Model, certificate: Certificate) -> Outcome:
    """Try to prove that every state in the certificate's region converges to the model's equilibrium."""
    if flaw := model_flaw(model):
        return Outcome(Result.REFUTED, flaw)
    return check_on_field(field_of(model), certificate)
