"""Each part of a step of the flow, against exact solutions where one term of its bound is all that there is."""

import mpmath
import numpy as np
import pytest
from interpreted import interpreted
from scipy.integrate import solve_ivp
from small_fields import Coupling, exact_rates, small_field
from systems import LARGE_KINDS, SMALL_KINDS, inverse, least_eigenvalue, precise, random_model

from screener.dynamics.equations import state_rates
from screener.prove.field import field_of
from screener.prove.funnel import flow
from screener.prove.funnel.flow import StateSet, follow
from screener.prove.funnel.proof import flow_problem

# Any guess at W that is confirmed is sound. These settings find the least one, so that no margin hides a missing term.
LEAST_GUESS = {"_GUESS_MARGIN": 1 + 1e-6, "GUESSES": 200}


class OneStep:
    """The parts of one step of length h, from the segment centre ± offset."""

    def __init__(self, field, centre, offset, h, velocity=None):
        self.centre = np.array(centre, float)
        self.offset = np.array(offset, float)
        self.problem = flow_problem(field)._replace(fastest_rate=flow._LONGEST_STEP / h, stride=1e30)
        padded = np.append(offset, 0.0)
        velocity = np.zeros(len(padded)) if velocity is None else np.append(velocity, 0.0)
        self.start = StateSet(np.append(centre, 0.0), np.outer(padded, padded), velocity)
        self.step = interpreted(flow.plan_step)(self.problem, self.start)
        self.h = self.step.length_s
        self.stray = interpreted(flow.bound_stray, **LEAST_GUESS)(self.problem, self.start, self.step)

    def end(self):
        return interpreted(flow.finish_step)(self.problem, self.start, self.step, self.stray)

    def error_bound(self):
        return interpreted(flow.end_of_step_error)(self.problem, self.step, self.stray)[:-1]


def exact_flow(field, state, time):
    """By the classical Runge-Kutta method in 50 digits. On these short steps it errs by less than 10⁻¹³."""
    x = precise(state)
    h = mpmath.mpf(time) / 20
    for _ in range(20):
        first = exact_rates(field, x)
        second = exact_rates(field, x + first * (h / 2))
        third = exact_rates(field, x + second * (h / 2))
        fourth = exact_rates(field, x + third * h)
        x = x + (first + 2 * second + 2 * third + fourth) * (h / 6)
    return x


def chain(length, *couplings):
    """Each state is the rate of the next, so the solution is a polynomial in time."""
    return small_field(np.eye(length, k=-1), *couplings)


# The first state stays as it is, and drives the second by 1 − cos x, or by x − sin x.
BOWL = Coupling(1, cosine=1.0)
CUBIC = small_field([[0, 0], [1, 0]], Coupling(1, sine=-1.0))


@pytest.mark.parametrize(
    ("field", "centre", "offset"),
    [
        pytest.param(chain(2), [0, 0], [0.1, 0], id="J sigma"),
        pytest.param(chain(3), [1, 0, 0], [1e-9, 0, 0], id="h J v"),
        pytest.param(chain(3), [0, 0, 0], [0.1, 0, 0], id="h J W"),
        pytest.param(small_field(np.zeros((2, 2)), BOWL), [0, 0], [0.01, 0], id="r0 and R, of one sign"),
        pytest.param(CUBIC, [0, 0], [0.1, 0], id="R"),
    ],
)
def test_each_term_of_the_bound_on_straying_is_needed_and_suffices(field, centre, offset):
    one = OneStep(field, centre, offset, h=0.05)
    assert one.stray.confirmed
    final = exact_flow(field, one.centre + one.offset, one.h)
    stray_speed = abs(exact_rates(field, final) - one.step.velocity[:-1])
    assert (stray_speed <= one.stray.speed[:-1]).all()
    assert stray_speed[-1] > 0.98 * one.stray.speed[-2]


