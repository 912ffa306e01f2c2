"""The allowance for a reader's rounding, against the errors that double precision really makes."""

from dataclasses import replace
from fractions import Fraction

import numpy as np
import pytest
from small_fields import ellipsoid, network, small_field
from systems import precise, value_and_gradient

from screener.certificate.lyapunov import HEADROOM, Certificate, Lyapunov
from screener.prove.headroom import evaluation_error, gradient_bound, headroom_objection, proof_level, state_error
from screener.prove.outcome import Result

FIELD = small_field(-1.0)
ONE_KIND_OF_TERM = {
    "quadratic": network(1, quadratic=0.7),
    "linear": network(1, linear=[0.7]),
    "a steep unit": network(1, units=[(0.7, [1.3], 0.0)]),
    "a flat unit": network(1, units=[(0.7, [1e-9], 0.3)]),
}


def certificate(function, d_star, extent=1.0):
    return Certificate(function, d_star, function.centre - extent, function.centre + extent)


def with_relative_angle(angle_rad):
    return replace(FIELD, relative_angle_rad=np.array([angle_rad]))


def test_the_level_of_a_proof_is_rounded_up():
    for d_star in np.random.default_rng(0).random(50):
        assert Fraction(proof_level(d_star)) >= Fraction(d_star) * Fraction(HEADROOM)


@pytest.mark.parametrize(("name", "steepest_at"), [("quadratic", 3.0), ("linear", 0.0), ("a steep unit", 0.0)])
def test_the_gradient_bound_is_attained(name, steepest_at):
    _, gradient = value_and_gradient(ONE_KIND_OF_TERM[name], [steepest_at])
    assert gradient_bound(ONE_KIND_OF_TERM[name], np.array([3.0]))[0] == pytest.approx(float(gradient[0]), rel=1e-14)


@pytest.mark.parametrize("name", ONE_KIND_OF_TERM)
def test_the_error_of_evaluating_v_is_covered(name):
    function = ONE_KIND_OF_TERM[name]
    states = np.random.default_rng(0).uniform(-3, 3, (50, 1))
    errors = [abs(value_and_gradient(function, state)[0] - float(function(state))) for state in states]
    assert 0 < max(errors) <= evaluation_error(function, np.array([3.0]))


def test_the_rounding_of_an_offset_is_covered():
    function = Lyapunov.of_quadratic(np.array([[1e-20]]), offset=0.99)
    assert function(np.ones(1)) == 0.99
    assert evaluation_error(function, np.ones(1)) >= 1e-20


def test_a_tanh_as_bad_as_is_assumed_is_covered():
    """Both of a unit's values of tanh may be off by 2⁻⁴⁰, in opposite directions."""
    assert evaluation_error(network(1, units=[(1.0, [0.0], 0.0)]), np.ones(1)) > 2 * 2.0**-40


def test_the_error_of_a_long_sum_is_covered():
    """Summed in turn, k terms can lose k·2⁻⁵³ of the sum of their sizes."""
    units = 2**16
    function = Lyapunov.of_network(np.zeros((1, 1)), np.zeros(1), np.zeros((units, 1)), np.zeros(units), np.ones(units))
    assert evaluation_error(function, np.ones(1)) >= units * 2.0**-53 * (2 * units)


@pytest.mark.parametrize(("relative_angle", "centre", "extent"), [(0, 0, 3.0), (0, 3.0, 1e-6), (3.0, 0, 1e-6)])
def test_the_error_of_forming_the_state_is_covered(relative_angle, centre, extent):
    rng = np.random.default_rng(1)
    reference_at_rest = rng.uniform(-1, 1, 50) / 3
    own_at_rest = reference_at_rest + relative_angle
    reference = rng.uniform(-1, 1, 50) / 3
    own = reference + relative_angle + centre + rng.uniform(-extent, extent, 50)
    computed = (own - reference) - (own_at_rest - reference_at_rest) - centre
    true = (precise(own) - reference) - (precise(own_at_rest) - reference_at_rest) - centre
    function = Lyapunov.of_quadratic(np.eye(1), np.array([float(centre)]))
    bound = state_error(with_relative_angle(relative_angle), function, np.array([extent]))
    assert 0 < abs(true - computed).max() <= bound[0]


def test_units_that_cancel_beyond_the_headroom_are_refused():
    """V is x² in real arithmetic, but double precision rounds x² away beside the units."""
    function = network(1, quadratic=1.0, units=[(1e17, [0.0], 0.5), (-1e17, [0.0], 0.5)])
    assert headroom_objection(FIELD, certificate(function, 0.5)).result is Result.UNDECIDED
    assert headroom_objection(FIELD, certificate(network(1, quadratic=1.0), 0.5)) is None


def test_a_region_that_is_tiny_beside_its_relative_angle_is_refused():
    """A reader's state is off by about 10⁻¹⁶, which moves this V by more than the headroom."""
    tiny = certificate(network(1, quadratic=1e22), 1.0, extent=1e-11)
    assert headroom_objection(FIELD, tiny) is None
    assert headroom_objection(with_relative_angle(1.0), tiny).result is Result.UNDECIDED


def test_a_domain_that_is_smaller_than_the_error_of_a_state_is_refused():
    """V is flat at the domain's centre, so its gradient there says nothing of the true state."""
    tiny_domain = certificate(network(1, quadratic=1.0), 1.0, extent=1e-16)
    assert headroom_objection(with_relative_angle(1.0), tiny_domain).result is Result.UNDECIDED


def test_a_small_stored_domain_does_not_excuse_a_core():
    """Other certificates rely on the headroom all along the core's rim, wherever its own domain ends."""
    core = ellipsoid(1e20, 1.0)
    in_small_domain = replace(core, lower=core.lower / 1e3, upper=core.upper / 1e3)
    field = with_relative_angle(1.0)
    assert headroom_objection(FIELD, in_small_domain) is None
    assert headroom_objection(field, core).result is Result.UNDECIDED
    assert headroom_objection(field, in_small_domain).result is Result.UNDECIDED


def test_the_farther_end_of_the_domain_counts():
    function = network(1, quadratic=1.0)
    for lower, upper in ((-1e4, 1.0), (-1.0, 1e4)):
        lopsided = Certificate(function, 0.5, np.array([lower]), np.array([upper]))
        assert headroom_objection(FIELD, lopsided).result is Result.UNDECIDED
