"""Measured states, from a CSV file or from columns in memory."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from screener.arrays import Floats
from screener.dynamics.model import QUANTITIES
from screener.errors import InputError
from screener.tabular import key_of, read_sheet
from screener.text import read_bytes


def _positions(headings: Sequence[str], wanted: Sequence[str], origin: object) -> dict[str, int]:
    """Where each wanted column is. Spelling may vary, unless that makes two columns alike."""
    by_key: dict[str, list[int]] = {}
    for index, heading in enumerate(headings):
        by_key.setdefault(key_of(heading), []).append(index)
    keys, positions = [key_of(name) for name in wanted], {}
    for name, key in zip(wanted, keys, strict=True):
        alike = by_key.get(key, [])
        if keys.count(key) > 1:
            alike = [index for index in alike if headings[index].strip() == name]
        if len(alike) > 1:
            raise InputError(f"{origin}: has the column {name} more than once")
        if alike:
            positions[name] = alike[0]
    return positions


def read_measurements(path: Path, wanted: Sequence[str]) -> tuple[dict[str, Floats], int]:
    """Those of the `wanted` columns that the file has, and its number of rows. Other columns are not looked at."""
    endings = tuple(f".{quantity}" for quantity in QUANTITIES)
    sheet = read_sheet(
        path, read_bytes(path), lambda key: key.endswith(endings), wanted[0] if wanted else f"MG1{endings[0]}"
    )
    positions = _positions(sheet.header, wanted, path)
    comma = sheet.decimal_comma(list(positions.values()))
    columns = {
        name: np.array([sheet.number(line, column, cells[column], decimal_comma=comma) for line, cells in sheet.rows])
        for name, column in positions.items()
    }
    return columns, len(sheet.rows)


def take_measurements(source: Mapping[str, Any] | Any, wanted: Sequence[str]) -> tuple[dict[str, Floats], int]:
    """The same from a DataFrame, or from a mapping of names to numbers or to sequences of them."""
    headings = list(source.keys())
    positions = _positions([str(heading) for heading in headings], wanted, "the measurements")
    try:
        columns = {name: np.atleast_1d(np.asarray(source[headings[at]], float)) for name, at in positions.items()}
    except (TypeError, ValueError) as error:
        raise InputError(f"the measurements are not all numbers: {error}") from error
    shapes = {column.shape for column in columns.values()} or {(np.size(source[headings[0]]) if headings else 0,)}
    if len(shapes) > 1 or len(shape := shapes.pop()) > 1:
        raise InputError("the measurements must be one number, or equally many, in each column")
    return columns, shape[0]