@pytest.mark.parametrize(
    ("linear", "centre", "offset"),
    [
        pytest.param([[0, 1, 0], [0, 0, 0], [0, 0, 0]], [0, 0.1, 0], [1e-9, 0, 0], id="along the line"),
        pytest.param([[0, 1, 0], [0, 0, 0], [0, 0, 0]], [0, 0, 0], [0, 0.1, 0], id="by straying"),
    ],
)
def test_the_remainder_covers_where_the_states_go_during_the_step(linear, centre, offset):
    """The first state moves away from zero only as time passes, and then drives the last by 1 − cos x."""
    field = small_field(linear, Coupling(2, cosine=1.0))
    one = OneStep(field, centre, offset, h=0.05)
    true = exact_rates(field, exact_flow(field, one.centre + one.offset, one.h))[2]
    assert 0.99 < abs(true - one.stray.remainder.middle[2]) / one.stray.remainder.radius[2] <= 1


def test_the_velocity_is_that_of_the_centre_wherever_the_step_is_linearised():
    one = OneStep(small_field([[-1, 2], [3, -4]]), [1, 1], [0.1, 0], h=0.05, velocity=[7, -9])
    np.testing.assert_allclose(one.step.velocity, [1, -1, 0], atol=1e-14)


@pytest.mark.parametrize(
    ("field", "centre", "offset"),
    [
        pytest.param(small_field(np.zeros((2, 2)), BOWL), [0, 0], [0.02, 0], id="h R"),
        pytest.param(small_field(np.diag([0.0, 1], k=-1), BOWL), [0, 0, 0], [0.02, 0, 0], id="h^2 J R"),
        pytest.param(chain(4), [1, 0, 0, 0], [1e-9, 0, 0, 0], id="h^3 J J v"),
        pytest.param(chain(4), [0, 0, 0, 0], [1, 0, 0, 0], id="h^3 J J W"),
    ],
)
def test_each_term_of_the_error_at_the_end_is_needed_and_suffices(field, centre, offset):
    one = OneStep(field, centre, offset, h=0.5)
    scaled_jacobian = one.h * one.step.linearisation.jacobian[:-1, :-1]
    transition = np.eye(len(centre)) + scaled_jacobian + scaled_jacobian @ scaled_jacobian / 2
    shares = []
    for e in (-one.offset, 0 * one.offset, one.offset):
        error = exact_flow(field, one.centre + e, one.h) - one.end().centre[:-1] - transition @ e
        shares.append(abs(error) / one.error_bound())
    assert np.max(shares) <= 1
    assert np.max(shares, axis=0)[-1] > 0.97


@pytest.mark.parametrize(("field", "centre"), [(chain(3), [1, 0, 0]), (small_field(np.zeros((3, 3)), BOWL), [0, 0, 0])])
def test_the_set_at_the_end_holds_the_exact_states(field, centre):
    one = OneStep(field, centre, [0.1, 0, 0], h=0.5)
    end = one.end()
    for e in (-one.offset, one.offset):
        from_centre = exact_flow(field, one.centre + e, one.h) - end.centre[:-1]
        assert 0.5 < from_centre @ inverse(end.shape[:-1, :-1]) @ from_centre <= 1


def test_a_move_that_is_lost_in_rounding_the_centre_is_covered():
    """The second state drives the first so slowly that its centre, at 200, does not change in double precision."""
    field = small_field([[0, 1e-9], [0, 0]])
    one = OneStep(field, [200, 1], [1e-20, 1e-20], h=1e-6)
    assert one.end().centre[0] == 200
    assert one.error_bound()[0] >= one.h * 1e-9


def test_rounding_in_the_rates_is_covered():
    field = small_field(np.zeros((2, 2)), Coupling(1, 0.7, 0.3))
    for angle in (0.3, 17.1, 250.9):
        one = OneStep(field, [angle, 0], [1e-20, 0], h=0.05)
        error = abs(exact_rates(field, [angle, 0])[1] - one.step.velocity[1])
        assert 0 < error <= one.step.rounding_error[1]


def test_the_half_widths_are_rounded_up():
    one = OneStep(small_field(np.zeros((8, 8))), np.zeros(8), np.random.default_rng(0).random(8), h=0.05)
    shape = np.diag(np.random.default_rng(1).random(9))
    step = interpreted(flow.plan_step)(one.problem, one.start._replace(shape=shape))
    assert (precise(step.half_width) ** 2 >= np.diag(shape)).all()


def test_the_majorant_counts_terms_that_cancel():
    """Two angles move far together. Their coupling hardly changes, but each of its two linear terms is large."""
    one = OneStep(small_field(np.zeros((2, 2)), Coupling(0, 1.0, angles=(0, 1))), [0, 0], [200, 200], h=1e-4)
    assert one.step.majorant[0] >= 400


