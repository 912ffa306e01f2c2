"""Short names for the types of numpy arrays, used in signatures throughout the package.

A type gives only the kind of number. An array's shape is stated in a comment or docstring where the array is declared.
"""

from typing import TypeAlias

import numpy as np
from numpy.typing import NDArray

Floats: TypeAlias = NDArray[np.float64]  # real numbers in double precision
Complexes: TypeAlias = NDArray[np.complex128]  # phasors, admittances and complex powers
Ints: TypeAlias = NDArray[np.int64]  # indices, labels and counts
Bools: TypeAlias = NDArray[np.bool_]  # flags and masks
