"""The rows of a file as they are read, and the search for the header among them."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from itertools import islice
from typing import NamedTuple

from screener.tabular.headings import normalised_heading

HEADER_SEARCH_ROWS = 50  # the header must be among this many first rows
SPREADSHEET_ROWS = 2**20  # the most that a worksheet of Excel or LibreOffice holds


class StoredNumber(str):
    """The text of a cell that a workbook stores as a number, so that its point certainly marks decimals."""


class UncalculatedFormula(str):
    """The text of a formula whose result the workbook does not hold."""


class SheetRow(NamedTuple):
    """One row of a table."""

    line: int  # its line in the file or row in the worksheet, from 1; the last line, if a quoted cell spans several
    cells: list[str]  # the text of each cell, without surrounding spaces


@dataclass(frozen=True)
class TableKind:
    """What a caller expects a table to hold. The two functions take headings as `normalised_heading` spells them."""

    contents: str  # what its rows are, such as "microgrids"; also the name that marks its worksheet among several
    example: str  # some of its headings, for the message if no row has any
    is_heading: Callable[[str], bool]  # whether the caller knows a heading
    is_complete: Callable[[list[str]], bool]  # whether a header has all the columns that are needed
    most_rows: int | None = None  # the limit on its rows of data, if there is one


class Header(NamedTuple):
    """The row that names the columns."""

    row: SheetRow
    known_headings: int  # how many of its cells the caller knows


class Source(NamedTuple):
    """A CSV file or a worksheet whose header has been found."""

    origin: str  # the file, and the worksheet if it has several, for messages
    header: SheetRow
    rows: Iterator[SheetRow]  # all of them, from the first; each is read only when it is asked for
    decimal_marks: str  # the marks that stand for decimals in this form of file, unless its numbers show otherwise
    is_worksheet: bool = False


def find_header(rows: Iterable[SheetRow], kind: TableKind) -> Header | None:
    """Return the earliest of the first rows with the most known headings, or None if none has any."""
    best = None
    for row in islice(rows, HEADER_SEARCH_ROWS):
        known_headings = sum(kind.is_heading(normalised_heading(cell)) for cell in row.cells if cell)
        if known_headings > (best.known_headings if best else 0):
            best = Header(row, known_headings)
    return best
