"""Eliminating all but one microgrid's states, so that boxes are needed in two dimensions whatever the island's size.

Let V = N(c) + Y with Y = yᵀPy, and p = (Py, ∇N/2), so that V̇ = 2p·f. Split f into its value at y = 0 and the channels
of `channels.py`. At y = 0 the rates of c are those of the microgrid against stiff neighbours, f_c(c), and the rates
of y are Fφ with φ = (c, sin δ, 1 − cos δ). As in `sector.py`, wherever Y ≤ rest_level,

    V̇ + εY − ∇N·f_c  ≤  2pᵀAy + 2(Py)ᵀFφ + yᵀ(inputs)y + pᵀ(outputs)p + εY,        ε = rest_decay.

The right side is a quadratic form in (y, ∇N, φ). A check of definiteness shows that it is at most |R(∇N, φ)|², for
an R that is found from its Schur complement. So V̇ ≤ rate(c) − εY, with rate = ∇N·f_c + |R(∇N, φ)|².

Branch and bound then shows, for d = d*·HEADROOM and every c in the domain:

1. N > d − rest_level. So Y ≤ rest_level wherever V ≤ d.
2. N > d; or c is off the boundary and rate < 0; or c is *near*.

Near means cᵀQc < ℓ/2 and rate < εℓ/2κ, where the core is xᵀMx < ℓ and xᵀMx ≤ cᵀQc + κY. Then either Y ≤ ℓ/2κ and x
is in the core, or V̇ < 0. A near c on the boundary is ruled out by keeping that ellipse inside the domain. So the
condition of `boxes.py` holds on the set where V ≤ d, which is compact.
"""

from typing import NamedTuple

import numpy as np
from scipy.linalg import LinAlgError, cholesky, eigh, solve

from screener.arrays import Floats, Ints
from screener.certificate.lyapunov import HEADROOM, CriticalCertificate, Lyapunov
from screener.prove.arithmetic.definite import failure_of, prove_definite
from screener.prove.arithmetic.interval import Interval
from screener.prove.boxes.problem import Problem, Setting, problem_of
from screener.prove.boxes.proof import TOO_LARGE
from screener.prove.ellipsoid.channels import channels_of
from screener.prove.ellipsoid.proof import terms_on_ellipsoid
from screener.prove.field import Field
from screener.prove.outcome import Outcome, Result


def forcing(field: Field, critical: Ints) -> Interval:
    """The matrix (n, len(critical) + 2) that gives f at y = 0 from φ."""
    sign = (field.angles == critical[0]) @ np.array([1.0, -1.0])
    size, rows = field.states, field.rows
    parts = [(field.sine * sign[:, None]), (field.cosine * np.abs(sign)[:, None])]
    summed = [part.scatter(rows, np.zeros_like(rows), size)[:, :1] for part in parts]
    return Interval.join([field.linear[:, critical], *summed], axis=1)


def _alone(field: Field, critical: Ints) -> Field:
    """f_c, as a field with one coupling."""
    size, own = len(critical), forcing(field, critical)[critical]
    return Field(
        linear=own[:, :size],
        angles=np.array([[0, size]]),
        voltages=np.array([[size, size]]),
        nominal=np.ones(size + 1),
        is_voltage=np.zeros(size, bool),
        is_omega=field.is_omega[critical],
        terminals=2,
        subtracted=field.subtracted[critical],
        rows=np.arange(size)[None],
        sine=own[None, :, size],
        cosine=own[None, :, size + 1],
    )


class Rest(NamedTuple):
    """The part of a certificate that does not depend on N."""

    critical: Ints
    quadratic: Floats  # P
    multipliers: Floats
    level: float
    decay: float


