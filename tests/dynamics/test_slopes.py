"""The bounds of sin(z)/z and (1 − cos z)/z, against 50-digit values at the ends and at the extremes."""

import mpmath
import numpy as np
import pytest

from screener.dynamics.slopes import COSINE_REACH, SINE_REACH, greatest_cosine_slope, least_sine_slope

mpmath.mp.dps = 50

EXTREMES = (2.331122370414423, 4.493409457909064)


@pytest.mark.parametrize("reach", [1e-3, 0.3, 1.0, 2.3, 2.34, 3.1, 4.4, 4.5, 12.0])
def test_slope_bounds(reach):
    least = least_sine_slope(mpmath.mpf(min(reach, SINE_REACH)))
    greatest = greatest_cosine_slope(mpmath.mpf(min(reach, COSINE_REACH)))
    points = [mpmath.mpf(z) for z in (*np.linspace(0, reach, 400)[1:], *EXTREMES) if z <= reach]
    assert 0 <= min(mpmath.sin(z) / z for z in points) - least < 0.02
    assert 0 <= greatest - max((1 - mpmath.cos(z)) / z for z in points) < 1e-3
