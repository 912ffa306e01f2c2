"""The compiled kernels as plain Python, for one box at a time and in any type of number.

This lets a test call the small functions that only kernels can call, and run them in 50 digits, where a bound must hold
without any allowance for rounding.
"""

import math
import types

import mpmath
import numpy as np

mpmath.mp.dps = 50


def _write_row(matrix, row, value):
    matrix[row, 0] = value


# What the intrinsics of `simd` do to one element. Storage starts as NaN, so reading what was never written shows.
SIMD = {
    "WIDTH": 1,
    "absolute": abs,
    "broadcast": lambda value: value,
    "fma": lambda a, b, c: a * b + c,
    "if_less": lambda a, b, then, otherwise: then if a < b else otherwise,
    "maximum": lambda a, b: a if b < a else b,
    "power_of_two": lambda exponent: 2.0**exponent,
    "read_row": lambda matrix, row: matrix[row, 0],
    "round_to_nearest": np.rint,
    "simd_array": lambda length: [math.nan] * length,
    "write_row": _write_row,
}
EXACT_FUNCTIONS = {"sin_cos": lambda z: (mpmath.sin(z), mpmath.cos(z)), "tanh": mpmath.tanh}


def interpreted(kernel, **replacements):
    """A kernel, and all that it calls, as Python functions in which these global names are replaced."""
    function = kernel.py_func
    names = dict(function.__globals__)
    for name in function.__code__.co_names:
        if name in replacements:
            names[name] = replacements[name]
        elif name in SIMD:
            names[name] = SIMD[name]
        elif hasattr(names.get(name), "py_func"):
            names[name] = interpreted(names[name], **replacements)
    return types.FunctionType(function.__code__, names)


def exactly(kernel):
    """A kernel with the true sin, cos and tanh, for arguments that `converted` has made 50-digit numbers."""
    return interpreted(kernel, **EXACT_FUNCTIONS)


def converted(value, number=mpmath.mpf):
    """A float, an array of floats, or a named tuple of those, with each float made a `number`."""
    if isinstance(value, tuple):
        return type(value)(*(converted(part, number) for part in value))
    if isinstance(value, float):
        return number(value)
    if value.dtype.kind == "f":
        return np.vectorize(number, otypes=[object])(value)
    return value
