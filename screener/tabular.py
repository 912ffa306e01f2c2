"""Reading CSV tables in the many forms in which spreadsheets and people save them.

Tables of microgrids, of measurements and of bus coordinates all go through `read_sheet`. It finds the delimiter and the
header line, and passes over titles, comments and rows of units. The cells stay text. The caller picks its columns, asks
the `Sheet` which decimal mark they use, and converts each cell with `Sheet.number`.

A comma that could mark either decimals or thousands is refused, with an `InputError` that names the file and the line.
A point always marks decimals. Rows of units are compared with the headings only if the caller uses `Sheet.check_units`.
"""

import csv
import io
import math
import re
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

from screener.errors import InputError
from screener.text import decode

_DELIMITERS = ",;\t|"  # in order of preference
_HEADER_SEARCH_LINES = 50  # the header must be among this many first lines
_WORKBOOK_SIGNATURES = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0")  # the first bytes of .xlsx or .ods, and of .xls
_COMMENT_STARTS = ("# ", "```")  # a comment, and the fence around a table that was copied from Markdown
_MISSING_VALUES = ("", "nan", "na", "n/a", "#n/a", "null", "none", "-")  # in lower case

# A number in lower case with a decimal point, such as "12", "-.5", "1e-3" or "inf".
_NUMBER = re.compile(r"[+-]?(?:(?:\d+\.?\d*|\.\d+)(?:e[+-]?\d+)?|inf|infinity)", re.ASCII)
# A unit on its own: anything in brackets that has no digit, or a common one such as "rad", "p.u.", "kVA" or "%".
_UNIT = re.compile(r"[\[(][^\d]*[\])]|rad|rad/s|p\.?u\.?|[km]?(?:w|va|var)|s|hz|%", re.IGNORECASE)
# A number such as "1,500", whose mark may separate either decimals or thousands.
_MAYBE_THOUSANDS = re.compile(r"[+-]?[1-9]\d{0,2}[.,]\d{3}")


def normalised_heading(heading: str) -> str:
    """Return a column heading in a standard spelling: lower case, with underscores for spaces, dashes and brackets.

    For example, "Rating (kVA)" becomes "rating_kva", and "Droop %" becomes "droop_percent".
    """
    key = heading.casefold().replace("p.u.", "pu").replace("%", " percent")
    key = re.sub(r"\s*\.\s*", ".", key)  # a dot stays, as in "mg1.angle_rad", but not the spaces around it
    key = re.sub(r"[\s_\-/()\[\]]+", "_", key)
    return key.strip("_")


class SheetRow(NamedTuple):
    """One row of a table."""

    line: int  # its line in the file, counted from 1; the last one, if a quoted cell spans several
    cells: list[str]  # the text of each cell, without surrounding spaces


@dataclass(frozen=True)
class Sheet:
    """A table's header and the rows below it. Every row has exactly one cell for each heading."""

    path: Path  # the file, for messages
    header: list[str]  # the headings, as they are written
    rows: list[SheetRow]  # the rows that hold data
    delimiter: str  # the character between cells
    gaps: list[int]  # the line numbers of rows of empty cells that lie above the last row of data
    units: list[SheetRow]  # the rows that hold only units, such as "kW" or "[rad]"

    def check_units(self, columns: Iterable[int]) -> None:
        """Refuse the table if, in one of these columns, a row of units gives another unit than the heading ends in."""
        for column in columns:
            heading = self.header[column]
            for line, cells in self.units:
                unit = normalised_heading(cells[column])
                if unit and not normalised_heading(heading).endswith(f"_{unit}"):
                    raise InputError(f"{self.path}: line {line}: {heading} cannot be in {cells[column]}")

    def decimal_comma(self, columns: list[int]) -> bool:
        """Tell whether these columns of numbers use a decimal comma. Mixed or unclear marks are refused."""
        cells_with_comma = []
        first_line_with_comma = None
        has_point = False
        for line, cells in self.rows:
            for column in columns:
                cell = cells[column]
                if "." in cell:
                    has_point = True
                if "," in cell:
                    cells_with_comma.append(cell)
                    if first_line_with_comma is None:
                        first_line_with_comma = line
        if not cells_with_comma:
            return False

        # Spreadsheets put semicolons between cells where the comma is the decimal mark, which settles the doubt.
        may_be_thousands = self.delimiter != ";" and all(_MAYBE_THOUSANDS.fullmatch(cell) for cell in cells_with_comma)
        if has_point or may_be_thousands:
            raise InputError(
                f"{self.path}: line {first_line_with_comma}: the comma in {cells_with_comma[0]!r} may mark decimals or "
                "thousands; use one decimal mark throughout, and no thousands separator"
            )
        return True

    def number(self, line: int, column: int, cell: str, *, decimal_comma: bool) -> float:
        """Return the number in a cell, or NaN if it is empty or says "n/a" or the like.

        `line` and `column` say where the cell is, for the message if it is not a number.
        """
        text = cell.casefold().replace("\N{MINUS SIGN}", "-")
        text = text.removeprefix("'")  # a spreadsheet's way of keeping a number as text
        if decimal_comma:
            text = text.replace(",", ".")
        if text in _MISSING_VALUES:
            return math.nan
        if not _NUMBER.fullmatch(text):
            raise InputError(f"{self.path}: line {line}: {self.header[column]}: {cell[:40]!r} is not a number")
        return float(text)