def test_the_fields_intervals_are_covered():
    """The true coefficient is 1 % above its midpoint, at a state near the edge of the extent."""
    one = OneStep(small_field([[0, 0], [1, 0]], radius=0.01), [250, 0], [1e-9, 0], h=1e-3)
    assert one.stray.speed[1] >= 2.5
    assert one.error_bound()[1] >= 2.5 * one.h


def test_no_state_may_leave_the_extent_within_which_the_bounds_hold():
    """A magnitude must stay positive: within 0.5 of its equilibrium here."""
    field = small_field(0.0, nominal={0: 0.5})
    assert OneStep(field, [-0.4], [0.099], h=0.05).stray.confirmed
    assert not OneStep(field, [-0.4], [0.101], h=0.05).stray.confirmed


def test_a_step_that_is_too_long_to_be_confirmed_ends_the_flow():
    one = OneStep(small_field(1.0), [1], [0.1], h=1.1)
    assert not one.stray.confirmed
    assert np.isnan(interpreted(follow)(one.problem, one.start, 1)[1])


def enclosing(shape, transition, box):
    n = len(shape)
    shape, transition, box = (np.pad(np.array(each, float), (0, 1)) for each in (shape, transition, box))
    return interpreted(flow.enclosing_shape)(np.ones(n), shape, np.sqrt(np.diag(shape)), transition, box)[:n, :n]


def test_an_interval_plus_a_box_is_enclosed_exactly():
    assert 0 <= mpmath.sqrt(enclosing([[4]], [[1.5]], [0.25])[0, 0]) - 3.25 < 1e-8


def test_the_enclosing_ellipsoid_holds_the_sum_in_every_direction():
    rng = np.random.default_rng(0)
    root, transition = rng.normal(size=(2, 3, 3))
    for box in (rng.random(3), 1e-3 * rng.random(3)):
        shape = enclosing(root @ root.T, transition, box)
        directions = rng.normal(size=(2000, 3))
        needed = np.linalg.norm(directions @ transition @ root, axis=1) + np.abs(directions) @ box
        assert 0.95 < (needed / np.sqrt((directions @ shape * directions).sum(axis=1))).max() <= 1


def test_rounding_in_moving_a_flat_ellipsoid_is_covered():
    """A row of the transition is at right angles to the ellipsoid's long axis, so its product is mostly rounding."""
    rng = np.random.default_rng(0)
    for _ in range(10):
        axis = rng.normal(size=2)
        transition = np.array([axis, [axis[1], -axis[0]]])
        shape = np.outer(axis, axis) + 1e-15 * np.eye(2)
        exact = precise(transition) @ precise(shape) @ precise(transition).T
        assert least_eigenvalue(precise(enclosing(shape, transition, [0, 0])) - exact) >= 0


@pytest.mark.compiles
@pytest.mark.parametrize("kind", SMALL_KINDS + LARGE_KINDS, ids=str)
def test_the_compiled_enclosure_holds_tightly_integrated_states(kind):
    rng = np.random.default_rng(2)
    model = random_model(kind, rng)
    n = model.state_count
    field = field_of(model)
    root = rng.normal(size=(n, n)) * 0.03 / n**0.5
    start = rng.normal(size=n) * np.where(field.is_voltage, 0.1, 0.7)
    rays = rng.normal(size=(40, n))
    states = start + rays / np.linalg.norm(rays, axis=1, keepdims=True) @ root.T
    enclosure = StateSet(np.pad(start, (0, 1)), np.pad(1.000001 * root @ root.T, (0, 1)), np.zeros(n + 1))

    def rates(_, flat):
        return state_rates(model, flat.reshape(-1, n)).ravel()

    for steps in (1, 5, 30, 60):
        enclosure, elapsed_s = follow(flow_problem(field), enclosure, steps)
        assert elapsed_s > 0
        states = solve_ivp(rates, (0, elapsed_s), states.ravel(), "DOP853", rtol=1e-12, atol=1e-13).y[:, -1]
        offsets = states.reshape(-1, n) - enclosure.centre[:n]
        levels = (offsets.T * np.linalg.solve(enclosure.shape[:n, :n], offsets.T)).sum(axis=0)
        assert 0.01 < levels.max() <= 1
