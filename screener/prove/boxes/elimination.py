"""Eliminating all but one microgrid's states, so that boxes are needed in two dimensions whatever the island's size.

The *critical* microgrid has the states c: its angle δ, and its ω if it has one. The *rest* of the states are y. The
certificate's function is V = N(c) + Y, with a network N and Y = yᵀPy. With p = (Py, ∇N/2), V̇ = 2p·f.

**The matrix inequality.** Split f into its value at y = 0 and the channels of `ellipsoid.channels`. At y = 0, c moves
as the microgrid would against stiff neighbours, with the rates f_c(c). It drives y with the rates Fφ, where
φ = (c, sin δ, 1 − cos δ). The channels are bounded as in `ellipsoid.proof`. Each has an input vector e, a column b, a
multiplier λ and a slope within r of m. With f's linear part L, that gives A = L + Σ m·beᵀ, `inputs` = Σ r·λ eeᵀ and
`outputs` = Σ r·bbᵀ/λ. With ε = rest_decay, wherever Y ≤ rest_level,

    V̇ + εY − ∇N·f_c  ≤  2pᵀAy + 2(Py)ᵀFφ + yᵀ(inputs)y + pᵀ(outputs)p + εY.

The right side is a quadratic form in y and ψ = (∇N, φ). Its Schur complement suggests a matrix R, the *Schur factor*,
and a check of definiteness proves that the form is at most |Rψ|² for every y. So

    V̇ ≤ rate(c) − εY,    with    rate = ∇N·f_c + |Rψ|².

**The boxes.** For d = d*·HEADROOM and every c in the domain, branch and bound then shows:

1. N > d − rest_level. So Y ≤ rest_level wherever V ≤ d, as the inequality assumes.
2. N > d; or c is off the boundary and rate < 0; or c is *near* the equilibrium.

**Near the equilibrium** the rate cannot be negative. The *core* xᵀMx < ℓ, an ellipsoid with a proof of its own, takes
over there. Q and κ are proved to satisfy xᵀMx ≤ cᵀQc + κY. Then c is near if cᵀQc < ℓ/2 and rate < εℓ/2κ. At such a
c, either Y ≤ ℓ/2κ and x is in the core, or V̇ < 0. The ellipse cᵀQc < ℓ/2 lies inside the domain, so no near c is on
the boundary. So the condition of `boxes.proof` holds on the set where V ≤ d, which is compact.
Here ℓ/2κ stands for ℓ/(2κ).
"""

from typing import NamedTuple

import numpy as np
from scipy.linalg import LinAlgError, cholesky, eigh, solve

from screener.arrays import Floats, Ints
from screener.certificate.lyapunov import HEADROOM, CriticalCertificate, Lyapunov, RestQuadratic
from screener.prove.arithmetic.definite import prove_definite, why_not_definite
from screener.prove.arithmetic.interval import Interval
from screener.prove.boxes.problem import BoxProblem, Claim, problem_of
from screener.prove.ellipsoid.channels import channels_of
from screener.prove.ellipsoid.proof import Ellipsoid, InequalityTerms, terms_on_ellipsoid
from screener.prove.field import VectorField
from screener.prove.outcome import Outcome, Result

# The Schur complement S is enlarged before it is factored, so that the check of definiteness has room. It gains these
# shares of its own diagonal and of its trace, and a constant for when S is zero. The check decides, whatever they are.
_SHARE_OF_DIAGONAL = 1e-3
_SHARE_OF_TRACE = 1e-12
_LEAST_DIAGONAL = 1e-100

# xᵀMx is at most twice the sum of its parts in c alone and in y alone. A little more leaves room for the check.
_CROSS_TERM_FACTOR = 2.02
# Q ⪰ share·ℓ/room² keeps the ellipse cᵀQc < ℓ/2 within ±room, for any share above 1/2. `room` is the distance to the
# domain's nearer face in each state of c, and A ⪰ B means that vᵀAv ≥ vᵀBv for every v.
_CHECKED_SHARE = 0.75


class CoreSplit(NamedTuple):
    """A proved bound of the core's quadratic by its two parts: xᵀMx ≤ cᵀQc + κY."""

    near_matrix: Floats  # Q
    kappa: float


