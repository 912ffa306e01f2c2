"""Reading the rows of an Excel workbook (.xlsx) as text, so that they are then treated as a CSV file's are.

A number keeps all its digits, whatever its format shows. A format's percent sign or unit becomes part of the text, so
0.05 shown as 5% reads "5%". A formula gives the result that was saved with it: nothing is calculated, and no macro or
link is followed. Hidden worksheets are passed over, but hidden rows are read.
"""

import io
import re
import warnings
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from screener.errors import InputError
from screener.tabular.headings import normalised_heading
from screener.tabular.rows import (
    SPREADSHEET_ROWS,
    SheetRow,
    Source,
    StoredNumber,
    TableKind,
    UncalculatedFormula,
    find_header,
)
from screener.tabular.units import PER_UNIT, PERCENT, convert, find_unit

MAX_UNPACKED_BYTES = 64 * 2**20  # a workbook is a zip archive, and is refused if its contents are larger

_ZIP_SIGNATURE = b"PK\x03\x04"  # the first bytes of .xlsx, .xlsb and .ods
_COMPOUND_FILE_SIGNATURE = b"\xd0\xcf\x11\xe0"  # those of .xls, and of an .xlsx that has a password
_SAVE_AS = "save it as .xlsx or CSV"

# The parts of a number format that are shown as they stand: quoted text, and a character after a backslash.
_FORMAT_LITERAL = re.compile(r'"([^"]*)"|\\(.)')
_FORMAT_PADDING = re.compile(r"[_*].")  # "_%" leaves the width of a percent sign, and shows none
_FORMAT_IN_THOUSANDS = re.compile(r"[0#],+(?![0#,])")  # a comma after the digits shows 1800 as 1.8

# The column, first row and last row of merged cells in a worksheet's XML. openpyxl skips these when it streams rows.
_MERGED_CELLS = re.compile(rb"""mergeCell\s+ref=["']([A-Z]{1,3})(\d{1,7}):[A-Z]{1,3}(\d{1,7})""")
# A program that cannot calculate sets this flag, and may save 0 as the result of every formula.
_NEEDS_CALCULATION = re.compile(rb"""fullCalcOnLoad=["'](?:1|true)""")


def is_workbook(content: bytes) -> bool:
    """Tell whether a file starts as any kind of workbook does, whatever its name."""
    return content.startswith((_ZIP_SIGNATURE, _COMPOUND_FILE_SIGNATURE))


@contextmanager
def _reading(path: Path) -> Iterator[None]:
    """Turn any failure into an `InputError`, and hide openpyxl's warnings, which are about styles and drawings."""
    try:
        with warnings.catch_warnings(action="ignore"):
            yield
    except InputError:
        raise
    except Exception as error:  # a damaged file raises whatever zipfile, zlib, the XML parser or openpyxl stumbles on
        reason = str(error).partition("\n")[0]
        raise InputError(f"{path}: is a workbook or archive that cannot be read ({reason}); {_SAVE_AS}") from error


