"""The proof that a small ellipsoid far from the equilibrium flows into a proved core, for any number of states.

The ellipsoid's whole image under the flow is enclosed step by step (`flow.py`) until it lies inside the core.
"""

import numpy as np

from screener.arrays import Floats
from screener.certificate.lyapunov import HEADROOM, FunnelCertificate, SectorCertificate
from screener.prove.arithmetic.definite import failure_of, prove_definite
from screener.prove.arithmetic.interval import Interval
from screener.prove.field import Field, amplitudes, majorant, midpoint_error
from screener.prove.funnel.flow import EPSILON, Flow, follow
from screener.prove.outcome import Outcome, Result

MAX_STEPS = 40_000
MAX_STATES = 1000  # so that no sum has more terms than EPSILON allows for

_STEPS_BETWEEN_CHECKS = 25
_STEPS_TO_DOUBLE = 400
_LONGEST_STRIDE = 3.0
_FARTHEST_RAD = 256.0
_LARGEST = 2.0**40  # with no input above this, nothing overflows


def natural_scale(field: Field) -> tuple[Floats, float]:
    """Factors that turn each ω into the angle that it is worth, and about the fastest rate of the dynamics."""
    pull = np.bincount(field.rows.ravel(), amplitudes(field).ravel(), field.states + 1)[:-1]
    damping = np.abs(np.diag(field.linear.mid))
    rate = np.where(field.is_omega, np.sqrt(pull), pull) + damping + 1e-9
    return np.where(field.is_omega, 1 / rate, 1.0), float(rate.max())


def flow_of(field: Field) -> Flow | None:
    """The field as the kernel takes it, or None if it is too large."""
    scale, fastest = natural_scale(field)
    extent = np.where(field.is_voltage, field.nominal[:-1], _FARTHEST_RAD / scale)
    per_unit = np.append(1 / field.nominal[:-1], 0.0)
    data = (field.linear.mid, field.sine.mid, field.cosine.mid, extent, per_unit)
    if max(field.states, field.terminals) > MAX_STATES or not all((np.abs(a) <= _LARGEST).all() for a in data):
        return None
    size, arrays = majorant(field, 3 * extent), np.ascontiguousarray
    return Flow(
        rates=arrays(field.linear.mid),
        angles=arrays(field.angles),
        voltages=arrays(field.voltages),
        per_unit=per_unit,
        rows=arrays(field.rows),
        sine=arrays(field.sine.mid),
        cosine=arrays(field.cosine.mid),
        amplitude=amplitudes(field),
        extent=extent,
        size=size,
        field_error=EPSILON * size + 2 * midpoint_error(field, extent) + 2.0**-200,
        scale=scale,
        fastest=fastest,
    )


def _inside(core: SectorCertificate, centre: Floats, shape: Floats) -> bool:
    """Whether √(cᵀPc) + √trace(PX) < √d*, which puts the whole set in the core."""
    matrix = core.function.quadratic
    if not centre @ matrix @ centre < core.d_star:
        return False
    ones = np.ones(len(centre))
    at_centre, around = centre @ (Interval.of(matrix) @ centre), ones @ ((Interval.of(matrix) * shape) @ ones)
    return bool((np.sqrt(at_centre.magnitude) + np.sqrt(around.magnitude)) ** 2 * (1 + 2.0**-40) < core.d_star)


def prove_funnel(field: Field, certificate: FunnelCertificate) -> Outcome:
    """Prove that every state with V ≤ d*·HEADROOM reaches the core. The core needs a proof of its own."""
    function, flow = certificate.function, flow_of(field)
    if flow is None:
        return Outcome(Result.UNDECIDED, "the model is too large for its flow to be enclosed")
    if not (certificate.lower > -field.nominal[:-1])[field.is_voltage].all():
        return Outcome(Result.REFUTED, "the domain holds a voltage that is not positive")
    whitening = prove_definite(Interval.of(function.quadratic))
    if whitening is None:
        return failure_of(Interval.of(function.quadratic), "the quadratic's positivity")
    level = float((Interval.of(certificate.d_star) * HEADROOM - function.offset).magnitude)
    least = (Interval.of(whitening.transform) @ whitening.transform.T) * level / whitening.floor
    start = 0.5005 * (least.mid + least.mid.T)
    if prove_definite(start - least) is None:
        return Outcome(Result.UNDECIDED, "the ellipsoid is too thin to be enclosed")
    centre, shape, velocity = np.pad(function.centre, (0, 1)), np.pad(start, (0, 1)), np.zeros(field.states + 1)
    for steps in range(0, MAX_STEPS, _STEPS_BETWEEN_CHECKS):
        if _inside(certificate.core, centre[:-1], shape[:-1, :-1]):
            return Outcome(Result.PROVED, boxes=steps)
        # An early error is amplified all the way, and a late one hardly at all, so the steps may lengthen.
        paced = flow._replace(stride=flow.stride * min(1 + steps / _STEPS_TO_DOUBLE, _LONGEST_STRIDE))
        if not follow(paced, centre, shape, velocity, _STEPS_BETWEEN_CHECKS) > 0:
            return Outcome(Result.UNDECIDED, "the enclosure of its flow grows without bound", steps)
    return Outcome(Result.UNDECIDED, "its flow does not reach the core within the budget of steps", MAX_STEPS)
