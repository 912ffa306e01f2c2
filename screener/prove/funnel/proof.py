"""The proof of a *funnel*: a small ellipsoid far from the equilibrium, all of whose states flow into a proved core.

The *core* is an ellipsoid around the equilibrium with a proof of its own. `flow` encloses the funnel's whole image
under the dynamics, step by step, in sets c + e where e lies in the ellipsoid of a matrix X. The proof ends when such a
set lies inside the core. It takes any number of states, and bounds every truncation and rounding.
"""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np

from screener.arrays import Floats
from screener.certificate.lyapunov import HEADROOM, FunnelCertificate, SectorCertificate
from screener.prove import midpoints
from screener.prove.arithmetic.definite import prove_definite, why_not_definite
from screener.prove.arithmetic.interval import Interval
from screener.prove.field import VectorField
from screener.prove.funnel.flow import FlowProblem, StateSet, follow
from screener.prove.funnel.limited_flow import follow_limited, fresh_memory, limited_field
from screener.prove.funnel.rounding import EPSILON, FARTHEST_ANGLE_RAD, MAX_STATES, UNDERFLOW
from screener.prove.limited.network import NO_UNIQUE_SOLUTION
from screener.prove.outcome import Outcome, Result

MAX_STEPS = 40_000
_STEPS_BETWEEN_CHECKS = 25

# An early error is amplified all the way, and a late one hardly at all. So the steps lengthen, up to a limit.
# The *stride* is the most that the set's centre should move in one step, as a share of the set's size.
_FIRST_STRIDE = 0.25
_STEPS_TO_DOUBLE_STRIDE = 400
_MOST_STRIDE_GROWTH = 3.0

_START_ENLARGEMENT = 1.001  # leaves room for the proof that the first set holds the funnel
_LEAST_RATE = 1e-9  # per second; keeps a state with no coupling and no damping from dividing by zero

# Takes a set of states and a number of steps, and gives the set after them with the time that has passed.
FlowKernel = Callable[[FlowProblem, StateSet, int], tuple[StateSet, float]]


class NaturalScale(NamedTuple):
    """Rough sizes of an island's dynamics. They steer the steps, and no proof depends on them."""

    factors: Floats  # (n,): turn each ω into the swing of angle that it is worth; 1 for the other states
    fastest_rate: float  # per second


def natural_scale(field: VectorField) -> NaturalScale:
    """Estimate how fast each state can change, from its damping and the strength of its couplings."""
    amplitudes = midpoints.midpoints_of(field).amplitude
    # Sum the couplings' amplitudes by the state whose rate they enter. The last sum, for no state, is dropped.
    stiffness = np.bincount(field.rate_rows.ravel(), amplitudes.ravel(), field.state_count + 1)[:-1]
    damping = np.abs(np.diag(field.linear.midpoint))
    # An ω and its angle swing at the root of their stiffness. Any other state relaxes at its stiffness itself.
    rates = np.where(field.is_omega, np.sqrt(stiffness), stiffness) + damping + _LEAST_RATE
    return NaturalScale(np.where(field.is_omega, 1 / rates, 1.0), float(rates.max()))


def flow_problem(field: VectorField) -> FlowProblem | None:
    """The field as the kernels take it, or None if it is too large for their allowances for rounding."""
    scale = natural_scale(field)
    # A magnitude deviates by less than its own value at the equilibrium, `nominal`, and so stays positive.
    extent = np.where(field.is_voltage, field.nominal[:-1], FARTHEST_ANGLE_RAD / scale.factors)
    field_midpoints = midpoints.midpoints_of(field)
    if max(field.state_count, field.terminals) > MAX_STATES or not midpoints.fit_for_kernels(field_midpoints, extent):
        return None
    # f(m) + J(x − m) has terms in m, which is within the extent, and in x − m, which is within twice that.
    majorant = midpoints.rate_majorant(field, 3 * extent)
    field_error = EPSILON * majorant + 2 * midpoints.midpoint_error(field, extent) + UNDERFLOW
    return FlowProblem(
        field=field_midpoints,
        extent=np.append(extent, 0.0),
        rate_majorant=np.append(majorant, 0.0),
        field_error=np.append(field_error, 0.0),
        scale=scale.factors,
        fastest_rate=scale.fastest_rate,
        stride=_FIRST_STRIDE,
    )


