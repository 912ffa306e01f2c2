"""Measured states, from a CSV file or from columns in memory."""

import logging
from collections import Counter
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from screener.arrays import Floats
from screener.dynamics.model import QUANTITIES
from screener.errors import InputError
from screener.lookup.measurements import readings
from screener.tabular import key_of, read_sheet
from screener.text import read_bytes

_log = logging.getLogger(__name__)


def _positions(
    headings: Sequence[str], wanted: Sequence[str], microgrids: Sequence[str], origin: object
) -> dict[str, int]:
    """Where each wanted column is. Spelling may vary, unless that makes two microgrids' columns alike."""
    by_key: dict[str, list[int]] = {}
    for index, heading in enumerate(headings):
        by_key.setdefault(key_of(heading), []).append(index)
    meanings, positions = Counter(key_of(f"{name}.{quantity}") for name in microgrids for quantity in QUANTITIES), {}
    for name in wanted:
        alike = by_key.get(key_of(name), [])
        if meanings[key_of(name)] > 1:
            alike = [index for index in alike if headings[index].strip() == name]
        if len(alike) > 1:
            raise InputError(f"{origin}: has the column {name} more than once")
        if alike:
            positions[name] = alike[0]
    return positions


def read_measurements(path: Path, wanted: Sequence[str], microgrids: Sequence[str]) -> tuple[dict[str, Floats], int]:
    """Those of the `wanted` columns that the file has, and its number of rows. Other columns are not looked at."""
    endings = tuple(f".{quantity}" for quantity in QUANTITIES)
    sheet = read_sheet(
        path, read_bytes(path), lambda key: key.endswith(endings), wanted[0] if wanted else f"MG1{endings[0]}"
    )
    positions = _positions(sheet.header, wanted, microgrids, path)
    sheet.check_units(positions.values())
    if sheet.gaps:  # a spreadsheet's spacer and a logger's dropout look alike
        _log.warning("%s: line %d is empty and gets no answer; write NaN for a lost measurement", path, sheet.gaps[0])
    comma = sheet.decimal_comma(list(positions.values()))
    columns = {
        name: np.array([sheet.number(line, column, cells[column], decimal_comma=comma) for line, cells in sheet.rows])
        for name, column in positions.items()
    }
    return columns, len(sheet.rows)


def take_measurements(
    source: Mapping[str, Any] | Any, wanted: Sequence[str], microgrids: Sequence[str]
) -> tuple[dict[str, Floats], int]:
    """The same from a DataFrame, or from a mapping of names to numbers or to sequences of them."""
    headings = list(source.keys()) if hasattr(source, "keys") else []
    positions = _positions([str(heading) for heading in headings], wanted, microgrids, "the measurements")
    values = readings(source, [headings[at] for at in positions.values()])
    values = values if values.ndim > 1 else values[:, None]
    return dict(zip(positions, values, strict=True)), values.shape[1]