def burden_of(field: Field, rest: Rest) -> Floats | Outcome:
    """An R for which the module's inequality is proved."""
    critical, others = rest.critical, np.setdiff1d(np.arange(field.states), rest.critical)
    if critical[0] not in field.angles or not field.is_omega[critical[1:]].all():
        return Outcome(Result.REFUTED, "the critical states must be a coupled angle, then any ω")
    channels = channels_of(field, int(critical[0]))
    terms = terms_on_ellipsoid(field, channels, rest.multipliers, others, rest.quadratic, rest.level)
    if isinstance(terms, Outcome):
        return terms
    # Each of these maps the form's variables (y, ∇N, φ) to the vector that it is named after.
    count, size = len(others), len(critical)
    unit = np.eye(count + 2 * size + 2)
    y, gradient, phi = unit[:count], unit[count : count + size], unit[count + size :]
    of_rest = np.zeros((field.states, len(unit)))
    of_rest[others, :count] = rest.quadratic
    p = of_rest.copy()
    p[critical] = gradient / 2
    cross = p.T @ terms.nominal[:, others] @ y + of_rest.T @ forcing(field, critical) @ phi
    own = terms.inputs[others][:, others] + Interval.of(rest.quadratic) * rest.decay
    form = cross + cross.T + y.T @ own @ y + p.T @ terms.outputs @ p
    inner, edge = -form.mid[:count, :count], form.mid[:count, count:]
    if prove_definite(-form[:count, :count]) is None:
        return failure_of(-form[:count, :count], "the matrix inequality of the other states")
    try:
        schur = form.mid[count:, count:] + edge.T @ solve(inner, edge, assume_a="pos")
        burden = cholesky(schur + np.diag(1e-3 * np.diag(schur) + 1e-12 * np.trace(schur) + 1e-100))
    except (LinAlgError, ValueError):
        return Outcome(Result.UNDECIDED, "the other states cannot be eliminated")
    padded = Interval.of(np.pad(burden, ((0, 0), (count, 0))))
    if prove_definite(padded.T @ padded - form) is None:
        return Outcome(Result.UNDECIDED, "the other states cannot be eliminated")
    return np.asarray(burden)


def _near(certificate: CriticalCertificate, others: Ints) -> tuple[Floats, float] | None:
    """Q and κ, proved."""
    critical, core = certificate.critical, certificate.core.function.quadratic
    own, rest = np.ix_(critical, critical), np.ix_(others, others)
    kappa = 2.02 * float(eigh(core[rest], certificate.function.quadratic[rest], eigvals_only=True)[-1])
    near, others_only = np.zeros_like(core), np.zeros_like(core)
    near[own], others_only[rest] = 2.02 * core[own], certificate.function.quadratic[rest]
    # Adding this keeps the ellipse cᵀQc < ℓ/2 inside the domain.
    room = np.minimum(-certificate.lower, certificate.upper)[critical]
    near[critical, critical] += certificate.core.d_star / room**2
    inside = Interval.of(near[own]) - np.diag(0.75 * certificate.core.d_star / room**2)
    proved = kappa > 0 and prove_definite(Interval.of(others_only) * kappa + near - core) and prove_definite(inside)
    return (near[own], kappa) if proved else None


def critical_problem(field: Field, certificate: CriticalCertificate) -> Problem | Outcome:
    """The obligation that is left for boxes, at the certificate's d* or any lower. The core needs its own proof."""
    function, critical, level = certificate.function, certificate.critical, certificate.core.d_star
    others = np.setdiff1d(np.arange(field.states), critical)
    quadratic = function.quadratic[np.ix_(others, others)]
    burden = burden_of(
        field, Rest(critical, quadratic, certificate.multipliers, certificate.rest_level, certificate.rest_decay)
    )
    if isinstance(burden, Outcome):
        return burden
    near = _near(certificate, others)
    if near is None:
        return Outcome(Result.UNDECIDED, "the region near the equilibrium is not proved to lie in the core")
    own = (function.quadratic[np.ix_(critical, critical)], function.linear[critical], function.weights[:, critical])
    setting = Setting(
        function=Lyapunov.of_network(*own, function.bias, function.output),
        lower=certificate.lower[critical],
        upper=certificate.upper[critical],
        core=near[0],
        core_level=level / 2,
        core_rate=float((Interval.of(certificate.rest_decay) * level / (2 * near[1])).lower),
        floor=float((Interval.of(certificate.d_star) * HEADROOM - certificate.rest_level).upper),
        burden=burden,
    )
    return problem_of(_alone(field, critical), setting) or TOO_LARGE
