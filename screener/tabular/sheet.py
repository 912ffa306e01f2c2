"""Finding a table in a CSV file or a workbook, and sorting its rows into data, units, comments and gaps."""

import re
from dataclasses import dataclass
from pathlib import Path

from screener.errors import InputError
from screener.tabular.delimited import open_delimited
from screener.tabular.headings import normalised_heading
from screener.tabular.numbers import is_missing, read_number
from screener.tabular.rows import SPREADSHEET_ROWS, SheetRow, Source, TableKind, UncalculatedFormula
from screener.tabular.units import find_unit
from screener.tabular.workbook import Workbook, is_workbook

_COMMENT_STARTS = ("# ", "```")  # a comment, and the fence around a table that was copied from Markdown
_BRACKETED = re.compile(r"[\[(]\D*[\])]")  # anything in brackets that has no digit may be a unit
_DIGIT = re.compile(r"[0-9]")
# The label of a row of totals, such as "Total", "TOTAL:", "Grand total (3 sites)" or "Sum of ratings".
_TOTAL = re.compile(r"(?:(?:grand |sub[ -]?)?totals?|sum|summe|gesamt|totale|totaal|Σ)(?:$|[ :(].*)", re.IGNORECASE)
# Reading stops at this many times the limit on rows. The caller's own count, without totals, decides below that.
_ROWS_READ_PER_ROW_ALLOWED = 2


@dataclass(frozen=True)
class Sheet:
    """A table's header and the rows below it. Every row has exactly one cell for each heading."""

    origin: str  # the file, and the worksheet if it has several, for messages
    header: list[str]  # the headings, as they are written
    rows: list[SheetRow]  # the rows that hold data, including any totals
    decimal_marks: str  # the marks that stand for decimals in this form of file, unless its numbers show otherwise
    units: tuple[SheetRow, ...] = ()  # the rows of units, such as "kW" or "[rad]"
    comments: tuple[SheetRow, ...] = ()  # the rows that start with "# ", but hold numbers as a row of data does
    gaps: tuple[int, ...] = ()  # the line numbers of rows of empty cells that lie above the last row of data

    def error(self, line: int, problem: str) -> InputError:
        """Return an error about one line, for the caller to raise."""
        return InputError(f"{self.origin}: line {line}: {problem}")

    def text(self, row: SheetRow, column: int) -> str:
        """Return the text of a cell that the caller needs. A formula without a result is refused."""
        cell = row.cells[column]
        if isinstance(cell, UncalculatedFormula):
            raise self.error(
                row.line,
                f"{self.header[column]}: the formula {cell[:40]!r} has no saved result; "
                "calculate and save the workbook in a spreadsheet program, or type the value",
            )
        return cell


def is_labelled_total(row: SheetRow) -> bool:
    """Tell whether a row's first cell that holds a word says "Total" or the like."""
    for cell in row.cells:
        if not is_missing(cell) and not isinstance(cell, UncalculatedFormula) and read_number(cell) is None:
            return bool(_TOTAL.fullmatch(cell))
    return False


def read_sheet(path: Path, content: bytes, kind: TableKind) -> Sheet:
    """Read the table in `content`, the bytes of the file `path`. Its header is the row with the most known headings."""
    source = _open(path, content, kind)
    if source is None:
        raise InputError(f"{path}: has no header line with a column such as {kind.example}")
    return _sort_rows(source, kind)


def find_sheet(path: Path, content: bytes, kind: TableKind) -> Sheet | None:
    """Do as `read_sheet` does, but return None unless the file has a header with all that is needed."""
    source = _open(path, content, kind)
    if source is None or not kind.is_complete([normalised_heading(heading) for heading in source.header.cells]):
        return None
    return _sort_rows(source, kind)


def _open(path: Path, content: bytes, kind: TableKind) -> Source | None:
    """Return the rows of a workbook or a text file, or None if it has no header."""
    if is_workbook(content):
        return Workbook(path, content).open_table(kind)
    return open_delimited(path, content, kind)


def _sort_rows(source: Source, kind: TableKind) -> Sheet:
    """Sort the rows below the header. Titles above it and repeats of it are dropped."""
    header = source.header.cells
    width = max(index for index, heading in enumerate(header) if heading) + 1  # empty headings at the end do not count
    data_rows: list[SheetRow] = []
    unit_rows = []
    comments = []
    empty_lines = []
    for count, row in enumerate(source.rows, start=1):
        line, cells = row
        _check_size(source, kind, data_rows=len(data_rows), all_rows=count)
        if line <= source.header.line:
            if line == source.header.line - 1 and _has_only_units(cells) and any(map(find_unit, cells[1:])):
                unit_rows.append(_fit_to_width(row, width))
        elif not any(cells):
            # A row of empty cells, such as ",,,", is a gap. So is a blank line, where such a row is written as one.
            if len(cells) >= width or width == 1 or source.is_worksheet:
                empty_lines.append(line)
        elif cells == header:
            continue
        elif cells[0].startswith(_COMMENT_STARTS):
            if not any(cells[width:]) and any(map(read_number, cells[1:])):
                comments.append(_fit_to_width(row, width))
        elif _has_only_units(cells) or (not data_rows and _has_units_and_no_number(cells)):
            unit_rows.append(_fit_to_width(row, width))
        elif any(cells[width:]) and not source.is_worksheet:  # a comma cannot split a worksheet's cell
            raise InputError(
                f"{source.origin}: line {line} has more cells than the header; is a number's comma not in quotes?"
            )
        elif any(cells[:width]):
            data_rows.append(_fit_to_width(row, width))

    last_data_line = data_rows[-1].line if data_rows else 0
    return Sheet(
        origin=source.origin,
        header=header[:width],
        rows=data_rows,
        decimal_marks=source.decimal_marks,
        units=tuple(unit_rows),
        comments=tuple(comments),
        gaps=tuple(line for line in empty_lines if line < last_data_line),
    )


def _check_size(source: Source, kind: TableKind, *, data_rows: int, all_rows: int) -> None:
    """Refuse a table as soon as it is plainly too long, so that the rest need not be read."""
    if kind.most_rows is not None and data_rows > _ROWS_READ_PER_ROW_ALLOWED * kind.most_rows:
        raise InputError(f"{source.origin}: has more {kind.contents} than the limit of {kind.most_rows:,}")
    if all_rows > SPREADSHEET_ROWS + 2 * data_rows:  # each row of data may bring a blank line
        raise InputError(f"{source.origin}: has more lines without data than the limit of {SPREADSHEET_ROWS:,}")


def _has_only_units(cells: list[str]) -> bool:
    """Tell whether a row has a unit, and besides units only empty cells and dashes."""
    found = False
    for cell in cells:
        if cell not in ("", "-"):
            if _DIGIT.search(cell) or not (_BRACKETED.fullmatch(cell) or find_unit(cell)):
                return False
            found = True
    return found


def _has_units_and_no_number(cells: list[str]) -> bool:
    """Tell whether a row is one of units, though it may also have a label or units that are not known."""
    return any(map(find_unit, cells)) and not any(map(read_number, cells))


def _fit_to_width(row: SheetRow, width: int) -> SheetRow:
    """Return the row with exactly `width` cells, cut short or padded with empty ones."""
    if len(row.cells) == width:
        return row
    padded = row.cells + [""] * width
    return SheetRow(row.line, padded[:width])
