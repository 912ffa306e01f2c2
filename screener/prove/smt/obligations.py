"""A certificate's proof as queries. The arguments are those of `prove/boxes.py` and `prove/critical.py`."""

import itertools
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from screener.arrays import Floats
from screener.certificate.lyapunov import HEADROOM, BoxCertificate, Certificate, CriticalCertificate, SectorCertificate
from screener.dynamics.model import ANGLE, VOLTAGE, Model
from screener.prove.boxes.critical import critical_problem
from screener.prove.ellipsoid.channels import COSINE_REACH, SINE_REACH, greatest_cosine_slope, least_sine_slope
from screener.prove.field import field_of
from screener.prove.outcome import Outcome
from screener.prove.smt import formulas
from screener.prove.smt.query import Query
from screener.prove.smt.terms import ZERO, Term, dot, total, variable

MAX_STATES = 4  # of an ellipsoid that dReal takes whole

_INNER_RAD = 0.05  # how far the box around the origin reaches, in angle and in relative magnitude
_SLOPE_TOLERANCE = 1e-3


class Obligations(NamedTuple):
    """What dReal is to show, and in words what is left to the built-in prover."""

    queries: list[Query]
    unchecked: str = ""


def _unknowns(count: int) -> list[Term]:
    return [variable(f"x{index}") for index in range(count)]


def _faces(query: Query, states: int) -> list[Query]:
    return [
        replace(query.within(index, bound[index], bound[index]), name=f"{query.name}-{index}-{side}")
        for index in range(states)
        for side, bound in (("lower", query.lower), ("upper", query.upper))
    ]


def _below(certificate: Certificate, x: Sequence[Term]) -> Term:
    return Term.of(certificate.d_star) * HEADROOM - formulas.value(certificate.function, x)


def _level_set(model: Model, certificate: BoxCertificate) -> list[Query]:
    x, core, box = _unknowns(model.states), certificate.core, (certificate.lower, certificate.upper)
    outside = formulas.quadratic_form(core.function.quadratic, x) - core.d_star
    rate = dot(formulas.gradient(certificate.function, x), formulas.rates(model, x))
    below = _below(certificate, x)
    return [Query("decrease", (below, outside, rate), *box), *_faces(Query("face", (below, outside), *box), len(x))]


def _near_origin(model: Model, certificate: SectorCertificate, inner: Floats) -> list[Query]:
    """V > 0 and V̇ < 0 in the box ±inner, but for the origin.

    Write x = r·s with s on a face and 0 < r ≤ 1. Then V̇/r² is V̇ at s with ab·sin z replaced by ab·z·σ, and
    1 − ab·cos z by ab·z·γ − α(1 + rβ/2) − β(1 + rα/2). Here z, α and β are those of s, and ab is that of x. For the
    angles u of the box, 1 − u²/6 ≤ σ ≤ 1 and |γ| ≤ u/2, and these become variables. s is scaled to the unit box.
    """
    size, terminals = model.states, range(len(model.admittance))
    pairs = [(k, j) for k, j in itertools.combinations(terminals, 2) if k < len(model.microgrids)]
    unknowns, reach = _unknowns(size + 1 + 2 * len(pairs)), np.append(inner, 0)[model.layout.index[ANGLE]]
    s, r = [unknown * extent for unknown, extent in zip(unknowns, inner, strict=False)], unknowns[size]
    at_face, at_x = formulas.Parts(model, s), formulas.Parts(model, [r * each for each in s])

    def waves(k: int, j: int) -> tuple[Term, Term]:
        alpha, beta = at_face.relative[k], at_face.relative[j]
        sag = alpha * (at_x.relative[j] / 2.0 + 1.0) + beta * (at_x.relative[k] / 2.0 + 1.0)
        if k == j:
            return ZERO, ZERO - sag
        position = size + 1 + 2 * pairs.index((min(k, j), max(k, j)))
        z = at_x.product(k, j, at_face.angle[k] - at_face.angle[j])
        return z * unknowns[position], z * unknowns[position + 1] * (1.0 if k < j else -1.0) - sag

    turns = [1.001 * (reach[k] + reach[j]) for k, j in pairs]
    lower = np.array([*[-1.0] * size, 0.0, *(bound for u in turns for bound in (1 - u * u / 6 - 1e-15, -u / 2))])
    upper = np.array([*[1.0] * size, 1.0, *(bound for u in turns for bound in (1.0, u / 2))])
    function = certificate.function
    scale = 1 / float(inner @ np.abs(function.quadratic) @ inner)
    rate = dot(formulas.gradient(function, s), formulas.rates(model, s, waves)) * scale
    positive = Query("positive", (formulas.value(function, s) * -scale,), lower[:size], upper[:size])
    return _faces(positive, size) + _faces(Query("origin", (rate,), lower, upper, relaxed=True), size)


