"""Enclosing the flow of an ellipsoid, one short step at a time.

A set is c + e with e in the ellipsoid of X, so that |l·e| ≤ √(lᵀXl) for every l, and |e| ≤ σ = √diag X. For one step
of length h, linearise at a point m near the centre's half-way position:

    x′ = v + J(x − c) + r,    v = f(m) + J(c − m) + shift,    |r| ≤ R while x stays near m.

**While the step lasts.** Let d = x − c − e − sv, with e the start's offset, so that d′ = Je + J(sv + d) + r. Suppose
that bounds R hold wherever |d| ≤ hW, and that |J|σ + h|J|(|v| + W) + R < W. Then |d′| < W for as long as |d| ≤ sW, and
so throughout. The code takes v without its shift here, and R larger by as much.

**At its end.** With |x′| ≤ S, putting the integral equation into itself twice gives

    x(h) = c + hv + h²Jv/2 + (I + hJ + h²J²/2)e ± w,    w = hR + h²|J|R/2 + h³|J||J|S/6.

For any q > 0, Cauchy and Schwarz put an ellipsoid Y plus the box ±w within the ellipsoid (1 + Σq)(Y + diag(w²/q)).

**Rounding.** The computed f(m) and J are taken as exact, and their errors go into R through `Flow.field_error`. Sums
with terms of both signs err by less than EPSILON times the sum of the terms' sizes, which goes into R, w or X. Sums of
positive terms are multiplied by LOOSE. The computed J, c, h and q are exact by definition.
"""

from typing import NamedTuple

import numpy as np

from screener.arrays import Floats, Ints
from screener.jit import compiled, helper
from screener.prove.arithmetic.elementary import sin_cos
from screener.prove.arithmetic.simd import WIDTH, read_row, write_row

EPSILON = 2.0**-36  # 2¹⁷ roundings, and sin and cos of up to 2¹⁰ rad
LOOSE = 1 + 2.0**-30

_TINY = 2.0**-200
_FASTEST = 0.1  # h times the fastest rate


class Flow(NamedTuple):
    """A field's midpoints, as in `problem.Problem`, and what steers the steps."""

    rates: Floats
    angles: Ints
    voltages: Ints
    per_unit: Floats
    rows: Ints
    sine: Floats
    cosine: Floats
    amplitude: Floats
    extent: Floats  # (n,): every bound assumes |x| ≤ extent, which each step checks
    size: Floats  # (n,): the majorant of f there
    field_error: Floats  # (n,): of the computed f(m) + J·u, for |m| and |m + u| within the extent and |z(u)| ≤ 1
    scale: Floats  # (n,): makes the states comparable; any positive values are sound
    fastest: float  # about the largest eigenvalue in size
    stride: float = 0.25  # the centre's move in one step, over the set's size


class _Linear(NamedTuple):
    """The field at m."""

    value: Floats  # (n + 1,)
    jacobian: Floats  # (n + 1, n + 1)
    waves: Floats  # (e, r): sine·sin z − cosine·cos z


