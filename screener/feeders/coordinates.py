"""Reading the map positions of buses.

The OpenDSS reader calls `read_coordinates` for a `Buscoords` file, and the HTML report calls `read_coordinate_table`
for a file that the user gives it. Only the report's map uses positions, so no result depends on them.
"""

import logging
import math
import re
import unicodedata
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import replace
from pathlib import Path
from typing import TypeAlias

from screener.errors import InputError
from screener.feeders.opendss.syntax import parameters
from screener.tabular.columns import NumberColumn, read_numbers, unit_in_cells
from screener.tabular.headings import normalised_heading
from screener.tabular.numbers import is_missing, read_number
from screener.tabular.rows import SheetRow, TableKind
from screener.tabular.sheet import Sheet, find_sheet, is_labelled_total
from screener.tabular.units import split_unit, units_like
from screener.tabular.workbook import Workbook, is_workbook
from screener.text import decode, read_bytes

# The position (x, y) of each bus, by the bus's name in lower case, in whatever unit the file uses.
Coordinates: TypeAlias = Mapping[str, tuple[float, float]]

# The headings under which a table may give each column. Where it has several, the earliest here is used.
_BUS_HEADINGS = ("bus", "bus_name", "name", "node", "busname", "bus_id")
_X_HEADINGS = ("x", "easting", "lon", "longitude", "long", "x_coord", "x_coordinate")
_Y_HEADINGS = ("y", "northing", "lat", "latitude", "y_coord", "y_coordinate")

# A spreadsheet that parts its cells with one of these may use the comma as its decimal mark.
_SPREADSHEET_SEPARATORS = (";", "\t")
# Two numbers that have been cut at their thousands separators, as "1,234.5,2,000" is, with the pieces joined by spaces.
_CUT_AT_THOUSANDS = re.compile(r"[+-]?[1-9]\d{0,2}(?: \d{3})+(?:\.\d+)? [+-]?[1-9]\d{0,2}(?: \d{3})+(?:\.\d+)?")
_ZERO_DECIMALS = re.compile(r"(\d+)[.,]0+")  # a numbered bus, as a spreadsheet may rewrite it

_log = logging.getLogger(__name__)


def _split_line(line: str) -> list[str]:
    """Split a line into cells: as a spreadsheet's row if it looks like one, and otherwise as OpenDSS would."""
    for separator in _SPREADSHEET_SEPARATORS:
        cells = [cell.strip(' "') for cell in line.split(separator)]
        # A cell that ends in a comma shows that commas part the cells, and that tabs only align them.
        if len(cells) >= 3 and all(cell and not cell.endswith(",") for cell in cells[:3]):
            return cells
    cells = []
    for parameter in parameters(line):
        # To OpenDSS brackets are quotes, but a spreadsheet's "(1200)" is negative. So they stay, and it is no number.
        is_in_brackets = f",({parameter.value})" in line
        cells.append(f"({parameter.value})" if is_in_brackets else parameter.value.strip())
    return cells


def _split_lines(text: str) -> Iterator[SheetRow]:
    """Split each line of a file that has no header."""
    for number, line in enumerate(text.splitlines(), start=1):
        yield SheetRow(number, _split_line(line))


def _rows_with_position(rows: Iterable[SheetRow]) -> list[SheetRow]:
    """Return the rows whose second and third cells are numbers."""
    return [row for row in rows if len(row.cells) >= 3 and read_number(row.cells[1]) and read_number(row.cells[2])]


def read_coordinates(path: Path) -> Coordinates:
    """Read lines of bus, x and y, as OpenDSS's `Buscoords` does. Lines of any other form are passed over.

    A map must not stop a study, so a point or comma that the file does not settle is taken to mark decimals.
    """
    if not path.is_file():
        raise InputError(f"{path}: there is no such file")
    readings_by_bus = {}
    marks = set()
    for _, cells in _split_lines(decode(read_bytes(path), path, is_feeder_model=True)):
        if len(cells) < 3:
            continue
        x = read_number(cells[1])
        y = read_number(cells[2])
        if x is not None and y is not None:
            readings_by_bus[cells[0].lower()] = (x, y)
            marks |= {x.decimal_mark, y.decimal_mark}
    marks.discard("")
    if len(marks) != 1:
        marks = {".", ","}

    positions = {}
    for bus, pair in readings_by_bus.items():
        x_value, y_value = (min((readings.value(mark) for mark in marks), key=abs) for readings in pair)
        if math.isfinite(x_value + y_value):
            positions[bus] = (x_value, y_value)
    return positions


def _is_known_heading(heading: str) -> bool:
    return heading in _BUS_HEADINGS or split_unit(heading)[0] in _X_HEADINGS + _Y_HEADINGS


