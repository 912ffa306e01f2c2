"""sin, cos and tanh, against 50-digit values."""

import mpmath
import numpy as np
import pytest
from systems import precise

from screener.prove.arithmetic.elementary import LARGEST_ARGUMENT, enclose_functions
from screener.prove.arithmetic.interval import Interval

FUNCTIONS = ["sin", "cos", "tanh"]


def errors_and_radii(name, argument, points):
    enclosure = getattr(enclose_functions(argument), name)
    true_values = np.array([getattr(mpmath, name)(point) for point in points])
    return abs(true_values - enclosure.midpoint).astype(float), enclosure.radius


@pytest.mark.parametrize("name", FUNCTIONS)
def test_exact_arguments(name):
    rng = np.random.default_rng(3)
    ends_of_the_series = np.concatenate([np.arange(-40, 41) * np.pi / 2, np.arange(-130, 131) * np.log(2) / 4])
    ordinary = rng.uniform(-25, 25, 1000)
    of_any_size = rng.normal(size=500) * 10 ** rng.uniform(-9, 5, 500)
    arguments = np.concatenate([ends_of_the_series, ordinary, of_any_size, [0, 20, 1e-300, LARGEST_ARGUMENT]])
    errors, radii = errors_and_radii(name, Interval.of(arguments), precise(arguments))
    assert (errors <= radii).all()
    assert radii[np.abs(arguments) < 25].max() < 1e-13


@pytest.mark.parametrize(("name", "steepest_at"), [("sin", 0.0), ("cos", np.pi / 2), ("tanh", 0.0)])
def test_an_arguments_radius_carries_over_in_full(name, steepest_at):
    argument = Interval(np.array([steepest_at]), np.array([1e-3]))
    errors, radii = errors_and_radii(name, argument, precise(argument.midpoint) + 1e-3)
    assert 0.999 * radii[0] < errors[0] <= radii[0]


def test_arguments_beyond_the_polynomials_are_not_enclosed():
    with np.errstate(all="ignore"):
        for enclosure in enclose_functions(Interval.of(np.array([2 * LARGEST_ARGUMENT, 1e18, np.inf, np.nan]))):
            assert not np.isfinite(enclosure.radius).any()
