"""Allowances for rounding in the kernels that enclose the flow of an ellipsoid of states.

The kernels compute in ordinary floating point, and cover their errors in two ways. A sum with terms of both signs errs
by less than EPSILON times the sum of its terms' sizes, which is added to an error bound. A sum of positive terms is
multiplied by ROUND_UP. Both rest on the limits below, which the proof checks.
"""

from screener.prove.arithmetic.interval import UNIT_ROUNDOFF

MAX_STATES = 1000  # and as many terminals
FARTHEST_ANGLE_RAD = 256.0  # from the equilibrium

# The errors that one term of a sum can gather, in units of the roundoff 2⁻⁵³.
_FROM_LONG_SUMS = 4096  # a term passes at most four sums over the states or the terminals
_FROM_SINE_OR_COSINE = 3072  # at an angle difference of 512 rad, the polynomial adds 2,176 and the subtraction 512
_FROM_OTHER_OPERATIONS = 1024  # there are fewer than fifty
_TO_SPARE = 16

EPSILON = _TO_SPARE * (_FROM_LONG_SUMS + _FROM_SINE_OR_COSINE + _FROM_OTHER_OPERATIONS) * UNIT_ROUNDOFF

# Much larger than EPSILON, so that it also covers a sum of positive terms whose parts were computed apart.
ROUND_UP = 1 + 64 * EPSILON

UNDERFLOW = 2.0**-200  # more than all underflows of one step can lose
