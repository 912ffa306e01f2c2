"""The level up to which a box is called safe, against the true one."""

import itertools
import math

import mpmath
import numpy as np
import pytest
from box_problems import box_problem, exact_box, exact_findings
from interpreted import converted, exactly
from small_fields import network, small_field
from systems import SMALL_KINDS, precise, random_model, value_and_rate

from screener.certificate.lyapunov import Lyapunov
from screener.prove.arithmetic.simd import WIDTH
from screener.prove.boxes import bounds
from screener.prove.boxes.bounds import FAILING_LEVEL, SAFE_LEVEL, TaylorModel
from screener.prove.boxes.storage import MATRIX, ROW, Polynomial
from screener.prove.field import field_of

SQUARE = network(1, quadratic=1.0)
FALLING = small_field(-1.0)
RISING = small_field(1.0)


def polynomial(slope, square=0.0, cross=0.0):
    """slope·t₀ + square·t₀² + cross·t₀t₁."""
    curvature = [0.0] * MATRIX
    curvature[0] = square
    curvature[ROW] = cross
    return Polynomial([slope, 0.0], curvature)


def least(first, weight=1.0):
    return exactly(bounds.least_of_sum)(2, 0.0, polynomial(5.0, 5.0, 5.0), weight, first)


@pytest.mark.parametrize(
    ("slope", "square", "cross", "true_least"),
    [(2, 0, 0, -2), (-2, 0, 0, -2), (0, -3, 0, -3), (0, 3, 0, 0), (2, 1, 0, -1), (2, -3, 0, -5), (0, 0, 4, -4)],
)
def test_the_least_of_a_polynomial_is_attained(slope, square, cross, true_least):
    assert least(polynomial(slope, square, cross)) == true_least
    assert least(polynomial(-slope / 2, -square / 2, -cross / 2), weight=-2.0) == true_least


def test_a_minimum_inside_the_box_is_not_missed():
    assert least(polynomial(2.0, 4.0)) <= -0.25  # at t = −1/4


@pytest.mark.parametrize("coefficients", [(math.nan, 1, 1), (1, math.nan, 1), (1, 1, math.nan)])
def test_a_nan_in_any_coefficient_is_kept(coefficients):
    assert math.isnan(least(polynomial(*coefficients)))


def safe_level(value, rate, on_face=0.0):
    nowhere = bounds._CoreValues(1.0, 1.0)
    return exactly(bounds._safe_level)(box_problem(FALLING, SQUARE), value, rate, nowhere, on_face)


def linear_model(at_centre, slope, error=0.0):
    return TaylorModel(np.float64(at_centre), polynomial(np.float64(slope)), error, 0.0)


@pytest.mark.parametrize(("value_error", "rate_error"), [(0, 0), (0.25, 0), (0, 0.25)])
def test_the_level_is_that_at_which_the_rate_may_first_be_zero(value_error, rate_error):
    """V = 5 + 2t and the rate is 0.5 + t, so the rate may be zero from t = −0.5 − its error on."""
    level = safe_level(linear_model(5, 2, value_error), linear_model(0.5, 1, rate_error))
    assert level == 5 - value_error + 2 * (-0.5 - rate_error)


def test_a_rate_that_falls_where_v_rises_gains_nothing():
    assert safe_level(linear_model(5, 2), linear_model(0.5, -1)) == 3


def test_a_rate_that_is_negative_but_for_its_error_proves_nothing():
    with np.errstate(invalid="ignore"):
        assert safe_level(linear_model(5, 2), linear_model(-1, 0, error=0.99)) == np.inf
        assert safe_level(linear_model(5, 2, error=0.5), linear_model(-1, 0, error=1.0)) == 2.5


@pytest.mark.parametrize("spoiled", ["at_centre", "error", "slope", "curvature"])
def test_a_nan_makes_no_box_safer(spoiled):
    def with_nan(model):
        if spoiled == "slope":
            return model._replace(polynomial=polynomial(math.nan))
        if spoiled == "curvature":
            return model._replace(polynomial=polynomial(model.polynomial.slope[0], math.nan))
        return model._replace(**{spoiled: math.nan})

    value = linear_model(5, 2)
    falling = linear_model(-9, 1)
    assert safe_level(value, falling) == np.inf
    assert not safe_level(value, with_nan(falling)) > 3
    assert safe_level(with_nan(value), falling) == -np.inf