def read_sheet(path: Path, content: bytes, is_heading: Callable[[str], bool], example: str) -> Sheet:
    """Read the table in `content`, the bytes of the file `path`. Its header is the line with the most known headings.

    `is_heading` tells whether the caller knows a heading, and is given the spelling that `normalised_heading` returns.
    `example` names some such headings, for the message if no line has any.
    """
    if content.startswith(_WORKBOOK_SIGNATURES):
        raise InputError(f"{path}: is a workbook; save its sheet as CSV")
    text = decode(content, path)
    found = _find_header(text, path, is_heading)
    if found is None:
        raise InputError(f"{path}: has no header line with a column such as {example}")

    # A header without a delimiter means a single column. A comma in its cells is a decimal mark, so ";" is used, which
    # leaves them whole.
    delimiter = found.delimiter if found.has_delimiter else ";"
    header_row, *body = (row for row in _split_rows(text, delimiter, path) if row.line >= found.line)
    return _sheet_from_rows(path, header_row.cells, body, delimiter)


class _HeaderCandidate(NamedTuple):
    """One line of the file, split at one of the possible delimiters."""

    line: int  # counted from 1
    delimiter: str
    known_headings: int  # how many of its cells the caller knows as headings
    has_delimiter: bool  # whether the delimiter occurs in the line at all


def _find_header(text: str, path: Path, is_heading: Callable[[str], bool]) -> _HeaderCandidate | None:
    """Return the line and delimiter that give the most known headings, or None if no line has any.

    Among equals the earliest line wins, and then a delimiter that occurs in that line.
    """
    first_lines = text.split("\n", _HEADER_SEARCH_LINES)[:_HEADER_SEARCH_LINES]
    candidates = []
    for delimiter in _DELIMITERS:
        for line, cells in _split_rows("\n".join(first_lines), delimiter, path):
            known = [cell for cell in cells if is_heading(normalised_heading(cell))]
            if known:
                candidate = _HeaderCandidate(
                    line=line,
                    delimiter=delimiter,
                    known_headings=len(known),
                    has_delimiter=delimiter in first_lines[line - 1],
                )
                candidates.append(candidate)
    return max(candidates, key=lambda each: (each.known_headings, -each.line, each.has_delimiter), default=None)


def _split_rows(text: str, delimiter: str, path: Path) -> list[SheetRow]:
    """Split text into rows of cells, by the CSV rules for quotes."""
    reader = csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=delimiter != "\t")
    rows = []
    try:
        for cells in reader:
            rows.append(SheetRow(reader.line_num, [cell.strip() for cell in cells]))
    except csv.Error as error:
        raise InputError(f"{path}: line {reader.line_num}: {error}") from error
    return rows


def _sheet_from_rows(path: Path, header: list[str], body: list[SheetRow], delimiter: str) -> Sheet:
    """Sort the rows below the header into data, units and gaps. Comments and repeats of the header are dropped."""
    width = max(index for index, heading in enumerate(header) if heading) + 1  # empty headings at the end do not count
    data_rows = []
    unit_rows = []
    empty_lines = []
    for row in body:
        line, cells = row
        if not any(cells):
            if len(cells) >= width:  # a row of empty cells such as ",,,", as opposed to a blank line
                empty_lines.append(line)
        elif all(_UNIT.fullmatch(cell) for cell in cells if cell):
            unit_rows.append(_fit_to_width(row, width))
        elif cells[0].startswith(_COMMENT_STARTS) or cells == header:
            continue
        elif any(cells[width:]):
            raise InputError(f"{path}: line {line} has more cells than the header; is a decimal comma not in quotes?")
        else:
            data_rows.append(_fit_to_width(row, width))

    last_data_line = data_rows[-1].line if data_rows else 0
    gaps = [line for line in empty_lines if line < last_data_line]
    return Sheet(path=path, header=header[:width], rows=data_rows, delimiter=delimiter, gaps=gaps, units=unit_rows)


def _fit_to_width(row: SheetRow, width: int) -> SheetRow:
    """Return the row with exactly `width` cells, cut short or padded with empty ones."""
    if len(row.cells) == width:
        return row
    padded = row.cells + [""] * width
    return SheetRow(row.line, padded[:width])
