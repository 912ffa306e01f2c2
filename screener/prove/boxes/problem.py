"""What the branch and bound works on: plain arrays, and allowances for rounding.

**Rounding.** Each bound that the kernels compute is a sum of products of the data, of a box's centre and radii
and of sin, cos and tanh values, passed through |·|, min and max, none of which enlarges an error. Its
*majorant* is the same expression with every term made positive and every such value replaced by 1. If no term
meets more than K roundings, and holds at most six such values that are each within η of the truth, the computed
bound is within 2(K·2⁻⁵³ + 6η) majorants of the exact one.

With X the largest |x| in the domain, A = (1 + X_p/E_p)(1 + X_q/E_q), and s ≥ 1 the largest radius of any argument
of sin or tanh on the box, adding up the terms in `taylor.py` gives the majorants

    of ∇V:  s⁴G,  G = 2|P|X + |q| + 38|w|ᵀ|W|        of V:  s⁴(Xᵀ|P|X + |q|·X + 14Σ|w|)
    of f:   s³F,  F = |L|X + 5ΣA(|sine| + |cosine|)   of V̇:  s⁷G·F

A burden adds the squares of |R|·(G, X, 4, 4) to G·F.

The kernels use the midpoints of the field's coefficients. If that moves f by at most Δ, it moves V̇ by G·Δ.
"""

from typing import NamedTuple

import numpy as np

from screener.arrays import Floats, Ints
from screener.certificate.lyapunov import Lyapunov
from screener.prove.arithmetic.elementary import ERROR, LARGEST_ARGUMENT, enclose
from screener.prove.arithmetic.interval import Interval
from screener.prove.field import Field, amplitudes, majorant, midpoint_error

MAX_STATES = 8
MAX_COUPLINGS = 128
TICKS = 2**30  # a box's corners lie on a grid of so many steps across the domain

_UNIT_ROUNDOFF = 2.0**-53
_LARGEST = 2.0**40  # with no input above this, nothing overflows
_UNDERFLOW = 2.0**-400


class Setting(NamedTuple):
    """What is to be shown of V, besides its level. The defaults are those of a network on all of a model's states."""

    function: Lyapunov
    lower: Floats
    upper: Floats
    core: Floats  # a point is harmless if xᵀ core x < core_level and its rate is below core_rate
    core_level: float
    core_rate: float = np.inf
    floor: float = -np.inf  # V must exceed this everywhere
    # R (m, 2n + 2): the *rate* is V̇ + |Rψ|², with ψ = (∇V, x, sin z, 1 − cos z) and z that of the first coupling
    burden: Floats | None = None


class Problem(NamedTuple):
    """One certificate on one field."""

    # V
    quadratic: Floats
    linear: Floats
    weights: Floats
    bias: Floats
    output: Floats
    offset: float  # −output·tanh(bias)
    # f
    rates: Floats
    angles: Ints
    voltages: Ints
    per_unit: Floats  # (n + 1,): 1/nominal, and 0 at the spare index
    rows: Ints
    sine: Floats
    cosine: Floats
    amplitude: Floats  # at least hypot(sine, cosine)
    # see Setting
    core: Floats
    core_level: float
    core_rate: float
    floor: float
    burden: Floats
    # the grid: a tick t is at lower + t·step, give or take pad
    lower: Floats
    step: Floats
    pad: Floats
    # allowances for rounding, to be multiplied by s⁴ and s⁷
    value_slack: float
    rate_slack: float


def _slacks(field: Field, function: Lyapunov, burden: Floats, extent: Floats, argument: float) -> tuple[float, float]:
    """The allowances for V and V̇, where no argument of sin or tanh exceeds `argument`."""
    size, output = field.states, np.abs(function.output)
    roundings = 2 * function.units + 10 * len(field.angles) + 2 * size**2 + 200
    inexact = ERROR * (1 + argument / 32) + 2 * (size + 1) * _UNIT_ROUNDOFF * argument
    relative = 2 * (roundings * _UNIT_ROUNDOFF + 6 * inexact)
    spread = np.abs(function.quadratic) @ extent
    gradient = 2 * spread + np.abs(function.linear) + 38 * output @ np.abs(function.weights)
    value = (spread + np.abs(function.linear)) @ extent + 14 * output.sum()
    rates, moved = majorant(field, extent), midpoint_error(field, extent)
    rate = gradient @ rates + ((np.abs(burden) @ np.concatenate([gradient, extent, [4, 4]])) ** 2).sum()
    return float(relative * value + _UNDERFLOW), float(relative * rate + 2 * gradient @ moved + _UNDERFLOW)


def problem_of(field: Field, setting: Setting) -> Problem | None:
    """The problem, or None if it is too large in size or in magnitude for the kernels."""
    function = setting.function
    burden = np.zeros((0, 2 * field.states + 2)) if setting.burden is None else setting.burden
    pad = 2.0**-48 * np.maximum(-setting.lower, setting.upper) + _UNDERFLOW
    extent = np.maximum(-setting.lower, setting.upper) + 4 * pad
    argument = np.append(np.abs(function.bias) + np.abs(function.weights) @ extent, 2 * extent).max()
    per_unit = np.append(1 / field.nominal[:-1], 0.0)
    data = (function.quadratic, function.linear, function.weights, function.output, setting.core, burden, per_unit)
    moderate = all((np.abs(a) <= _LARGEST).all() for a in (*data, field.linear.mid, field.sine.mid, field.cosine.mid))
    fits = field.states <= MAX_STATES and len(field.angles) <= MAX_COUPLINGS and function.units <= 2**16
    if not (moderate and fits and argument < LARGEST_ARGUMENT / 2):
        return None
    offset = -(enclose(Interval.of(function.bias))[2] @ function.output)
    value_slack, rate_slack = _slacks(field, function, burden, extent, float(argument))
    core_slack = 2.0**-40 * (extent @ np.abs(setting.core) @ extent + setting.core_level) + _UNDERFLOW
    arrays = np.ascontiguousarray
    return Problem(
        quadratic=arrays(function.quadratic),
        linear=arrays(function.linear),
        weights=arrays(function.weights),
        bias=arrays(function.bias),
        output=arrays(function.output),
        offset=float(offset.mid),
        rates=arrays(field.linear.mid),
        angles=arrays(field.angles),
        voltages=arrays(field.voltages),
        per_unit=per_unit,
        rows=arrays(field.rows),
        sine=arrays(field.sine.mid),
        cosine=arrays(field.cosine.mid),
        amplitude=amplitudes(field),
        core=arrays(setting.core),
        core_level=float(setting.core_level - core_slack),
        core_rate=float(setting.core_rate),
        floor=float(setting.floor),
        burden=arrays(burden),
        lower=arrays(setting.lower),
        step=(setting.upper - setting.lower) / TICKS,
        pad=pad,
        value_slack=value_slack + 2 * float(offset.rad),
        rate_slack=rate_slack,
    )
