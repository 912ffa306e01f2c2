"""The term Σ Δᵢ·|∂V/∂xᵢ| of a disturbed rate: its Taylor model in 50 digits, its rounding, and whole proofs."""

import itertools

import numpy as np
import pytest
from box_problems import box_problem, exact_taylor_models, exact_value_and_rate, polynomial_at
from small_fields import Coupling, ellipsoid, network, random_network, small_field
from systems import SMALL_KINDS, precise, random_model, value_and_gradient

from screener.certificate.lyapunov import HEADROOM, BoxCertificate
from screener.prove.boxes.proof import level_set_problem, prove_level
from screener.prove.field import field_of
from screener.prove.outcome import Outcome, Result

R = 1e-3  # small enough that the next order adds less than 1 %
BUDGET = 1_000_000
STILL = small_field(np.zeros((2, 2)))
DISTURBANCE = np.array([0.7, 3.0])


def error_and_bound(field, function, centre, radius, disturbance):
    """The largest true error of the rate's polynomial at the box's centre and corners, and the model's bound of it."""
    problem = box_problem(field, function, disturbance=disturbance)
    _, model = exact_taylor_models(problem, function, centre, radius)
    errors = []
    for t in [np.zeros(len(centre)), *itertools.product([-1, 1], repeat=len(centre))]:
        state = precise(centre) + precise(radius) * t
        _, v_dot = exact_value_and_rate(field, function, state)
        _, gradient = value_and_gradient(function, state)
        errors.append(abs(v_dot + np.abs(gradient) @ disturbance - polynomial_at(model, t)))
    return max(errors), model.error


@pytest.mark.parametrize("slope", [[2, -5], [-2, 5]])
def test_the_term_is_exact_where_the_gradient_is_constant(slope):
    error, bound = error_and_bound(STILL, network(2, linear=slope), [1, 1], [1, 1], DISTURBANCE)
    assert error < 1e-45
    assert bound == 0


REMAINDERS = {
    "Hh, on the diagonal": (network(2, np.diag([-2, 5])), [R, 2 * R]),
    "Hh, above the diagonal": (network(2, [[0, -2], [-2, 0]]), [0, R]),
    "Hh, below the diagonal": (network(2, [[0, -2], [-2, 0]]), [R, 0]),
    "Hh, of a unit": (network(2, units=[(-2.0, [-1.5, 0.5], 0.6)]), [R, 2 * R]),
    "a unit beyond Hh": (network(2, units=[(-2.0, [-1.5, 0.5], 0.0)]), [R, 2 * R]),
    "a unit beyond Hh, with the other signs": (network(2, units=[(2.0, [1.5, -0.5], 0.0)]), [R, 2 * R]),
    "two units beyond Hh": (network(2, units=[(2.0, [1.5, 0], 0.0), (-3.0, [0, 0.5], 0.0)]), [R, 2 * R]),
}


@pytest.mark.parametrize("name", REMAINDERS)
def test_each_term_of_the_remainder_is_needed_and_suffices(name):
    function, radius = REMAINDERS[name]
    error, bound = error_and_bound(STILL, function, [0, 0], radius, DISTURBANCE)
    assert 0.98 * bound < error <= bound + 1e-45


@pytest.mark.parametrize("kind", SMALL_KINDS[:6], ids=str)
@pytest.mark.parametrize("size", [1e-5, 0.3, 2.0])
def test_the_model_holds_on_islands(kind, size):
    rng = np.random.default_rng(1)
    field = field_of(random_model(kind, rng))
    n = field.state_count
    function = random_network(n, rng)
    centre, radius = rng.uniform(-2, 2, n), size * rng.uniform(0.3, 1, n)
    error, bound = error_and_bound(field, function, centre, radius, rng.uniform(0, 100, n))
    assert error <= bound


@pytest.mark.parametrize("size", [2.0**41, np.inf, np.nan])
def test_a_disturbance_that_could_overflow_is_refused(size):
    assert isinstance(box_problem(STILL, network(2, np.eye(2)), disturbance=np.array([0.0, size])), Outcome)


def disturbed_pendulum(disturbance, core_radius):
    """ẋ = −sin x ± Δ, with V = x². V may fail to fall below |x| = asin Δ, and beyond π − asin Δ."""
    field = small_field(0.0, Coupling(0, -1.0))
    core = ellipsoid(1.0, core_radius**2)
    certificate = BoxCertificate(network(1, 1.0), 15.0, np.array([-4.0]), np.array([4.0]), core)
    return level_set_problem(field, certificate, np.array([disturbance]))


@pytest.mark.compiles
def test_a_level_is_proved_up_to_where_the_disturbance_can_stop_the_state():
    problem = disturbed_pendulum(0.3, core_radius=0.5)
    highest = (np.pi - np.arcsin(0.3)) ** 2 / HEADROOM
    assert prove_level(problem, highest * (1 - 1e-6), BUDGET).proved
    assert not prove_level(problem, highest * (1 + 1e-6), BUDGET).proved
    assert prove_level(problem, highest * 1.01, BUDGET).result is Result.REFUTED


@pytest.mark.compiles
def test_the_core_must_hold_the_states_that_the_disturbance_can_keep_from_the_origin():
    assert prove_level(disturbed_pendulum(0.3, np.arcsin(0.3) * (1 + 1e-5)), 4.0, BUDGET).proved
    assert not prove_level(disturbed_pendulum(0.3, np.arcsin(0.3) * (1 - 1e-5)), 4.0, BUDGET).proved
