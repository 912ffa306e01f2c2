"""Solving small linear systems inside compiled kernels, without raising an exception. No proof relies on the result."""

import numpy as np

from screener.arrays import Complexes, Floats
from screener.jit import compiled


@compiled
def solve_in_place(system: Floats | Complexes) -> None:
    """Turn the matrix [A B], with a square A, into one that ends in A⁻¹B, by Gauss-Jordan elimination.

    A column of A that is the identity's costs almost nothing. A singular A leaves entries that are not finite.
    """
    size, columns = system.shape
    for pivot in range(size):
        largest = pivot + np.argmax(np.abs(system[pivot:, pivot]))
        if largest != pivot:
            for column in range(pivot, columns):
                system[pivot, column], system[largest, column] = system[largest, column], system[pivot, column]
        pivot_row = system[pivot, pivot:]
        # Numba raises an exception on a complex division by zero, and not on a real one.
        pivot_row *= np.conj(pivot_row[0]) * (1 / abs(pivot_row[0]) ** 2)
        for row in range(size):
            factor = system[row, pivot]
            if row != pivot and factor != 0:
                other_row = system[row, pivot:]
                for column in range(len(pivot_row)):
                    other_row[column] -= factor * pivot_row[column]
