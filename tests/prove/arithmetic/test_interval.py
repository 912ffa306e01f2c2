"""Interval arithmetic, against exact fractions at the intervals' very ends."""

import operator
from fractions import Fraction

import numpy as np
import pytest

from screener.prove.arithmetic.interval import Interval, upper_root

exact = np.vectorize(Fraction, otypes=[object])

# With no radius, only the midpoint's rounding counts. With no midpoint, only the rounding of the radius does.
SHAPES = ["no radius", "no midpoint", "both"]


def random_interval(rng, size, shape):
    """An interval, and an exact array at one of its corners."""
    midpoint = rng.normal(size=size) * 10.0 ** rng.integers(-8, 8, size)
    radius = np.abs(midpoint) * rng.random(size)
    signs = rng.choice([-1, 1], size)
    if shape == "no radius":
        radius = np.zeros(size)
    if shape == "no midpoint":
        midpoint = np.zeros(size)
        signs = np.ones(size, int)
    return Interval(midpoint, radius), exact(midpoint) + exact(radius) * signs


def assert_holds(interval, values):
    assert (abs(values - exact(interval.midpoint)) <= exact(interval.radius)).all()


@pytest.mark.parametrize("shape", SHAPES)
@pytest.mark.parametrize("operation", [operator.add, operator.sub, operator.mul, operator.matmul])
def test_operations(operation, shape):
    rng = np.random.default_rng(1)
    for _ in range(10):
        a, a_exact = random_interval(rng, (6, 6), shape)
        b, b_exact = random_interval(rng, (6, 6), shape)
        assert_holds(operation(a, b), operation(a_exact, b_exact))
        assert_holds(operation(b.midpoint, a), operation(exact(b.midpoint), a_exact))


@pytest.mark.parametrize("shape", SHAPES)
def test_division_and_summing_into_a_matrix(shape):
    rng = np.random.default_rng(2)
    interval, values = random_interval(rng, 300, shape)
    divisor = rng.normal(size=300)
    assert_holds(interval / divisor, values / exact(divisor))
    rows, columns = rng.integers(4, size=(2, 300))
    total = exact(np.zeros((4, 4)))
    np.add.at(total, (rows, columns), values)
    assert_holds(interval.summed_into_matrix(rows, columns, 3), total[:3, :3])


def test_one_radius_in_a_left_factor_counts():
    left = Interval(np.zeros((2, 2)), np.array([[0.0, 0.0], [0.0, 0.5]]))
    assert (left @ np.array([1.0, 4.0])).radius[1] >= 2


@pytest.mark.parametrize("bad", [np.inf, np.nan])
@np.errstate(all="ignore")
def test_a_matrix_product_keeps_a_bound_that_is_not_finite(bad):
    ones, spoiled = np.ones(2), np.array([0.0, bad])
    for factor in (Interval(ones, spoiled), Interval.of(spoiled)):
        assert not (factor @ ones).upper < np.inf
        assert not (ones @ factor).upper < np.inf


def test_a_long_sum_that_loses_every_small_term():
    """Whichever partial sums a library keeps, each starts with a 1 here, and the small terms are then rounded away."""
    terms = np.append(np.ones(64), np.full(2**16, 2.0**-53))
    total = 64 + Fraction(2**16, 2**53)
    for interval in (Interval.of(terms), Interval(0 * terms, terms)):
        assert_holds((interval @ np.ones(len(terms)))[None], total)
        assert_holds(interval.summed_into_matrix(np.zeros(1, int), np.zeros(1, int), 1), total)


def test_bounds_are_rounded_outwards():
    rng = np.random.default_rng(3)
    interval, _ = random_interval(rng, 300, "both")
    low = exact(interval.midpoint) - exact(interval.radius)
    high = exact(interval.midpoint) + exact(interval.radius)
    assert (exact(interval.lower) <= low).all()
    assert (exact(interval.upper) >= high).all()
    assert (exact(interval.magnitude) >= np.maximum(-low, high)).all()
    assert (exact(upper_root(interval)) ** 2 >= high).all()


def test_a_rounded_quotient_is_enclosed():
    divisors = np.arange(3.0, 100.0)
    assert_holds(Interval.around_rounded(1 / divisors), 1 / exact(divisors))


def test_a_product_that_underflows_is_enclosed():
    assert_holds(Interval.of(np.array([1e-200])) * 1e-200, Fraction(1e-200) ** 2)
