"""The Taylor models of V and of its rate in 50 digits, on boxes where one term of a remainder is all that there is."""

import itertools
from typing import NamedTuple

import numpy as np
import pytest
from box_problems import box_problem, exact_box, exact_taylor_models, exact_value_and_rate, polynomial_at, storage
from interpreted import converted, exactly
from small_fields import Coupling, exact_rates, network, random_network, small_field
from systems import SMALL_KINDS, precise, random_model

from screener.certificate.lyapunov import Lyapunov
from screener.prove.boxes.taylor_field import expand_field
from screener.prove.field import field_of
from screener.prove.midpoints import midpoints_of

R = 1e-3  # small enough that the next order adds less than 1 %
TINY = 1e-9
QUARTER_TURN = np.pi / 2
FLAT_THIRD = 0.6584789484624084  # tanh has no third derivative here


class Case(NamedTuple):
    field: object
    function: Lyapunov
    centre: list
    radius: list
    schur_factor: object = None


def corners(states):
    return [np.array(corner) for corner in itertools.product([-1, 1], repeat=states)]


def shares_of_remainders(case):
    """The largest true errors of the polynomials of V and of the rate at the box's corners, over their bounds."""
    problem = box_problem(case.field, case.function, schur_factor=case.schur_factor)
    models = exact_taylor_models(problem, case.function, case.centre, case.radius)
    shares = []
    for t in corners(len(case.centre)):
        state = precise(case.centre) + precise(case.radius) * t
        true_values = exact_value_and_rate(case.field, case.function, state, case.schur_factor)
        pairs = zip(true_values, models, strict=True)
        shares.append([abs(true - polynomial_at(model, t)) / (model.error + 1e-45) for true, model in pairs])
    return np.max(shares, axis=0)


def coupled(sine=1.0, cosine=0.0):
    """The states are two angles and two magnitudes, and one coupling between them drives the first."""
    return small_field(np.zeros((4, 4)), Coupling(0, sine, cosine, (0, 1), (2, 3)), nominal={2: 0.5, 3: 2.0})


@pytest.mark.parametrize(
    ("angle", "radius"),
    [
        pytest.param(QUARTER_TURN, [R, R, 0, 0], id="m0 t^2"),
        pytest.param(0.0, [R, 0, R, 0], id="first magnitude times t"),
        pytest.param(0.0, [0, R, 0, R], id="second magnitude times t"),
        pytest.param(QUARTER_TURN, [0, 0, R, R], id="m2"),
    ],
)
def test_the_fields_nonlinear_part_is_bounded_tightly(angle, radius):
    field = coupled()
    centre = [angle, 0, 0.25, 1.0]
    radius = np.array(radius) * [1, 1, 50, 50]
    expansion, *_ = storage()
    exactly(expand_field)(converted(midpoints_of(field)), exact_box(centre, radius), expansion)
    changes = []
    nonlinear_parts = []
    for t in corners(4):
        h = precise(radius) * t
        change = exact_rates(field, precise(centre) + h)[0] - expansion.value[0]
        changes.append(abs(change))
        nonlinear_parts.append(abs(change - np.dot(expansion.jacobian[:4], h)))
    assert 0.95 < max(nonlinear_parts) / expansion.nonlinear_bound[0] <= 1
    assert 0.95 < max(changes) / expansion.change_bound[0] <= 1


FIRST_STATE = network(4, linear=[-2, 0, 0, 0])
DRIVEN_BY_SECOND = small_field([[0, -3], [0, 0]])
STILL = small_field(np.zeros((2, 2)), Coupling(0, angles=(0, 1)))


def one_unit(bias):
    return network(2, units=[(-2.0, [-1.5, 0], bias)])


def schur(gradient=0.0, state=(0.0, 0.0), sine=0.0, cosine=0.0):
    return np.array([[gradient, 0, *state, sine, cosine]])


RATE_CASES = {
    "g0 f3: m0 t^3, of the sine": Case(coupled(), FIRST_STATE, [0, 0, 0.25, 1], [R, R, 0, 0]),
    "g0 f3: m0 t^3, of the cosine": Case(coupled(0, -1), FIRST_STATE, [QUARTER_TURN, 0, 0.25, 1], [R, R, 0, 0]),
    "g0 f3: m1 t^2": Case(coupled(), FIRST_STATE, [QUARTER_TURN, 0, 0.25, 1], [TINY, 0, R, R * TINY]),
    "g0 f3: m2 t": Case(coupled(), FIRST_STATE, [0, 0, 0.25, 1], [TINY, 0, R, R]),
    "Hh (f2 + f3)": Case(
        small_field(np.zeros((2, 2)), Coupling(1, sine=1.0)), network(2, np.diag([0, -2])), [QUARTER_TURN, 0], [R, R]
    ),
    "g2 (f - f0)": Case(DRIVEN_BY_SECOND, one_unit(0.0), [0, 0], [R, R]),
    "g3 f0": Case(DRIVEN_BY_SECOND, one_unit(FLAT_THIRD), [0, 1], [R, 0]),
    "g3 (f - f0)": Case(DRIVEN_BY_SECOND, one_unit(FLAT_THIRD), [0, 0], [R, R]),
    "Schur: value times the sine's remainder": Case(
        STILL, network(2), [QUARTER_TURN, 0], [R, R], schur(state=(-3, 0), sine=1)
    ),
    "Schur: value times the cosine's remainder": Case(
        STILL, network(2), [1, 1], [R, R], schur(state=(3, 0), cosine=-1)
    ),
    "Schur: slope times remainder": Case(STILL, network(2), [0, 0], [R, 0], schur(state=(-3, 0), cosine=1)),
    "Schur: remainder squared": Case(STILL, network(2), [0, 0], [R, R], schur(cosine=1)),
    "Schur: a unit's remainder": Case(STILL, one_unit(0.0), [0, 0], [R, 0], schur(gradient=-0.5)),
}


@pytest.mark.parametrize("name", RATE_CASES)
def test_each_term_of_the_rates_remainder_is_needed_and_suffices(name):
    _, share = shares_of_remainders(RATE_CASES[name])
    assert 0.98 < share <= 1


def test_the_remainder_of_v_is_needed_and_suffices():
    share, _ = shares_of_remainders(Case(DRIVEN_BY_SECOND, one_unit(0.0), [0, 0], [R, 0]))
    assert 0.99 < share <= 1


@pytest.mark.parametrize("kind", SMALL_KINDS, ids=str)
@pytest.mark.parametrize("size", [1e-5, 0.3, 2.0])
def test_the_models_hold_on_islands_of_every_kind(kind, size):
    """On the smallest boxes the remainders are of third order, so a wrong coefficient of a lower order shows."""
    rng = np.random.default_rng(1)
    field = field_of(random_model(kind, rng))
    n = field.state_count
    function = random_network(n, rng)
    schur_factor = rng.normal(size=(2, 2 * n + 2)) if kind.grid else None
    case = Case(field, function, rng.uniform(-2, 2, n), size * rng.uniform(0.3, 1, n), schur_factor)
    assert shares_of_remainders(case).max() <= 1
