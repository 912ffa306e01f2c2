"""The queries with which dReal confirms an ellipsoid xᵀPx ≤ d*·HEADROOM around the equilibrium.

A query asks for a point at which all its terms are at least zero, and dReal must find that there is none. For few
states the queries give the whole claim, without the built-in prover's matrix inequality: the ellipsoid lies within a
box, and V > 0 and V̇ < 0 on it, except at the origin. V̇ tends to zero there, which dReal cannot tell from a
counterexample, so an *inner box* around the origin gets queries of its own.

A *relaxed* query checks more than the certificate claims, so a solution of it refutes nothing.
"""

import itertools
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from screener.arrays import Floats
from screener.certificate.lyapunov import HEADROOM, Certificate, SectorCertificate
from screener.dynamics.model import ANGLE, VOLTAGE, Model
from screener.dynamics.slopes import COSINE_REACH, SINE_REACH, greatest_cosine_slope, least_sine_slope
from screener.prove.smt import formulas
from screener.prove.smt.query import Query, unknowns
from screener.prove.smt.terms import ZERO, Term

_BOX_OVER_DOMAIN = 1.05  # the stored domain touches the ellipsoid, so dReal is given a slightly larger box
_LARGEST_SAG = 0.999  # of a magnitude at the equilibrium; it keeps every magnitude in that box positive
_INNER_REACH = 0.05  # of the inner box, in radians and in relative magnitude

# These widen the ranges of the slopes near the origin, for the rounding in computing them.
_ANGLE_ROUND_UP = 1.001
_SLOPE_ROUND_DOWN = 1e-15

_SLOPE_TOLERANCE = 1e-3  # to which dReal confirms the slopes that the matrix inequality uses
_LEAST_REACH_RAD = 0.1


def below_level(certificate: Certificate, x: Sequence[Term]) -> Term:
    """A term that is at least zero where V(x) ≤ d*·HEADROOM."""
    return Term.of(certificate.d_star) * HEADROOM - formulas.value(certificate.function, x)


def _near_origin(model: Model, certificate: SectorCertificate, inner: Floats) -> list[Query]:
    """The queries for V > 0 and V̇ < 0 in the inner box ±`inner`, without the origin.

    Write x = r·s, with s on a face of that box and 0 < r ≤ 1. Then V/r² is V at s. And V̇/r² is V̇ at s, with

        ab·sin z      replaced by  ab·z·σ,
        1 − ab·cos z  replaced by  ab·z·γ − α(1 + rβ/2) − β(1 + rα/2).

    Here z is a pair of terminals' angle difference at s, α and β are their relative changes of magnitude at s, and ab
    is the product of their relative magnitudes at x. σ = sin(rz)/rz and γ = (1 − cos rz)/rz become variables. If
    |z| ≤ u in the box, then 1 − u²/6 ≤ σ ≤ 1 and |γ| ≤ u/2.

    The variables are s over `inner`, then r, then σ and γ of each pair.
    """
    n = model.state_count
    all_pairs = itertools.combinations(range(len(model.admittance)), 2)
    pairs = [(k, j) for k, j in all_pairs if k < len(model.microgrids)]
    variables = unknowns(n + 1 + 2 * len(pairs))
    s = [scaled * extent for scaled, extent in zip(variables[:n], inner, strict=True)]
    r = variables[n]
    sigmas = dict(zip(pairs, variables[n + 1 :: 2], strict=True))
    gammas = dict(zip(pairs, variables[n + 2 :: 2], strict=True))
    at_s = formulas.TerminalDeviations(model, s)
    at_x = formulas.TerminalDeviations(model, [r * each for each in s])

    def replaced_waves(k: int, j: int) -> formulas.Waves:
        from_alpha = at_s.relative_voltage[k] * (at_x.relative_voltage[j] / 2.0 + 1.0)
        from_beta = at_s.relative_voltage[j] * (at_x.relative_voltage[k] / 2.0 + 1.0)
        from_magnitudes = from_alpha + from_beta
        if k == j:
            return formulas.Waves(ZERO, ZERO - from_magnitudes)
        pair = (min(k, j), max(k, j))
        sign = 1.0 if k < j else -1.0  # exchanging the terminals changes the sign of z, and so of γ
        ab_z = at_x.times_magnitudes(k, j, at_s.angle[k] - at_s.angle[j])
        return formulas.Waves(ab_z * sigmas[pair], ab_z * gammas[pair] * sign - from_magnitudes)

    bounds = [(-1.0, 1.0)] * n + [(0.0, 1.0)]
    # `layout.index[ANGLE]` gives the position in x of each terminal's angle, or n if that angle is no state.
    angle_reach = np.append(inner, 0)[model.layout.index[ANGLE]]  # of each terminal
    for k, j in pairs:
        u = _ANGLE_ROUND_UP * (angle_reach[k] + angle_reach[j])
        bounds.append((1 - u * u / 6 - _SLOPE_ROUND_DOWN, 1.0))
        bounds.append((-u / 2, u / 2))
    lower, upper = np.array(bounds).T

    # dReal's precision is absolute, so V and V̇ are scaled to about 1.
    function = certificate.function
    scale = 1 / float(inner @ np.abs(function.quadratic) @ inner)
    not_positive = Query("positive", (formulas.value(function, s) * -scale,), lower[:n], upper[:n])
    rate = formulas.rate_of_value(model, function, s, replaced_waves)
    not_falling = Query("origin", (rate * scale,), lower, upper, relaxed=True)
    return not_positive.on_faces(n) + not_falling.on_faces(n)


