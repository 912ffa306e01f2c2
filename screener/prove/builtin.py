"""The built-in prover: the one gate that every stored certificate has passed."""

from dataclasses import replace

import numpy as np

from screener.certificate.lyapunov import HEADROOM, BoxCertificate, Certificate, SectorCertificate
from screener.dynamics.model import Model
from screener.prove.boxes import Highest, highest_level, prove_boxes
from screener.prove.field import Field, field_of
from screener.prove.outcome import Outcome, Result
from screener.prove.sector import prove_sector

VERIFY_BUDGET = 400_000_000  # boxes; several times what any effort spends on finding a level


def _model_flaw(model: Model) -> str | None:
    count, terminals = len(model.microgrids), len(model.admittance)
    shapes = [
        (model.admittance, (terminals, terminals)),
        (model.angle_rad, (terminals,)),
        (model.voltage_pu, (terminals,)),
    ]
    shapes += [(gain, (count,)) for gain in model.controls]
    if not 0 < count <= terminals or any(array.shape != shape for array, shape in shapes):
        return "the model's arrays do not fit together"
    if not (all(np.isfinite(array).all() for array, _ in shapes) and np.isfinite(model.omega_rad_s)):
        return "the model holds a number that is not finite"
    if not all((array > 0).all() for array in (model.voltage_pu, model.controls.m_active, model.controls.m_voltage)):
        return "the model holds a voltage or time constant that is not positive"
    return None


def flaw(certificate: Certificate, states: int) -> str | None:
    """Why this is no certificate for a model of so many states, whatever its dynamics."""
    function, units = certificate.function, certificate.function.bias.size
    shapes = [(function.quadratic, (states, states)), (function.weights, (units, states))]
    shapes += [(array, (units,)) for array in (function.bias, function.output)]
    shapes += [(array, (states,)) for array in (function.linear, certificate.lower, certificate.upper)]
    if any(array.shape != shape or array.dtype != np.float64 for array, shape in shapes):
        return "its arrays do not fit the model"
    if not (all(np.isfinite(array).all() for array, _ in shapes) and 2.0**-100 < certificate.d_star < 2.0**100):
        return "it holds a number that is not finite, or d* is not positive"
    if not np.array_equal(function.quadratic, function.quadratic.T):
        return "its quadratic is not symmetric"
    if not ((certificate.lower < 0) & (certificate.upper > 0)).all():
        return "its domain does not hold the equilibrium"
    if isinstance(certificate, BoxCertificate) and (reason := flaw(certificate.core, states)):
        return f"its core: {reason}"
    if isinstance(certificate, SectorCertificate) and (units or function.linear.any()):
        return "an ellipsoid has neither hidden units nor a linear term"
    return None


def evaluates_safely(certificate: Certificate) -> bool:
    """Whether V, computed in double precision anywhere in the domain, errs by less than the headroom of d*.

    The allowance takes the reader's tanh to be within 2⁻⁴⁰, and its states to be within 2⁻⁴⁰ of the domain's size.
    """
    function, extent = certificate.function, np.maximum(-certificate.lower, certificate.upper)
    majorant = (np.abs(function.quadratic) @ extent + np.abs(function.linear)) @ extent
    majorant += np.abs(function.output) @ (2 + np.abs(function.bias) + np.abs(function.weights) @ extent)
    relative = 2.0**-38 + 2.0**-51 * (2 * len(extent) + function.units)
    return bool(relative * majorant < (HEADROOM - 1) * certificate.d_star)


def _objection(field: Field, certificate: Certificate) -> Outcome | None:
    """What stands against a certificate before any box is examined."""
    if reason := flaw(certificate, field.states):
        return Outcome(Result.REFUTED, reason)
    if not evaluates_safely(certificate):
        return Outcome(Result.UNDECIDED, "rounding in V could exceed the headroom of d*")
    if isinstance(certificate, BoxCertificate) and not (core := prove_on(field, certificate.core)).proved:
        return Outcome(core.result, f"its core: {core.detail}")
    return None


@np.errstate(all="ignore")
def prove_on(field: Field, certificate: Certificate) -> Outcome:
    """Prove a certificate, and any other that it rests on."""
    if objection := _objection(field, certificate):
        return objection
    if isinstance(certificate, SectorCertificate):
        return prove_sector(field, certificate)
    assert isinstance(certificate, BoxCertificate)
    return prove_boxes(field, certificate, VERIFY_BUDGET)


@np.errstate(all="ignore")
def prove_highest(field: Field, candidate: BoxCertificate, budget: int) -> tuple[BoxCertificate | None, Highest]:
    """The candidate with the highest d* up to its own that can be proved, if any, and how the search went."""
    if flaw(candidate, field.states):
        return None, Highest(0.0, np.empty((0, field.states)), 0)
    search = highest_level(field, candidate, budget)
    certificate = replace(candidate, d_star=search.d_star)
    return None if _objection(field, certificate) else certificate, search


@np.errstate(all="ignore")
def prove(model: Model, certificate: Certificate) -> Outcome:
    """Prove that every state in the certificate's region converges to the model's equilibrium."""
    if reason := _model_flaw(model):
        return Outcome(Result.REFUTED, reason)
    return prove_on(field_of(model), certificate)
