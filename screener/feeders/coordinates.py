"""Reading the map positions of buses.

The OpenDSS reader calls `read_coordinates` for a `Buscoords` file, and the HTML report calls `read_coordinate_table`
for a file that the user gives it. Only the report's map uses positions, so no result depends on them.
"""

import math
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import TypeAlias

from screener.errors import InputError
from screener.feeders.opendss.syntax import parameters
from screener.tabular import normalised_heading, read_sheet
from screener.text import decode, read_bytes

# The position (x, y) of each bus, by the bus's name in lower case, in whatever unit the file uses.
Coordinates: TypeAlias = Mapping[str, tuple[float, float]]

# The headings under which a table may give each column. Where it has several, the earliest here is used.
_BUS_HEADINGS = ("bus", "bus_name", "name", "node")
_X_HEADINGS = ("x", "easting", "lon", "longitude")
_Y_HEADINGS = ("y", "northing", "lat", "latitude")

# A spreadsheet that parts its cells with one of these may use the comma as its decimal mark.
_SPREADSHEET_SEPARATORS = (";", "\t")


def _split_line(line: str) -> list[str]:
    """Split a line into cells: as a spreadsheet's row if it looks like one, and otherwise as OpenDSS would."""
    for separator in _SPREADSHEET_SEPARATORS:
        cells = [cell.strip(' "') for cell in line.split(separator)]
        # A cell that ends in a comma shows that commas part the cells, and that tabs only align them.
        if len(cells) >= 3 and all(cell and not cell.endswith(",") for cell in cells[:3]):
            numbers = [cell.replace(",", ".") for cell in cells[1:]]
            return [cells[0], *numbers]
    return [parameter.value for parameter in parameters(line)]


def read_coordinates(path: Path) -> Coordinates:
    """Read lines of bus, x and y, as OpenDSS's `Buscoords` does. Lines of any other form are passed over."""
    if not path.is_file():
        raise InputError(f"{path}: there is no such file")
    positions = {}
    for line in decode(read_bytes(path), path, is_feeder_model=True).splitlines():
        cells = _split_line(line)
        if len(cells) < 3:
            continue
        try:
            x = float(cells[1])
            y = float(cells[2])
        except ValueError:
            continue
        if math.isfinite(x + y):
            positions[cells[0].strip().lower()] = (x, y)
    return positions


def _is_known_heading(heading: str) -> bool:
    return heading in _BUS_HEADINGS or heading in _X_HEADINGS or heading in _Y_HEADINGS


def _find_column(header: list[str], accepted_headings: Sequence[str]) -> int | None:
    """Return the position in the header of the first accepted heading that it has, or None if it has none."""
    for heading in accepted_headings:
        if heading in header:
            return header.index(heading)
    return None


def read_coordinate_table(path: Path) -> Coordinates:
    """Read a table whose header names the columns of the bus, x and y, in any order.

    A file without such a header is read by `read_coordinates`.
    """
    content = read_bytes(path)
    try:
        sheet = read_sheet(path, content, _is_known_heading, "bus")
    except InputError:
        return read_coordinates(path)
    header = [normalised_heading(heading) for heading in sheet.header]
    bus_column = _find_column(header, _BUS_HEADINGS)
    x_column = _find_column(header, _X_HEADINGS)
    y_column = _find_column(header, _Y_HEADINGS)
    if bus_column is None or x_column is None or y_column is None:
        return read_coordinates(path)

    decimal_comma = sheet.decimal_comma([x_column, y_column])
    positions = {}
    for line_number, cells in sheet.rows:
        x = sheet.number(line_number, x_column, cells[x_column], decimal_comma=decimal_comma)
        y = sheet.number(line_number, y_column, cells[y_column], decimal_comma=decimal_comma)
        if math.isfinite(x + y):  # an empty cell gives NaN, and its bus gets no position
            positions[cells[bus_column].lower()] = (x, y)
    return positions
