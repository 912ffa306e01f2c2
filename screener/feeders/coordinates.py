"""Where buses lie. Only the report's map uses this, so no result depends on it."""

import math
from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path
from typing import TypeAlias

from screener.errors import InputError
from screener.feeders.opendss.syntax import parameters
from screener.text import decode, read_bytes

Coordinates: TypeAlias = Mapping[str, tuple[float, float]]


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