@helper
def _linearise(flow: Flow, point: Floats) -> _Linear:
    n, couplings = len(flow.extent), len(flow.angles)
    sines, cosines = np.zeros((couplings // WIDTH + 1, WIDTH)), np.zeros((couplings // WIDTH + 1, WIDTH))
    for e in range(couplings):
        sines[e // WIDTH, e % WIDTH] = point[flow.angles[e, 0]] - point[flow.angles[e, 1]]
    for row in range(len(sines)):
        sine, cosine = sin_cos(read_row(sines, row))
        write_row(sines, row, sine)
        write_row(cosines, row, cosine)
    value, jacobian, waves = np.zeros(n + 1), np.zeros((n + 1, n + 1)), np.empty(flow.rows.shape)
    for i in range(n):
        for k in range(n):
            jacobian[i, k] = flow.rates[i, k]
            value[i] += flow.rates[i, k] * point[k]
    for e in range(couplings):
        p, q = flow.voltages[e, 0], flow.voltages[e, 1]
        a, b = 1 + point[p] * flow.per_unit[p], 1 + point[q] * flow.per_unit[q]
        sine, cosine = sines[e // WIDTH, e % WIDTH], cosines[e // WIDTH, e % WIDTH]
        for entry in range(flow.rows.shape[1]):
            i, of_sine, of_cosine = flow.rows[e, entry], flow.sine[e, entry], flow.cosine[e, entry]
            waves[e, entry] = wave = of_sine * sine - of_cosine * cosine
            turn = a * b * (of_sine * cosine + of_cosine * sine)
            value[i] += a * b * wave + of_cosine
            jacobian[i, flow.angles[e, 0]] += turn
            jacobian[i, flow.angles[e, 1]] -= turn
            jacobian[i, p] += wave * b * flow.per_unit[p]
            jacobian[i, q] += wave * a * flow.per_unit[q]
    return _Linear(value, jacobian, waves)


@helper
def _times(matrix: Floats, vector: Floats) -> Floats:
    """matrix @ vector, with the spare index left at zero."""
    product = matrix @ vector
    product[-1] = 0.0
    return product


@helper
def _remainder(
    flow: Flow, point: Floats, waves: Floats, first: Floats, last: Floats, shape: Floats, spread: Floats, stray: Floats
) -> tuple[Floats, Floats]:
    """The middle and radius of f(x) − f(m) − J(x − m), for x − m within e ± `stray` of the line `first` to `last`.

    In the terms of `taylor.py`, it is −wave·m₀t²/2, which has one sign, and at most |m₂| + |m₁||t| + |m₀||t|³/6
    times the amplitude. The radius is infinite if some |t| may exceed 1.
    """
    middle, radius = np.zeros(len(point)), np.zeros(len(point))
    for e in range(len(flow.angles)):
        k, j, p, q = flow.angles[e, 0], flow.angles[e, 1], flow.voltages[e, 0], flow.voltages[e, 1]
        variance = shape[k, k] + shape[j, j] - 2 * shape[k, j] + EPSILON * (shape[k, k] + shape[j, j])
        reach = max(abs(first[k] - first[j]), abs(last[k] - last[j])) + np.sqrt(abs(variance)) + stray[k] + stray[j]
        reach = reach * LOOSE if reach < 0.99 else np.inf
        a, b = 1 + point[p] * flow.per_unit[p], 1 + point[q] * flow.per_unit[q]
        alpha = (max(abs(first[p]), abs(last[p])) + spread[p] + stray[p]) * flow.per_unit[p]
        beta = (max(abs(first[q]), abs(last[q])) + spread[q] + stray[q]) * flow.per_unit[q]
        rest = alpha * beta + (alpha * abs(b) + beta * abs(a) + 0.1667 * abs(a * b) * reach * reach) * reach
        for entry in range(flow.rows.shape[1]):
            i, half = flow.rows[e, entry], 0.25 * waves[e, entry] * a * b * reach * reach
            middle[i] -= half
            radius[i] += abs(half) + flow.amplitude[e, entry] * rest
    middle[-1] = radius[-1] = 0.0
    return middle, radius * LOOSE


@helper
def _widen(flow: Flow, shape: Floats, transition: Floats, spread: Floats, box: Floats) -> Floats:
    """An ellipsoid around transition·e ± box. The product errs by at most EPSILON·ttᵀ ⪯ n·EPSILON·diag(t²)."""
    n = len(flow.extent)
    moved, bound = transition @ shape @ transition.T, _times(np.abs(transition), spread)
    size = np.sqrt((np.abs(np.diag(moved)[:n]) * flow.scale**2).sum())
    shares = np.maximum(box[:n] * flow.scale / size, _TINY)
    growth = (1 + shares.sum()) * LOOSE
    widened = np.zeros_like(shape)
    for i in range(n):
        for k in range(i):
            widened[i, k] = widened[k, i] = growth * moved[i, k]
        added = box[i] ** 2 / shares[i] + n * EPSILON * bound[i] ** 2 + _TINY
        widened[i, i] = growth * (moved[i, i] + added * LOOSE)
    return widened


@helper
def _step(flow: Flow, centre: Floats, shape: Floats, velocity: Floats) -> tuple[float, Floats, Floats, Floats]:
    """The step's length, and the next centre, shape and velocity. The length is NaN if the bounds fail.

    All arrays have the spare index n, at which they are zero.
    """
    n, spread = len(flow.extent), np.sqrt(np.diag(shape)) * LOOSE
    extent, pace = np.append(flow.extent, 0.0), np.abs(velocity[:n] * flow.scale).max() + _TINY
    h = min(_FASTEST / flow.fastest, flow.stride * (spread[:n] * flow.scale).max() / pace)
    point = centre + 0.5 * h * velocity
    value, jacobian, waves = _linearise(flow, point)
    value[n], jacobian[n, :], jacobian[:, n] = 0.0, 0.0, 0.0
    sizes, first = np.abs(jacobian), centre - point
    velocity = value + _times(jacobian, first)
    largest = np.append(flow.size, 0.0) + 4 * _times(sizes, extent)
    floor, last = np.append(flow.field_error, 0.0) + EPSILON * largest, first + h * velocity
    steady = _times(sizes, spread + h * np.abs(velocity)) + floor
    bound, holds = 1.5 * steady, False
    shift = radius = floor
    for _ in range(6):
        stray = h * bound + EPSILON * extent
        shift, radius = _remainder(flow, point, waves, first, last, shape, spread, stray)
        needed = (steady + h * _times(sizes, bound) + np.abs(shift) + radius) * LOOSE
        farthest = np.abs(point) + np.maximum(np.abs(first), np.abs(last)) + spread + stray
        holds = (needed[:n] < bound[:n]).all() and (farthest[:n] * LOOSE < flow.extent).all()
        if holds:
            break
        bound = np.maximum(bound, 1.5 * needed)
    if not (holds and h > 0):
        return np.nan, centre, shape, velocity
    radius, speed = radius + floor, np.abs(velocity) + bound
    box = h * radius + h * h / 2 * _times(sizes, radius + h / 3 * _times(sizes, speed))
    velocity = velocity + shift
    largest = largest + speed
    box = (box + EPSILON * (2 * extent + h * largest + h * h * _times(sizes, largest))) * LOOSE
    transition = np.eye(n + 1) + h * jacobian + h * h / 2 * (jacobian @ jacobian)
    centre = centre + h * velocity + h * h / 2 * _times(jacobian, velocity)
    return h, centre, _widen(flow, shape, transition, spread, box), velocity


@compiled
def follow(flow: Flow, centre: Floats, shape: Floats, velocity: Floats, steps: int) -> float:
    """Advance the set in place by so many steps. Returns the time that passed, or NaN if the bounds fail."""
    elapsed = 0.0
    for _ in range(steps):
        h, next_centre, next_shape, next_velocity = _step(flow, centre, shape, velocity)
        if not h > 0:
            return np.nan
        for i in range(len(centre)):
            centre[i], velocity[i] = next_centre[i], next_velocity[i]
            for k in range(len(centre)):
                shape[i, k] = next_shape[i, k]
        elapsed += h
    return elapsed
