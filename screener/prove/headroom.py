"""The check that rounding in a reader's arithmetic cannot certify a state outside the proved region.

A *reader* is any program that looks a measurement up in the table. It subtracts the equilibrium to get the state x,
and tests lower < x < upper and V(x) < d*, all in double precision. Every proof is made for the slightly higher level
d*·HEADROOM. This module checks that the reader's errors, anywhere in the domain, stay below half of that gap.

With u = x − centre, V = offset + uᵀPu + q·u + w·[tanh(Wu + b) − tanh b]. In the code, P, q, W, b and w are the
function's `quadratic`, `linear`, `weights`, `bias` and `output`. This u is not the unit roundoff.
"""

import numpy as np

from screener.arrays import Floats
from screener.certificate.lyapunov import HEADROOM, Certificate, Lyapunov, SectorCertificate
from screener.prove.arithmetic.definite import prove_definite, why_not_definite
from screener.prove.arithmetic.interval import UNIT_ROUNDOFF, Interval, upper_root
from screener.prove.field import VectorField
from screener.prove.outcome import Outcome, Result

# The reader's errors in V, as shares of the sum of the sizes of V's terms.
_TANH_ERROR = 2.0**-40  # assumed of the reader's tanh; maths libraries are thousands of times better
_FIXED_ROUNDINGS = 2**13 * UNIT_ROUNDOFF  # for the dozen operations whose number does not grow with the network
# A product and an addition. Successive errors compound, and the doubling makes their plain sum a bound all the same.
_PER_TERM_SUMMED = 4 * UNIT_ROUNDOFF

# The reader's error in u = ((measured − reference) − equilibrium) − centre, in the order that the table's format
# prescribes. The three subtractions round, and so does the stored equilibrium. Each errs by one roundoff of its result,
# which is at most |u| + |centre| + the size of the equilibrium's angle from the reference microgrid's, if there is
# one (`field.relative_angle_rad`). The second factor 4 is to spare.
_STATE_ERROR = 4 * 4 * UNIT_ROUNDOFF

# The true state may lie just outside the domain. Within a quarter of the domain's size, V is less than twice as steep.
_LARGEST_OVERSHOOT = 0.25
_STEEPER_OUTSIDE = 2


def proof_level(d_star: float) -> float:
    """The level for which a certificate is proved: d*·HEADROOM, rounded up."""
    return float((Interval.of(d_star) * HEADROOM).upper)


def gradient_bound(function: Lyapunov, extent: Floats) -> Floats:
    """A bound (n,) of each entry of ∇V where |u| ≤ extent: 2|P|·extent + |q| + |w|ᵀ|W|."""
    of_quadratic = 2 * np.abs(function.quadratic) @ extent
    of_units = np.abs(function.output) @ np.abs(function.weights)
    return np.asarray(of_quadratic + np.abs(function.linear) + of_units)


def evaluation_error(function: Lyapunov, extent: Floats) -> float:
    """A bound of the reader's error in computing V at a given state with |u| ≤ extent."""
    varying_terms = gradient_bound(function, extent) @ extent
    tanh_terms = np.abs(function.output) @ (2 + np.abs(function.bias))  # two values of tanh, and b in an argument
    all_terms = varying_terms + tanh_terms + function.offset
    terms_summed = 2 * len(extent) + function.units  # uᵀPu is a sum of sums
    return float((_TANH_ERROR + _FIXED_ROUNDINGS + _PER_TERM_SUMMED * terms_summed) * all_terms)


def state_error(field: VectorField, function: Lyapunov, extent: Floats) -> Floats:
    """A bound (n,) of how far the u that a reader computes from a measurement is from the true one."""
    return _STATE_ERROR * (extent + np.abs(function.centre) + field.relative_angle_rad)


def _extent_to_check(certificate: Certificate) -> Floats | Outcome:
    """A bound of |u| over the states at which the certificate's headroom is relied on.

    That is its domain, and for an ellipsoid around the equilibrium also the whole ellipsoid, even if the stored domain
    is smaller. Such an ellipsoid may be another certificate's core. Where that certificate's domain ends inside the
    core, rounding can carry a state across the end, and only the core's headroom then holds the state. That state is
    within its rounding error of the core. The error depends only on the state's size, so the core's bound of it
    applies.
    """
    function = certificate.function
    domain = np.maximum(function.centre - certificate.lower, certificate.upper - function.centre)
    if not isinstance(certificate, SectorCertificate):
        return domain
    definiteness = prove_definite(Interval.of(function.quadratic))
    if definiteness is None:
        return why_not_definite(Interval.of(function.quadratic), "the quadratic's positivity")
    shape = definiteness.ellipsoid_shape(certificate.d_star)  # X, for which the ellipsoid has x_i² ≤ X_ii
    ellipsoid = upper_root(shape[np.diag_indices(len(domain))])
    return np.maximum(domain, ellipsoid)


def headroom_objection(field: VectorField, certificate: Certificate) -> Outcome | None:
    """None if a reader's rounding is covered by the headroom of a well-formed certificate, and else why it is not."""
    extent = _extent_to_check(certificate)
    if isinstance(extent, Outcome):
        return extent
    function = certificate.function
    error_in_state = state_error(field, function, extent)
    error_through_state = _STEEPER_OUTSIDE * gradient_bound(function, extent) @ error_in_state
    error_in_value = evaluation_error(function, extent) + error_through_state
    half_the_headroom = (HEADROOM - 1) * certificate.d_star / 2
    stays_near_domain = (error_in_state < _LARGEST_OVERSHOOT * extent).all()
    if error_in_value < half_the_headroom and stays_near_domain:
        return None
    return Outcome(Result.UNDECIDED, "rounding in V could exceed the headroom of d*")
