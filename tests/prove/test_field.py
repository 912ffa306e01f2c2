"""The enclosed vector field and its midpoints, against the paper's equations in 50 digits."""

from dataclasses import replace

import mpmath
import numpy as np
import pytest
from small_fields import Coupling, exact_rates, small_field
from systems import LARGE_KINDS, SMALL_KINDS, Kind, paper_rates, precise, random_model

from screener.errors import ScreenerError
from screener.prove.field import field_of
from screener.prove.midpoints import LARGEST_INPUT, fit_for_kernels, midpoint_error, midpoints_of


def assert_encloses(model, state):
    """The true rates differ from those of the midpoints by no more than the intervals' radii can explain."""
    field = field_of(model)
    x = np.append(state, 0)
    ab = (1 + x / field.nominal)[field.voltage_states].prod(axis=1)[:, None]
    z = (x[field.angle_states[:, 0]] - x[field.angle_states[:, 1]])[:, None]
    radius = np.append(field.linear.radius @ np.abs(state), 0)
    of_couplings = field.sine_gain.radius * abs(ab * np.sin(z)) + field.cosine_gain.radius * abs(1 - ab * np.cos(z))
    np.add.at(radius, field.rate_rows, of_couplings)
    assert (abs(exact_rates(field, state) - paper_rates(model, state, exact=True)) <= radius[:-1] + 1e-40).all()
    assert radius.max() < 1e-10


@pytest.mark.parametrize("kind", SMALL_KINDS + LARGE_KINDS, ids=str)
def test_the_field_encloses_the_papers_rates(kind):
    rng = np.random.default_rng(7)
    model = random_model(kind, rng)
    assert_encloses(model, rng.normal(0, 0.5, model.state_count))


def test_the_division_in_a_damping_is_enclosed():
    """With only ω disturbed, no coupling's radius can hide that rounding."""
    model = random_model(Kind("ff", grid=True), np.random.default_rng(7))
    assert_encloses(model, np.array([0.0, 0.0, 1.0, 1.0]))


@pytest.mark.parametrize("missing", [(0, 1), (1, 0)])
def test_terminals_that_are_linked_in_one_direction_only(missing):
    model = random_model(Kind("aa", grid=True), np.random.default_rng(7))
    admittance = model.admittance.copy()
    admittance[missing] = 0
    assert_encloses(replace(model, admittance=admittance), np.array([0.3, -0.4]))


def test_only_angles_with_a_reference_have_a_relative_angle():
    model = random_model(Kind("ff", grid=False), np.random.default_rng(7))
    assert field_of(model).relative_angle_rad.tolist() == [abs(model.angle_rad[0] - model.angle_rad[1]), 0, 0]
    assert not field_of(random_model(Kind("ff", grid=True), np.random.default_rng(7))).relative_angle_rad.any()


def test_a_model_that_is_not_at_rest_has_no_field():
    model = random_model(Kind("ff", grid=True), np.random.default_rng(7))
    with pytest.raises(ScreenerError, match="not at rest"):
        field_of(replace(model, omega_rad_s=0.1))


def test_a_voltage_of_zero_is_not_positive():
    field = small_field(-np.eye(2), nominal={1: 0.9})
    assert field.voltages_positive_above(np.array([-5.0, -0.899]))
    assert not field.voltages_positive_above(np.array([-5.0, -0.9]))


def test_amplitudes_are_rounded_up():
    gains = np.vstack([np.random.default_rng(0).normal(size=(50, 2)), [1e-200, 1e-200]])
    field = small_field(0, *(Coupling(0, sine, cosine) for sine, cosine in gains))
    assert (precise(midpoints_of(field).amplitude[:, 0]) ** 2 >= (precise(gains) ** 2).sum(axis=1)).all()


@pytest.mark.parametrize(
    ("linear", "coupling", "state"),
    [
        (3.0, Coupling(0), [2.0, 0.0]),
        (0.0, Coupling(0, sine=3.0), [np.pi / 2, 0.0]),
        (0.0, Coupling(0, cosine=3.0), [np.pi, 0.0]),
        (0.0, Coupling(0, sine=3.0, voltages=(1, 1)), [np.pi / 2, 4.0]),
    ],
)
def test_the_error_of_taking_midpoints_is_bounded(linear, coupling, state):
    """Every coefficient is 1 % above its midpoint, at a state where its term is largest."""
    field = small_field([[linear, 0], [0, 0]], coupling, nominal={1: 0.5}, radius=0.01)
    error = mpmath.mpf("0.01") * exact_rates(field, state)[0]
    assert 0 < error <= midpoint_error(field, np.abs(state))[0] * (1 + 1e-15)


@pytest.mark.parametrize("bad", [2 * LARGEST_INPUT, np.nan])
def test_numbers_that_could_overflow_do_not_fit_the_kernels(bad):
    assert fit_for_kernels(midpoints_of(small_field(1, Coupling(0, 1, 1))), np.ones(1))
    assert not fit_for_kernels(midpoints_of(small_field(1)), np.array([-bad]))
    for field in (
        small_field(bad),
        small_field(1, Coupling(0, sine=bad)),
        small_field(1, Coupling(0, cosine=bad)),
        small_field(1, nominal={0: 1 / bad}),
    ):
        assert not fit_for_kernels(midpoints_of(field))
