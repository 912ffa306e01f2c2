"""Reading the curves that a pandapower file saves as Python objects, and checking its tables of tap positions.

A characteristic gives a transformer's impedance at each tap position, or a generator's reactive limit at each power.
`loading` calls `curve_table`, which takes only the points and the kind of interpolation from the file. The result is a
function that pandapower can call in place of its own object.
"""

import json
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from scipy.interpolate import PchipInterpolator, interp1d

from screener.errors import InputError
from screener.feeders.pandapower.saved_json import plain_value, table_columns
from screener.feeders.pandapower.tables import Net

Curve = Callable[[float], Any]


def _spline(x: Any, y: Any, attributes: dict[str, Any]) -> Curve:
    """Return the curve through the points that a `SplineCharacteristic` with these attributes has."""
    settings = attributes.get("kwargs", attributes)  # older versions keep the settings among the attributes
    interpolator = attributes.get("interpolator_kind", "interp1d")
    curve: Curve
    if interpolator == "Pchip":
        curve = PchipInterpolator(x, y, extrapolate=settings.get("extrapolate"))
    elif interpolator == "interp1d":
        fill_value = settings.get("fill_value", "extrapolate")
        if isinstance(fill_value, list):  # the values below and above the points
            fill_value = tuple(fill_value)
        curve = interp1d(x, y, kind=settings.get("kind", "quadratic"), bounds_error=False, fill_value=fill_value)
    else:
        raise ValueError(f"its interpolator {interpolator!r} is not known")
    return curve


def _curve(saved: Any) -> Curve:
    """Return the curve that a saved characteristic describes."""
    kind = saved["_class"]
    if kind not in ("Characteristic", "SplineCharacteristic", "LogSplineCharacteristic"):
        raise ValueError(f"its class {kind!r} is not one of pandapower's characteristics")
    content = saved["_object"]
    attributes = plain_value(json.loads(content) if isinstance(content, str) else content)
    prefix = "" if "x_vals" in attributes else "_"
    x = np.array(attributes[f"{prefix}x_vals"], float)
    y = np.array(attributes[f"{prefix}y_vals"], float)
    if kind == "Characteristic":
        return partial(np.interp, xp=x, fp=y)
    spline = _spline(x, y, attributes)
    if kind == "SplineCharacteristic":
        return spline
    return lambda value: np.power(10, spline(np.log10(value)))  # its points are saved as logarithms


def _curve_or_refusal(saved: Any, description: str) -> Curve:
    """Return the saved curve. One that cannot be read is refused only when used: it may be a controller's."""
    try:
        return _curve(saved)
    except (ValueError, LookupError, TypeError, AttributeError, NotImplementedError) as error:
        message = f"{description} cannot be read as a curve: {error}"

    def refuse(_: float) -> Any:
        raise InputError(message)

    return refuse


def curve_table(name: str, entry: Any) -> pd.DataFrame:
    """Return the saved table of characteristics with this name, with a function in place of each object."""
    columns = {}
    for column, cells in table_columns(entry).items():
        if column == "object" or column.endswith("_characteristic"):
            curves = {int(index): _curve_or_refusal(cell, f"{name} {index}") for index, cell in cells.items()}
            columns[column] = pd.Series(curves, dtype=object)
    return pd.DataFrame(columns)


def check_steps(net: Net) -> None:
    """Refuse a transformer or shunt at a position that its characteristic table lacks.

    pandapower would go on without a word, and give such a transformer an impedance of 1 % and a shift of 1°.
    """
    look_ups = [
        ("trafo", "tap_dependency_table", "tap_pos", "trafo_characteristic_table"),
        ("trafo3w", "tap_dependency_table", "tap_pos", "trafo_characteristic_table"),
        ("shunt", "step_dependency_table", "step", "shunt_characteristic_table"),
    ]
    for table, flag, position_column, steps_table in look_ups:
        if flag not in net[table]:
            continue
        known_steps = set()
        if steps_table in net and len(net[steps_table]) > 0:
            known_steps = set(zip(net[steps_table]["id_characteristic"], net[steps_table]["step"], strict=True))
        for index, row in net[table][net[table][flag].fillna(False).astype(bool)].iterrows():
            position = row[position_column]
            if (row.get("id_characteristic_table"), position) not in known_steps:
                raise InputError(f"{table} {index} has {position_column} {position}, which {steps_table} lacks")
