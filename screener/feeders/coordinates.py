"""Where buses lie. Only the report's map uses this, so no result depends on it."""

import math
from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path
from typing import TypeAlias

from screener.errors import InputError
from screener.feeders.opendss.syntax import parameters
from screener.tabular import key_of, read_sheet
from screener.text import decode, read_bytes

Coordinates: TypeAlias = Mapping[str, tuple[float, float]]

_HEADINGS = (
    ("bus", "bus_name", "name", "node"),
    ("x", "easting", "lon", "longitude"),
    ("y", "northing", "lat", "latitude"),
)


def _cells(line: str) -> list[str]:
    for separator in ";\t":  # a spreadsheet's, beside which a comma is a decimal mark
        cells = [cell.strip(' "') for cell in line.split(separator)]
        if len(cells) > 2 and all(cell and not cell.endswith(",") for cell in cells[:3]):
            return [cells[0], *(cell.replace(",", ".") for cell in cells[1:])]
    return [word.value for word in parameters(line)]


def read_coordinates(path: Path) -> Coordinates:
    """Lines of bus, x and y, as for OpenDSS's Buscoords, by bus in lower case. Other lines are passed over."""
    if not path.is_file():
        raise InputError(f"{path}: there is no such file")
    found = {}
    for line in decode(read_bytes(path), path, is_model=True).splitlines():
        with suppress(ValueError):
            bus, x, y, *_ = _cells(line)
            if math.isfinite(float(x) + float(y)):
                found[bus.strip().lower()] = float(x), float(y)
    return found


def read_coordinate_table(path: Path) -> Coordinates:
    """A table whose header names the three columns, in any order; without such a header, as `read_coordinates`."""
    content = read_bytes(path)
    try:
        sheet = read_sheet(path, content, lambda key: any(key in names for names in _HEADINGS), "bus")
        keys = [key_of(heading) for heading in sheet.header]
        bus, *axes = [next(keys.index(name) for name in names if name in keys) for names in _HEADINGS]
    except (InputError, StopIteration):
        return read_coordinates(path)
    comma, found = sheet.decimal_comma(axes), {}
    for line, cells in sheet.rows:
        x, y = (sheet.number(line, axis, cells[axis], decimal_comma=comma) for axis in axes)
        if math.isfinite(x + y):
            found[cells[bus].lower()] = x, y
    return found