def _find_columns(headings: list[str]) -> list[int]:
    """Return the positions of the bus, x and y among normalised headings, or no positions if one is lacking."""
    quantities = [split_unit(heading)[0] for heading in headings]
    positions = []
    for accepted_headings in (_BUS_HEADINGS, _X_HEADINGS, _Y_HEADINGS):
        present = [heading for heading in accepted_headings if heading in quantities]
        if not present:
            return []
        positions.append(quantities.index(present[0]))
    return positions


_COORDINATE_TABLE = TableKind(
    contents="coordinates",
    example="bus",
    is_heading=_is_known_heading,
    is_complete=lambda headings: bool(_find_columns(headings)),
)


def read_coordinate_table(path: Path) -> Coordinates:
    """Read a table whose header names the columns of the bus, x and y, in any order.

    Without such a header, they are its first three columns. A bus with a blank x or y gets no position.
    """
    content = read_bytes(path)
    sheet = _sheet_with_header(path, content)
    if sheet is None:
        sheet = _sheet_without_header(path, content)
    if sheet.rows and is_labelled_total(sheet.rows[-1]):
        sheet = replace(sheet, rows=sheet.rows[:-1])

    bus_column, *number_columns = _find_columns([normalised_heading(heading) for heading in sheet.header])
    x_values, y_values = read_numbers(sheet, _in_one_unit(sheet, number_columns))
    positions = {}
    for row, x, y in zip(sheet.rows, x_values, y_values, strict=True):
        if math.isfinite(x + y):  # an empty cell gives NaN
            bus = sheet.text(row, bus_column).lower()
            positions[bus] = (x, y)
            positions.setdefault(_usual_spelling(bus), (x, y))
    return positions


def _usual_spelling(bus: str) -> str:
    """Return a bus's name as a feeder probably has it: "47" for "47.0", and each accent joined to its letter."""
    whole_number = _ZERO_DECIMALS.fullmatch(bus)
    return whole_number[1] if whole_number else unicodedata.normalize("NFC", bus)


def _sheet_with_header(path: Path, content: bytes) -> Sheet | None:
    """Return the table in a file, or None unless a header names all three columns."""
    if not is_workbook(content) and "\0" in decode(content, path, is_feeder_model=True):
        return None  # OpenDSS's own files may hold NUL bytes, and have no header
    return find_sheet(path, content, _COORDINATE_TABLE)


def _sheet_without_header(path: Path, content: bytes) -> Sheet:
    """Return the rows of bus, x and y in a file's lines, or in a workbook's first worksheet."""
    header = ["bus", "x", "y"]
    if is_workbook(content):
        workbook = Workbook(path, content)
        rows = _rows_with_position(workbook.rows(workbook.titles[0])) if workbook.titles else []
        return Sheet(str(path), header, rows, decimal_marks="")

    text = decode(content, path, is_feeder_model=True)
    all_rows = list(_split_lines(text))
    rows = _rows_with_position(all_rows)
    if rows:
        _warn_of_bad_numbers(path, all_rows[rows[0].line :])  # what lies above the first position is a title
    for line, cells in rows:
        if len(cells) > len(header) and _CUT_AT_THOUSANDS.fullmatch(" ".join(cells[1:])):
            raise InputError(f"{path}: line {line} has more than two numbers; remove their thousands separators")
    has_semicolons = bool(rows) and text.splitlines()[rows[0].line - 1].count(";") >= 2
    return Sheet(str(path), header, rows, decimal_marks="," if has_semicolons else ".")


def _warn_of_bad_numbers(path: Path, rows: list[SheetRow]) -> None:
    """Warn of the first row that has one coordinate, and other text in the place of the second."""
    for line, cells in rows:
        not_numbers = [cell for cell in cells[1:3] if read_number(cell) is None]
        if len(cells) >= 3 and len(not_numbers) == 1 and not is_missing(not_numbers[0]):
            _log.warning("%s: line %d: %r is not a number, so %r gets no position", path, line, *not_numbers, cells[0])
            return


def _in_one_unit(sheet: Sheet, positions: list[int]) -> list[NumberColumn]:
    """Describe the columns of x and y, so that both come out in the unit of x. A map needs no particular one."""
    x_unit, y_unit = (
        split_unit(normalised_heading(sheet.header[position]))[1] or unit_in_cells(sheet, position)
        for position in positions
    )
    columns = []
    for position, unit in zip(positions, (x_unit, y_unit), strict=True):
        if unit is None:
            columns.append(NumberColumn(position, None, None, accepted_units=()))
        else:
            wanted_unit = x_unit if x_unit is not None and x_unit.kind == unit.kind else unit
            columns.append(NumberColumn(position, wanted_unit, unit, units_like(unit)))
    return columns
