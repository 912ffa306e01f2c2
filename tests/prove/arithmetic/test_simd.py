"""The compiled vector operations do what the plain Python of `interpreted` does, also on NaN and infinity."""

import itertools

import numba
import numpy as np
from interpreted import interpreted

from screener.prove.arithmetic.simd import (
    WIDTH,
    absolute,
    fma,
    if_less,
    maximum,
    power_of_two,
    read_row,
    round_to_nearest,
    simd_array,
    write_row,
)


@numba.njit(error_model="numpy")
def every_operation(inputs, outputs):
    stored = simd_array(2)
    stored[0] = read_row(inputs, 0)
    stored[1] = read_row(inputs, 1)
    a = stored[0]
    b = stored[1]
    write_row(outputs, 0, a + b)
    write_row(outputs, 1, a - b)
    write_row(outputs, 2, a * b)
    write_row(outputs, 3, a / b)
    write_row(outputs, 4, fma(a, 3.0, b))
    write_row(outputs, 5, absolute(a))
    write_row(outputs, 6, round_to_nearest(a))
    write_row(outputs, 7, if_less(a, b, 1.0, 2.0))
    write_row(outputs, 8, maximum(a, b))
    write_row(outputs, 9, power_of_two(read_row(inputs, 2)))


def test_each_element_gets_the_plain_result():
    pairs = list(itertools.product([-2.75, 0.0, 1.25, np.nan], [-np.inf, 0.0, 1.25, np.nan]))
    exponents = np.linspace(-1022, 1023, WIDTH).round()
    inputs = np.ascontiguousarray(np.vstack([np.transpose(pairs), exponents]))
    outputs = np.empty((10, WIDTH))
    every_operation(inputs, outputs)
    expected = np.empty_like(outputs)
    with np.errstate(all="ignore"):
        for element in range(WIDTH):
            interpreted(every_operation)(inputs[:, element:], expected[:, element:])
    np.testing.assert_array_equal(outputs, expected)