def starting_set(certificate: FunnelCertificate) -> StateSet | Outcome:
    """A set that is proved to hold every state with V ≤ d*·HEADROOM, where V = offset + (x − c)ᵀP(x − c)."""
    function = certificate.function
    definiteness = prove_definite(Interval.of(function.quadratic))
    if definiteness is None:
        return why_not_definite(Interval.of(function.quadratic), "the quadratic's positivity")
    # An interval's `magnitude` bounds its absolute value from above.
    level = float((Interval.of(certificate.d_star) * HEADROOM - function.offset).magnitude)
    needed = definiteness.ellipsoid_shape(level)
    shape = _START_ENLARGEMENT / 2 * (needed.midpoint + needed.midpoint.T)
    if prove_definite(shape - needed) is None:
        return Outcome(Result.UNDECIDED, "the ellipsoid is too thin to be enclosed")
    spare_index = (0, 1)  # the kernels' arrays have one more entry, of zero
    centre = np.pad(function.centre, spare_index)
    return StateSet(centre, np.pad(shape, spare_index), velocity=np.zeros(len(centre)))


def lies_in_core(core: SectorCertificate, states: StateSet) -> bool:
    """Whether the whole set is proved to lie in the core xᵀMx < d*.

    In the norm √(xᵀMx), the offset e from the set's centre c is at most √trace(MX) long. So it is enough that
    √(cᵀMc) + √trace(MX) < √d*.
    """
    matrix = core.function.quadratic
    centre = states.centre[:-1]
    if not centre @ matrix @ centre < core.d_star:  # this only saves time
        return False
    ones = np.ones(len(centre))
    centre_squared = centre @ (Interval.of(matrix) @ centre)
    trace = ones @ ((Interval.of(matrix) * states.shape[:-1, :-1]) @ ones)
    farthest = np.sqrt(centre_squared.magnitude) + np.sqrt(trace.magnitude)
    return bool(farthest**2 * midpoints.ROUND_UP < core.d_star)


def _flow_kernel(field: VectorField) -> FlowKernel | Outcome:
    """The kernel that follows one set of states under this field, or why there is none."""
    if field.limited is None:
        return follow
    if not (field.limited.safe_current_pu > 0).all():
        return Outcome(Result.UNDECIDED, NO_UNIQUE_SOLUTION)
    limited = limited_field(field, field.limited)
    if limited is None:
        return Outcome(Result.UNDECIDED, "the model is too large for its flow to be enclosed")
    return partial(follow_limited, limited, fresh_memory(limited))


def prove_funnel(field: VectorField, certificate: FunnelCertificate) -> Outcome:
    """Prove that every state with V ≤ d*·HEADROOM reaches the certificate's core."""
    problem = flow_problem(field)
    if problem is None:
        return Outcome(Result.UNDECIDED, "the model is too large for its flow to be enclosed")
    if not field.voltages_positive_above(certificate.lower):
        return Outcome(Result.REFUTED, "the domain holds a voltage that is not positive")
    start = starting_set(certificate)
    if isinstance(start, Outcome):
        return start
    advance = _flow_kernel(field)
    if isinstance(advance, Outcome):
        return advance
    states = start
    for steps_done in range(0, MAX_STEPS, _STEPS_BETWEEN_CHECKS):
        if lies_in_core(certificate.core, states):
            return Outcome(Result.PROVED, boxes=steps_done)
        stride = _FIRST_STRIDE * min(1 + steps_done / _STEPS_TO_DOUBLE_STRIDE, _MOST_STRIDE_GROWTH)
        states, elapsed_s = advance(problem._replace(stride=stride), states, _STEPS_BETWEEN_CHECKS)
        if not elapsed_s > 0:  # it is NaN if the bounds of a step could not be confirmed
            return Outcome(Result.UNDECIDED, "the enclosure of its flow grows without bound", steps_done)
    return Outcome(Result.UNDECIDED, "its flow does not reach the core within the budget of steps", MAX_STEPS)