def _ellipsoid(model: Model, certificate: SectorCertificate) -> list[Query]:
    """The whole claim, without the matrix inequality: V̇ < 0 on the ellipsoid, which lies within a box."""
    x, quantity, nominal = _unknowns(model.states), model.layout.quantity, model.voltage_pu[model.layout.owner]
    extent = 1.05 * np.maximum(-certificate.lower, certificate.upper)
    extent = np.where(quantity == VOLTAGE, np.minimum(extent, 0.999 * nominal), extent)
    relative = np.where(quantity == VOLTAGE, extent / nominal, extent * (quantity == ANGLE))
    inner = extent * _INNER_RAD / max(relative.max(), 2 * _INNER_RAD)
    below = _below(certificate, x)
    rest = Query(
        "decrease", (below, dot(formulas.gradient(certificate.function, x), formulas.rates(model, x))), -extent, extent
    )
    queries = []  # those that can refute come first, because the first that fails stops the rest
    others = _faces(Query("face", (below,), -extent, extent, relaxed=True), len(x)) + _near_origin(
        model, certificate, inner
    )
    for index, (near, far) in enumerate(zip(inner, extent, strict=True)):  # slabs that cover all but the inner box
        queries += [
            replace(rest.within(index, *bounds), name=f"decrease-{index}-{side}")
            for side, bounds in (("lower", (-far, -near)), ("upper", (near, far)))
        ]
        rest = rest.within(index, -near, near)
    return queries + others


def _sectors(model: Model, certificate: Certificate) -> list[Query]:
    """The bounds on the slopes of sin and cos, over the widest angle difference that the domain allows."""
    widths = np.sort(np.maximum(-certificate.lower, certificate.upper) * (model.layout.quantity == ANGLE))
    reach, (z,) = max(float(widths[-2:].sum()), 0.1), _unknowns(1)
    least, greatest = least_sine_slope(min(reach, SINE_REACH)), greatest_cosine_slope(min(reach, COSINE_REACH))
    box = (np.array([reach / 1000]), np.array([reach]))
    return [
        Query("sine-sector", (z * (least - _SLOPE_TOLERANCE) - z.under("sin"),), *box, relaxed=True),
        Query("cosine-sector", (1.0 - z.under("cos") - z * (greatest + _SLOPE_TOLERANCE),), *box, relaxed=True),
    ]


def _critical(model: Model, certificate: CriticalCertificate) -> list[Query]:
    """The two-dimensional conditions, with the constants that the elimination of the other states gives."""
    problem, critical = critical_problem(field_of(model), certificate), certificate.critical.tolist()
    c, box = _unknowns(len(critical)), (certificate.lower[critical], certificate.upper[critical])
    if isinstance(problem, Outcome):
        return [Query("elimination", (Term.of(1.0) + c[0],), np.zeros(1), np.ones(1), relaxed=True)]  # it is sat
    x = [c[critical.index(state)] if state in critical else ZERO for state in range(model.states)]
    gradient, rates = (
        [terms[i] for i in critical] for terms in (formulas.gradient(certificate.function, x), formulas.rates(model, x))
    )
    features = [*gradient, *c, c[0].under("sin"), 1.0 - c[0].under("cos")]
    rate = dot(gradient, rates) + total(dot(row, features).under("square") for row in problem.burden)
    below, far = _below(certificate, x), formulas.quadratic_form(problem.core, c) - problem.core_level
    return [
        Query("decrease", (below, far, rate), *box),
        Query("near", (below, ZERO - far, rate - problem.core_rate), *box),
        Query("floor", (problem.floor - formulas.value(certificate.function, x),), *box),
        *_faces(Query("face", (below,), *box), len(c)),
    ]


def obligations_of(model: Model, certificate: Certificate) -> Obligations:
    """Those of a well-formed certificate. Its core, if it has one, has its own."""
    if isinstance(certificate, BoxCertificate):
        return Obligations(_level_set(model, certificate))
    if isinstance(certificate, SectorCertificate):
        if model.states <= MAX_STATES:
            return Obligations(_ellipsoid(model, certificate))
        return Obligations(_sectors(model, certificate), "the matrix inequality; dReal checks only the sectors' slopes")
    if isinstance(certificate, CriticalCertificate):
        return Obligations(_critical(model, certificate), "the matrix inequality that eliminates the other states")
    return Obligations([], "all of it: the enclosure of a flow is no low-dimensional obligation")