def _rest_states(field: VectorField, critical: Ints) -> Ints:
    """The positions of y among the states."""
    return np.setdiff1d(np.arange(field.state_count), critical)


def forcing(field: VectorField, critical: Ints) -> Interval:
    """The matrix (n, len(c) + 2) that gives all the rates at y = 0 from φ. Its rows for y are F."""
    # At y = 0 a coupling has z = δ if the critical angle is its first end, z = −δ if it is its second, and else z = 0.
    # `angle_states` (couplings, 2) holds the two states whose difference is z, and `critical[0]` is the state δ.
    is_first, is_second = (field.angle_states == critical[0]).T
    sign = np.select([is_first, is_second], [1.0, -1.0], default=0.0)[:, None]
    # `rate_rows` holds the states whose rates each coupling enters. The gains are summed by rate into a column 0.
    first_column = np.zeros_like(field.rate_rows)
    of_sine = (field.sine_gain * sign).summed_into_matrix(field.rate_rows, first_column, field.state_count)
    of_cosine = (field.cosine_gain * np.abs(sign)).summed_into_matrix(field.rate_rows, first_column, field.state_count)
    return Interval.concatenate([field.linear[:, critical], of_sine[:, :1], of_cosine[:, :1]], axis=1)


def _critical_field(field: VectorField, critical: Ints) -> VectorField:
    """f_c as a vector field of its own: the critical microgrid, with one coupling to a stiff grid."""
    size = len(critical)
    no_state = size
    own_rows = forcing(field, critical)[critical]
    return VectorField(
        linear=own_rows[:, :size],
        angle_states=np.array([[0, no_state]]),
        voltage_states=np.array([[no_state, no_state]]),
        rate_rows=np.arange(size)[None],
        sine_gain=own_rows[None, :, size],
        cosine_gain=own_rows[None, :, size + 1],
        nominal=np.ones(size + 1),
        is_voltage=np.zeros(size, bool),
        is_omega=field.is_omega[critical],
        terminals=2,
        relative_angle_rad=field.relative_angle_rad[critical],
    )


def _quadratic_form(field: VectorField, rest: RestQuadratic, terms: InequalityTerms) -> Interval:
    """The matrix of the right side of the module's inequality, in the variables (y, ∇N, φ)."""
    rest_states = _rest_states(field, rest.critical)
    rest_size = len(rest_states)
    critical_size = len(rest.critical)

    # Each of these matrices maps the variables to the vector that it is named after.
    identity = np.eye(rest_size + 2 * critical_size + 2)
    y, gradient, phi = np.split(identity, [rest_size, rest_size + critical_size])
    p_of_rest = np.zeros((field.state_count, len(identity)))  # (Py, 0)
    p_of_rest[rest_states, :rest_size] = rest.quadratic
    p = p_of_rest.copy()
    p[rest.critical] = gradient / 2

    drift = p.T @ terms.nominal[:, rest_states] @ y  # pᵀAy
    driven = p_of_rest.T @ forcing(field, rest.critical) @ phi  # (Py)ᵀFφ
    cross = drift + driven
    inputs_and_decay = terms.inputs[rest_states][:, rest_states] + Interval.of(rest.quadratic) * rest.decay
    return cross + cross.T + y.T @ inputs_and_decay @ y + p.T @ terms.outputs @ p


def _guess_schur_factor(form: Floats, rest_size: int) -> Floats | None:
    """An R for which |Rψ|² should slightly exceed the form's maximum over y. Nothing here is trusted."""
    in_y = form[:rest_size, :rest_size]
    mixed = form[:rest_size, rest_size:]
    in_psi = form[rest_size:, rest_size:]
    try:
        complement = in_psi + mixed.T @ solve(-in_y, mixed, assume_a="pos")
        room = _SHARE_OF_DIAGONAL * np.diag(complement) + _SHARE_OF_TRACE * np.trace(complement) + _LEAST_DIAGONAL
        return np.asarray(cholesky(complement + np.diag(room)))
    except (LinAlgError, ValueError):
        return None