def _outside_inner_box(query: Query, inner: Floats) -> list[Query]:
    """A query on a box around the origin, as queries on slabs that cover all of that box but ±`inner`."""
    slabs = []
    rest = query
    for index, (near, far) in enumerate(zip(inner, query.upper, strict=True)):
        slabs.append(replace(rest.within(index, -far, -near), name=f"{query.name}-{index}-lower"))
        slabs.append(replace(rest.within(index, near, far), name=f"{query.name}-{index}-upper"))
        rest = rest.within(index, -near, near)
    return slabs


def ellipsoid_queries(model: Model, certificate: SectorCertificate) -> list[Query]:
    """The queries for an ellipsoid's whole claim."""
    # For each state, `layout.quantity` is its kind (angle, ω or magnitude), and `layout.owner` is its microgrid.
    quantity = model.layout.quantity
    nominal_pu = model.voltage_pu[model.layout.owner]
    extent = _BOX_OVER_DOMAIN * np.maximum(-certificate.lower, certificate.upper)
    extent = np.where(quantity == VOLTAGE, np.minimum(extent, _LARGEST_SAG * nominal_pu), extent)

    # The inner box has the same shape, and is at most half as large. The dynamics are linear in ω, so ω sets no limit.
    nonlinear_reach = np.select([quantity == ANGLE, quantity == VOLTAGE], [extent, extent / nominal_pu], default=0.0)
    inner = extent * _INNER_REACH / max(nonlinear_reach.max(), 2 * _INNER_REACH)

    x = unknowns(model.state_count)
    in_ellipsoid = below_level(certificate, x)
    rate = formulas.rate_of_value(model, certificate.function, x)
    not_falling = _outside_inner_box(Query("decrease", (in_ellipsoid, rate), -extent, extent), inner)
    leaves_box = Query("face", (in_ellipsoid,), -extent, extent, relaxed=True).on_faces(model.state_count)
    # The queries that can refute come first, because the first that fails stops the rest.
    return not_falling + leaves_box + _near_origin(model, certificate, inner)


def slope_queries(model: Model, certificate: SectorCertificate) -> list[Query]:
    """The queries that confirm the bounds of sin(z)/z and (1 − cos z)/z, up to the domain's widest angle difference."""
    extent = np.maximum(-certificate.lower, certificate.upper)
    angle_extents = np.where(model.layout.quantity == ANGLE, extent, 0.0)
    reach = max(float(np.sort(angle_extents)[-2:].sum()), _LEAST_REACH_RAD)
    least_slope = least_sine_slope(min(reach, SINE_REACH)) - _SLOPE_TOLERANCE
    greatest_slope = greatest_cosine_slope(min(reach, COSINE_REACH)) + _SLOPE_TOLERANCE
    (z,) = unknowns(1)
    lower = np.array([reach / 1000])  # at z = 0 both terms are zero, which would count as a counterexample
    upper = np.array([reach])
    return [
        Query("sine-sector", (z * least_slope - z.sin(),), lower, upper, relaxed=True),
        Query("cosine-sector", (1.0 - z.cos() - z * greatest_slope,), lower, upper, relaxed=True),
    ]
