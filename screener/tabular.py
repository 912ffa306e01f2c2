"""Tables of text, as spreadsheets save them."""

import csv
import io
import math
import re
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from pathlib import Path

from screener.errors import InputError
from screener.text import decode

_DELIMITERS = ",;\t|"
_HEADER_WITHIN = 50  # lines
_BLANKS = ("", "nan", "na", "n/a", "#n/a", "null", "none", "-")
_NUMBER = re.compile(r"[+-]?(?:(?:\d+\.?\d*|\.\d+)(?:e[+-]?\d+)?|inf|infinity)", re.ASCII)
_UNIT = re.compile(r"[\[(][^\d]*[\])]|rad|rad/s|p\.?u\.?|[km]?(?:w|va|var)|s|hz|%", re.IGNORECASE)
_THOUSANDS = re.compile(r"[+-]?[1-9]\d{0,2}[.,]\d{3}")


def key_of(heading: str) -> str:
    """A heading without what people vary: letter case, what parts its words, and brackets around a unit."""
    words = re.sub(r"\s*\.\s*", ".", heading.casefold().replace("p.u.", "pu").replace("%", " percent"))
    return re.sub(r"[\s_\-/()\[\]]+", "_", words).strip("_")


@dataclass(frozen=True)
class Sheet:
    """A header and the rows below it that are not empty, each with its line number."""

    path: Path
    header: list[str]
    rows: list[tuple[int, list[str]]]
    delimiter: str
    gaps: list[int]  # the lines of empty cells above the last row
    units: list[tuple[int, list[str]]]

    def check_units(self, columns: Iterable[int]) -> None:
        """Refuse a row of units that these columns' headings contradict."""
        for column in columns:
            for line, cells in self.units:
                if (unit := key_of(cells[column])) and not key_of(self.header[column]).endswith(f"_{unit}"):
                    raise InputError(f"{self.path}: line {line}: {self.header[column]} cannot be in {cells[column]}")

    def decimal_comma(self, columns: list[int]) -> bool:
        """Whether these columns of numbers use a decimal comma. Mixed or unclear marks are refused."""
        cells = [(line, row[column]) for line, row in self.rows for column in columns]
        commas, points = ([(line, cell) for line, cell in cells if mark in cell] for mark in ",.")
        if commas and (points or (self.delimiter != ";" and all(_THOUSANDS.fullmatch(cell) for _, cell in commas))):
            raise InputError(
                f"{self.path}: line {commas[0][0]}: the comma in {commas[0][1]!r} may mark decimals or thousands; "
                "use one decimal mark throughout, and no thousands separator"
            )
        return bool(commas)

    def number(self, line: int, column: int, cell: str, *, decimal_comma: bool) -> float:
        """A cell's number; NaN if it is blank."""
        text = cell.casefold().replace("\N{MINUS SIGN}", "-").removeprefix("'")
        text = text.replace(",", ".") if decimal_comma else text
        if text in _BLANKS:
            return math.nan
        if not _NUMBER.fullmatch(text):
            raise InputError(f"{self.path}: line {line}: {self.header[column]}: {cell[:40]!r} is not a number")
        return float(text)


def _records(text: str, delimiter: str, path: Path) -> "list[tuple[int, list[str]]]":
    reader = csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=delimiter != "\t")
    try:
        return [(reader.line_num, [cell.strip() for cell in cells]) for cells in reader]
    except csv.Error as error:
        raise InputError(f"{path}: line {reader.line_num}: {error}") from error


def _is_units(cells: list[str]) -> bool:
    return any(cells) and all(_UNIT.fullmatch(cell) for cell in cells if cell)


def _is_furniture(cells: list[str], header: list[str]) -> bool:
    """Whether a row holds no data: it is empty, a comment, a code fence, the header again, or a row of units."""
    return not any(cells) or _is_units(cells) or cells[0].startswith(("# ", "```")) or cells == header


def read_sheet(path: Path, content: bytes, is_heading: Callable[[str], bool], example: str) -> Sheet:
    """The table under the line with the most known headings. `is_heading` is given the `key_of` each cell."""
    if content.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0")):
        raise InputError(f"{path}: is a workbook; save its sheet as CSV")
    text = decode(content, path)
    top = "\n".join(text.split("\n", _HEADER_WITHIN)[:_HEADER_WITHIN])
    guesses = [
        (sum(is_heading(key_of(cell)) for cell in cells), -line, delimiter in top.split("\n")[line - 1], delimiter)
        for delimiter in _DELIMITERS
        for line, cells in _records(top, delimiter, path)
    ]
    known, negated_line, delimited, delimiter = max(guesses, key=lambda guess: guess[:3], default=(0, 0, False, ""))
    if not known:
        raise InputError(f"{path}: has no header line with a column such as {example}")
    delimiter = delimiter if delimited else ";"  # in a single column, a comma is a decimal mark
    (_, header), *body = (record for record in _records(text, delimiter, path) if record[0] >= -negated_line)
    width = max(index for index, cell in enumerate(header) if cell) + 1
    rows = [(line, cells) for line, cells in body if not _is_furniture(cells, header)]
    for line, cells in rows:
        if any(cells[width:]):
            raise InputError(f"{path}: line {line} has more cells than the header; is a decimal comma not in quotes?")
    last = rows[-1][0] if rows else 0
    gaps = [line for line, cells in body if line < last and len(cells) >= width and not any(cells)]
    units = [(line, cells) for line, cells in body if _is_units(cells)]
    rows, units = ([(line, (cells + [""] * width)[:width]) for line, cells in part] for part in (rows, units))
    return Sheet(path, header[:width], rows, delimiter, gaps, units)
