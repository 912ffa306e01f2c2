"""Checking a caller's measurements, and turning them into one array of doubles.

`Lookup.margins` and `screener.assess` take a mapping or a pandas DataFrame. It has a *column* for each measured
quantity, such as `MG1.angle_rad`, which is one number or a sequence of samples. Numpy alone would turn a masked value,
a complex phasor or a boolean flag into a plausible number, which might then be certified as stable. Here a missing or
masked value becomes NaN, and anything that is not a real number is refused.

pandas is slow to import, so its objects are recognised by their attributes and never by their classes.
"""

from collections.abc import Sequence
from decimal import Decimal
from numbers import Real
from typing import Any

import numpy as np

from screener.arrays import Floats
from screener.errors import InputError

_UNEVEN_MESSAGE = "the measurements must be one number, or equally many, in each column"

# numpy's letters for the kinds of array.
_REAL_KINDS = ("f", "i", "u")  # floats, integers and unsigned integers
_UNCHECKED_KINDS = ("O", "U")  # Python objects and text, whose elements may or may not be numbers


def measurement_array(source: Any, names: Sequence[Any]) -> Floats:
    """Return the columns `names` of a mapping or a DataFrame, with NaN for what is missing or masked.

    The result has the shape (names,) if every column is one number, and otherwise (names, samples). A single number
    among sequences holds for every sample. Measurements that are malformed raise `InputError`.
    """
    if not hasattr(source, "keys"):
        raise InputError("the measurements must be a mapping or a DataFrame, with names such as MG1.angle_rad")
    _check_no_repeated_column(source, names)
    if not names:
        return _no_readings(source)
    raw_columns = [source.get(name, np.nan) for name in names]
    if all(isinstance(column, float) for column in raw_columns):  # one plain sample needs no further check
        return np.array(raw_columns)
    _check_same_index(raw_columns)
    columns = [_column_as_floats(column) for column in raw_columns]
    _check_same_length(columns)
    return np.array(np.broadcast_arrays(*columns))


def _no_readings(source: Any) -> Floats:
    """Return the result for no names: shape (0,), or (0, samples) so that each sample of `source` gets an answer."""
    labels = source.keys()
    if len(labels) == 0:
        return np.empty(0)
    first_label = next(iter(labels))
    shape = np.shape(source[first_label])
    if shape == ():
        return np.empty(0)
    sample_count = shape[0]
    return np.empty((0, sample_count))


def _check_no_repeated_column(source: Any, names: Sequence[Any]) -> None:
    """Refuse a pandas object in which one of `names` occurs twice. A plain mapping cannot repeat a key."""
    labels = source.keys()
    if getattr(labels, "is_unique", True):
        return
    repeated = set(labels[labels.duplicated()])
    if not repeated.isdisjoint(names):
        raise InputError("the measurements have a column more than once")


def _check_same_index(raw_columns: Sequence[Any]) -> None:
    """Refuse pandas Series with different indices, whose samples might belong to different instants."""
    indices = [column.index for column in raw_columns if hasattr(column, "iloc")]
    if not all(index.equals(indices[0]) for index in indices[1:]):
        raise InputError("the measurements' Series have different indices; join them in a DataFrame first")


def _check_same_length(columns: Sequence[Floats]) -> None:
    """Refuse the columns unless each is a single number or a flat sequence, and all sequences are equally long."""
    shapes = {column.shape for column in columns if column.ndim > 0}
    if len(shapes) > 1 or any(len(shape) > 1 for shape in shapes):
        raise InputError(_UNEVEN_MESSAGE)


def _column_as_floats(column: Any) -> Floats:
    """Convert one column, which may be a single value, a list, an array or a Series, to doubles of the same shape."""
    if not hasattr(column, "dtype"):
        column = np.array(column, object)  # as objects, the elements keep their types: True does not become 1.0
    elif not isinstance(column, np.ndarray):
        column = np.asarray(column)
    if column.dtype.kind not in _REAL_KINDS + _UNCHECKED_KINDS:
        raise InputError(f"the measurements are not all real numbers: some are {column.dtype}")
    data = np.ma.getdata(column)  # without the mask, if it has one
    if data.dtype.kind in _UNCHECKED_KINDS:
        data = np.array([_value_as_float(value) for value in data.flat]).reshape(data.shape)
    numbers: Floats = data.astype(float, copy=False)
    if np.ma.isMaskedArray(column):
        return np.where(column.mask, np.nan, numbers)
    return numbers


def _value_as_float(value: object) -> float:
    """Convert one real number, or the text of one, to a double. A marker for a missing value becomes NaN."""
    is_pandas_na = type(value).__name__ == "NAType"
    if value is None or value is np.ma.masked or is_pandas_na:
        return np.nan
    if isinstance(value, np.ndarray | list | tuple):
        raise InputError(_UNEVEN_MESSAGE)
    is_flag_or_duration = isinstance(value, bool | np.timedelta64)  # Python counts both as real numbers
    if isinstance(value, Real | Decimal | str) and not is_flag_or_duration:
        try:
            return float(value)
        except OverflowError:  # an integer too large for a double
            return np.inf
        except ValueError:  # text that is not a number, which is refused below
            pass
    raise InputError(f"the measurements are not all real numbers: one is {value!r}")