class Workbook:
    """The visible worksheets in `content`, the bytes of the file `path`."""

    def __init__(self, path: Path, content: bytes) -> None:
        import openpyxl  # slow to import, and most studies need no workbook

        if content.startswith(_COMPOUND_FILE_SIGNATURE):
            raise InputError(f"{path}: is a workbook in the old .xls format, or has a password; {_SAVE_AS}")
        self._path = path
        with _reading(path):
            self._archive = zipfile.ZipFile(io.BytesIO(content))
            self._check_archive()
            self._needs_calculation = bool(_NEEDS_CALCULATION.search(self._archive.read("xl/workbook.xml")))
            # openpyxl gives either the formulas or their results, and a missing result looks like an empty cell.
            self._results = openpyxl.load_workbook(io.BytesIO(content), read_only=True, data_only=True)
            self._formulas = openpyxl.load_workbook(io.BytesIO(content), read_only=True)
        self.titles = [sheet.title for sheet in self._results.worksheets if sheet.sheet_state == "visible"]

    def _check_archive(self) -> None:
        """Refuse another kind of workbook, and one that unpacks to too much. zipfile keeps to the stated sizes."""
        names = self._archive.namelist()
        if "content.xml" in names:
            raise InputError(f"{self._path}: is a workbook in the OpenDocument format (.ods); {_SAVE_AS}")
        if "xl/workbook.xml" not in names:
            raise InputError(f"{self._path}: is an archive or a workbook, but not in the .xlsx format; {_SAVE_AS}")
        if sum(member.file_size for member in self._archive.infolist()) > MAX_UNPACKED_BYTES:
            raise InputError(
                f"{self._path}: unpacks to more than the limit of {MAX_UNPACKED_BYTES // 2**20} MiB for a workbook; "
                "save the table alone, or as CSV"
            )

    def open_table(self, kind: TableKind) -> Source | None:
        """Return the rows of the worksheet that holds this kind of table, or None if none has a header."""
        headers = {}
        for title in self.titles:
            header = find_header(self.rows(title), kind)
            if header is not None:
                headers[title] = header
        if not headers:
            return None

        complete = [
            title
            for title, header in headers.items()
            if kind.is_complete([normalised_heading(cell) for cell in header.row.cells])
        ]
        if complete:
            title = self._choose(complete, kind)
        else:  # the caller says what the likeliest one lacks
            title = max(headers, key=lambda title: headers[title].known_headings)
        origin = f"{self._path}: worksheet {title!r}" if len(self.titles) > 1 else str(self._path)
        return Source(origin, headers[title].row, self.rows(title), decimal_marks="", is_worksheet=True)

    def _choose(self, titles: list[str], kind: TableKind) -> str:
        """Return the only one of these worksheets, or the one that is named after its contents."""
        if len(titles) == 1:
            return titles[0]
        for title in titles:
            if normalised_heading(title) == kind.contents:
                return title
        raise InputError(
            f"{self._path}: the worksheets {' and '.join(map(repr, titles))} each hold {kind.contents}; "
            f"call the right one {kind.contents.capitalize()!r}, or hide the others"
        )

    def rows(self, title: str) -> Iterator[SheetRow]:
        """Yield a worksheet's rows. Cells that are merged down a column all have the text of the first."""
        with _reading(self._path):
            merged_down_to = self._vertical_merges(title)
            pairs = zip(_cells(self._results[title]), _cells(self._formulas[title]), strict=True)
        carried: dict[int, tuple[str, int]] = {}  # by column: a merged cell's text, and its last row
        for line in range(1, SPREADSHEET_ROWS + 1):
            with _reading(self._path):
                pair = next(pairs, None)
                if pair is None:
                    return
                cells = [self._text(result, formula) for result, formula in zip(*pair, strict=True)]
            for column, (text, last_line) in carried.items():
                if line <= last_line:
                    cells += [""] * (column + 1 - len(cells))
                    cells[column] = text
            for column, text in enumerate(cells):
                if (line, column) in merged_down_to:
                    carried[column] = (text, merged_down_to[line, column])
            yield SheetRow(line, cells)

    def _vertical_merges(self, title: str) -> dict[tuple[int, int], int]:
        """Return the last row of each range of merged cells, by its first row (from 1) and column (from 0)."""
        from openpyxl.utils import column_index_from_string

        worksheet: Any = self._results[title]
        last_rows = {}
        for letters, first_row, last_row in _MERGED_CELLS.findall(self._archive.read(worksheet._worksheet_path)):
            column = column_index_from_string(letters.decode()) - 1
            last_rows[int(first_row), column] = int(last_row)
        return last_rows

    def _text(self, result: Any, formula: Any) -> str:
        """Return the text of one cell, which is given as openpyxl reads it with results and with formulas."""
        value = result.value
        if formula.data_type == "f":
            has_no_result = value is None and result.data_type != "str"  # the type "str" marks a result of ""
            if has_no_result or (value == 0 and self._needs_calculation):
                return UncalculatedFormula(formula.value if isinstance(formula.value, str) else "=…")
        if value is None:
            return ""
        if isinstance(value, int | float) and not isinstance(value, bool):
            return _number_text(value, result.number_format)
        return str(value).replace("\N{NO-BREAK SPACE}", " ").strip()


def _cells(worksheet: Any) -> Iterator[tuple[Any, ...]]:
    """Yield the cells of each of a worksheet's rows, from the first."""
    worksheet.reset_dimensions()  # some programs state too small a size, and openpyxl would drop what lies outside it
    yield from worksheet.iter_rows()


def _number_text(value: float, number_format: str) -> StoredNumber:
    """Return a number with the percent sign or the unit that its format shows."""
    positive_format = number_format.partition(";")[0]
    codes = _FORMAT_PADDING.sub("", _FORMAT_LITERAL.sub("", positive_format))
    if "%" in codes:
        return StoredNumber(f"{_digits(convert(value, PER_UNIT, PERCENT))}%")
    literal = "".join(quoted + escaped for quoted, escaped in _FORMAT_LITERAL.findall(positive_format)).strip()
    if find_unit(literal) and not _FORMAT_IN_THOUSANDS.search(codes):
        return StoredNumber(f"{_digits(value)} {literal}")
    return StoredNumber(_digits(value))


def _digits(value: float) -> str:
    """Return every digit of a number. A whole one has no point, since it may be the name of a bus."""
    return repr(value).removesuffix(".0")