def prove_schur_factor(field: VectorField, rest: RestQuadratic) -> Floats | Outcome:
    """A matrix R for which V̇ ≤ ∇N·f_c + |Rψ|² − εY is proved, whatever the network N is. Or why there is none."""
    critical = rest.critical
    if critical[0] not in field.angle_states or not field.is_omega[critical[1:]].all():
        return Outcome(Result.REFUTED, "the critical states must be a coupled angle, then any ω")
    ellipsoid = Ellipsoid(_rest_states(field, critical), rest.quadratic, rest.level)
    terms = terms_on_ellipsoid(field, channels_of(field, int(critical[0])), rest.multipliers, ellipsoid)
    if isinstance(terms, Outcome):
        return terms
    form = _quadratic_form(field, rest, terms)
    rest_size = len(ellipsoid.states)
    decay_of_rest = -form[:rest_size, :rest_size]
    if prove_definite(decay_of_rest) is None:
        return why_not_definite(decay_of_rest, "the matrix inequality of the other states")
    factor = _guess_schur_factor(form.midpoint, rest_size)
    if factor is not None:
        in_all_variables = Interval.of(np.pad(factor, ((0, 0), (rest_size, 0))))
        if prove_definite(in_all_variables.T @ in_all_variables - form) is not None:
            return factor
    return Outcome(Result.UNDECIDED, "the other states cannot be eliminated")


def split_core(field: VectorField, certificate: CriticalCertificate) -> CoreSplit | None:
    """Choose Q and κ. Prove their inequality, and that the ellipse cᵀQc < ℓ/2 is in the domain; else return None."""
    critical = certificate.critical
    rest_states = _rest_states(field, critical)
    in_c = np.ix_(critical, critical)
    in_y = np.ix_(rest_states, rest_states)
    core_matrix = certificate.core.function.quadratic
    core_level = certificate.core.d_star
    rest_matrix = certificate.function.quadratic[in_y]

    largest_ratio = float(eigh(core_matrix[in_y], rest_matrix, eigvals_only=True)[-1])  # of yᵀMy to Y
    kappa = _CROSS_TERM_FACTOR * largest_ratio
    room = np.minimum(-certificate.lower, certificate.upper)[critical]
    near_matrix = _CROSS_TERM_FACTOR * core_matrix[in_c] + np.diag(core_level / room**2)

    # The matrices of cᵀQc and of Y, as forms in all the states.
    near_form = np.zeros_like(core_matrix)
    near_form[in_c] = near_matrix
    rest_form = np.zeros_like(core_matrix)
    rest_form[in_y] = rest_matrix
    bounds_the_core = prove_definite(Interval.of(rest_form) * kappa + near_form - core_matrix)
    within_the_domain = prove_definite(Interval.of(near_matrix) - np.diag(_CHECKED_SHARE * core_level / room**2))
    if kappa > 0 and bounds_the_core is not None and within_the_domain is not None:
        return CoreSplit(near_matrix, kappa)
    return None


def critical_problem(field: VectorField, certificate: CriticalCertificate) -> BoxProblem | Outcome:
    """Prove the matrix inequalities, and return what is left for boxes, at the certificate's d* or any lower one."""
    function = certificate.function
    critical = certificate.critical
    schur_factor = prove_schur_factor(field, certificate.rest)
    if isinstance(schur_factor, Outcome):
        return schur_factor
    split = split_core(field, certificate)
    if split is None:
        return Outcome(Result.UNDECIDED, "the region near the equilibrium is not proved to lie in the core")
    network = Lyapunov.of_network(
        quadratic=function.quadratic[np.ix_(critical, critical)],
        linear=function.linear[critical],
        weights=function.weights[:, critical],
        bias=function.bias,
        output=function.output,
    )
    core_level = certificate.core.d_star  # ℓ
    near_rate = Interval.of(certificate.rest_decay) * core_level / (2 * split.kappa)  # εℓ/2κ
    floor = Interval.of(certificate.d_star) * HEADROOM - certificate.rest_level
    claim = Claim(
        function=network,
        lower=certificate.lower[critical],
        upper=certificate.upper[critical],
        core_matrix=split.near_matrix,
        core_level=core_level / 2,
        core_rate=float(near_rate.lower),
        floor=float(floor.upper),
        schur_factor=schur_factor,
    )
    return problem_of(_critical_field(field, critical), claim)
