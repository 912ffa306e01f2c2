"""Measurements in memory as doubles. Numpy alone would turn a mask, a phasor or a flag into a plausible number."""

from collections.abc import Sequence
from decimal import Decimal
from numbers import Real
from typing import Any

import numpy as np

from screener.arrays import Floats
from screener.errors import InputError

_UNEVEN = "the measurements must be one number, or equally many, in each column"


def _number(value: object) -> float:
    if value is None or value is np.ma.masked or type(value).__name__ == "NAType":  # pandas is not imported here
        return np.nan
    if isinstance(value, np.ndarray | list | tuple):
        raise InputError(_UNEVEN)
    try:
        if isinstance(value, Real | Decimal | str) and not isinstance(value, bool | np.timedelta64):
            return float(value)
    except OverflowError:
        return np.inf
    except ValueError:
        pass
    raise InputError(f"the measurements are not all real numbers: one is {value!r}")


def _column(values: Any) -> Floats:
    if not hasattr(values, "dtype"):
        values = np.array(values, object)
    elif not isinstance(values, np.ndarray):
        values = np.asarray(values)
    if values.dtype.kind not in "fiuOU":
        raise InputError(f"the measurements are not all real numbers: some are {values.dtype}")
    data = np.ma.getdata(values)
    if data.dtype.kind in "OU":
        data = np.array([_number(value) for value in data.flat]).reshape(data.shape)
    numbers: Floats = data.astype(float, copy=False)
    return np.where(values.mask, np.nan, numbers) if np.ma.isMaskedArray(values) else numbers


def readings(source: Any, names: Sequence[Any]) -> Floats:
    """An array (names,) or (names, k) from a mapping or a DataFrame, with NaN for what is missing or masked."""
    if not hasattr(source, "keys"):
        raise InputError("the measurements must be a mapping or a DataFrame, with names such as MG1.angle_rad")
    if not getattr(labels := source.keys(), "is_unique", True) and set(labels[labels.duplicated()]) & set(names):
        raise InputError("the measurements have a column more than once")
    if not names:  # only their number matters
        return np.empty((0, *(np.shape(source[next(iter(labels))])[:1] if len(labels) else ())))
    values = [source.get(name, np.nan) for name in names]
    if all(isinstance(value, float) for value in values):
        return np.array(values)
    indices = [value.index for value in values if hasattr(value, "iloc")]
    if not all(index.equals(indices[0]) for index in indices[1:]):
        raise InputError("the measurements' Series have different indices; join them in a DataFrame first")
    columns = [_column(value) for value in values]
    shapes = {column.shape for column in columns} - {()}
    if len(shapes) > 1 or any(len(shape) > 1 for shape in shapes):
        raise InputError(_UNEVEN)
    return np.array(np.broadcast_arrays(*columns))
