"""One hidden unit's Taylor remainders, against 50-digit values of tanh."""

import itertools

import mpmath
import numpy as np
from interpreted import exactly
from systems import precise

from screener.prove.boxes.tanh_bounds import _steepest_slope, expand_unit

# Among the arguments are the zeros and the peaks of the third and fourth derivatives, and the exponential tail.
ARGUMENTS = precise([0, 0.2, 0.4214, 0.6585, 1.1462, 1.5, 2.5, 4, 9, -0.4214, -3])
REACHES = precise([1e-4, 0.01, 0.1, 0.3, 0.6, 0.999, 1.5, 3, 8])


def slope(z):
    return 1 - mpmath.tanh(z) ** 2


def test_the_remainders_hold_and_are_nearly_attained():
    value_shares = []
    slope_shares = []
    for z, reach in itertools.product(ARGUMENTS, REACHES):
        unit = exactly(expand_unit)(z, reach)
        for t in reach * np.array([-1, -0.5, 0.5, 1]):
            value = unit.value + unit.slope * t - unit.value * unit.slope * t**2
            value_shares.append(abs(mpmath.tanh(z + t) - value) / (unit.value_remainder * reach**3))
            unit_slope = unit.slope - 2 * unit.value * unit.slope * t + unit.half_third_derivative * t**2
            slope_shares.append(abs(slope(z + t) - unit_slope) / (unit.slope_remainder * reach**3))
    assert 0.999 < max(value_shares) <= 1
    assert 0.999 < max(slope_shares) <= 1


def test_the_steepest_slope_within_reach_is_bounded():
    shares = []
    for z, reach in itertools.product(ARGUMENTS, REACHES):
        steepest = slope(max(abs(z) - reach, 0))
        shares.append(steepest / exactly(_steepest_slope)(slope(z), reach))
    assert 0.999 < max(shares) <= 1