def levels(field, on_face=False, **settings):
    """The safe and the failing level of the box 1 ≤ x ≤ 1.5, for V = x²."""
    findings = exact_findings(box_problem(field, SQUARE, **settings), [1.25], [0.25], on_face)
    return pytest.approx((float(findings[SAFE_LEVEL]), float(findings[FAILING_LEVEL])), abs=1e-9)


def test_a_falling_v_counts_inside_the_domain_and_not_on_a_face():
    assert levels(FALLING) == (np.inf, np.inf)
    assert levels(FALLING, on_face=True) == (1.0, 1.25**2)
    assert levels(RISING) == (1.0, 1.25**2)


def test_a_box_is_excused_only_if_all_of_it_is_in_the_core():
    assert levels(RISING, core_level=1.501**2) == (np.inf, np.inf)
    assert levels(RISING, core_level=1.499**2) == (1.0, np.inf)


def test_a_box_in_the_core_is_excused_only_below_the_cores_rate():
    """V̇ = 2x² is at most 4.5 on the box."""
    assert levels(RISING, core_level=9.0, core_rate=4.501) == (np.inf, np.inf)
    assert levels(RISING, core_level=9.0, core_rate=4.499) == (1.0, np.inf)
    assert levels(RISING, core_level=9.0, core_rate=3.0) == (1.0, 1.25**2)


def test_no_box_is_safe_unless_v_exceeds_the_floor_on_all_of_it():
    assert levels(FALLING, floor=0.999) == (np.inf, np.inf)
    assert levels(FALLING, floor=1.001) == (-np.inf, np.inf)
    assert levels(FALLING, floor=2.0, core_level=9.0) == (-np.inf, -np.inf)


def test_the_cores_upper_bound_is_attained_at_a_corner():
    matrix = np.array([[2.0, -1.0], [-1.0, 3.0]])
    problem = box_problem(small_field(np.eye(2)), network(2), core_matrix=matrix)
    core = exactly(bounds._core_values)(converted(problem), exact_box([1, -2], [0.5, 0.25]))
    corner = np.array([1.5, -2.25])
    assert core.upper_bound == corner @ matrix @ corner


@pytest.mark.compiles
@pytest.mark.parametrize("kind", SMALL_KINDS, ids=str)
def test_the_compiled_kernel_encloses_the_papers_values_and_agrees_with_its_source(kind):
    rng = np.random.default_rng(6)
    model = random_model(kind, rng)
    n = model.state_count
    function = Lyapunov.of_network(*(rng.normal(size=shape) for shape in ((n, n), n, (4, n), 4, 4)))
    problem = box_problem(field_of(model), function)
    centres = rng.uniform(-2, 2, (n, WIDTH))
    sizes = np.array([0, 1e-15, 1e-9, 1e-5, 1e-3, 0.01, 0.03, 0.06, 0.1, 0.15, 0.2, 0.3, 0.5, 1, 2, 3])
    radii = sizes * rng.random((n, WIDTH)) ** 2
    found = np.empty((bounds.FINDINGS, WIDTH))
    bounds.examine(problem, centres, radii, np.zeros((1, WIDTH)), found, True)
    for box, _ in itertools.product(range(WIDTH), range(3)):
        state = precise(centres[:, box]) + precise(radii[:, box]) * rng.choice([-1.0, -0.3, 1.0], n)
        value, rate = value_and_rate(model, function, state)
        assert found[bounds.VALUE_LOW, box] < value < found[bounds.VALUE_HIGH, box]
        assert found[bounds.RATE_LOW, box] < rate < found[bounds.RATE_HIGH, box]
        assert value > found[SAFE_LEVEL, box] or rate < 0
    assert (found[bounds.RATE_HIGH] - found[bounds.RATE_LOW])[:3].max() < 1e-4
    from_source = exact_findings(problem, centres[:, 9], radii[:, 9])
    np.testing.assert_allclose(found[:, 9], [float(mpmath.mpf(each)) for each in from_source], rtol=1e-9)
