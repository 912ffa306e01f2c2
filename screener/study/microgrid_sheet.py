"""Reading microgrids from the CSV file or workbook that a study names as its `microgrid_table`.

The columns give the keys of a `[[microgrid]]`, and each row is one microgrid. Each row is turned into a `StudyTable`,
so that `screener.study.microgrids` checks it exactly as it checks a microgrid in the study file itself.
"""

import logging
import math
import re
from dataclasses import replace
from pathlib import Path

from screener.errors import InputError
from screener.study.microgrids import MAX_MICROGRIDS, TEXT_KEYS
from screener.study.sheet_columns import Columns, find_columns, read_heading
from screener.study.table import StudyTable
from screener.tabular.columns import read_numbers
from screener.tabular.headings import normalised_heading
from screener.tabular.numbers import is_missing, read_number
from screener.tabular.rows import SheetRow, TableKind, UncalculatedFormula
from screener.tabular.sheet import Sheet, is_labelled_total, read_sheet
from screener.tabular.units import Unit

_BRANCH_SEPARATOR = re.compile(r"[;,|\n]")  # between the names in a `boundary` cell
_NUMBER_SIGN = re.compile(r"# \d")  # as in "# 2 Pump house", where # does not start a comment
_SIZE_QUANTITIES = ("rating", "m_f", "m_a")  # every microgrid gives one of these, and a table of loads gives none
_SUMMED_KEYS = ("rating_kva", "rating_pu", "p_kw", "p_pu", "m_f", "m_a")  # a total is told by the first that it has
_TOTAL_TOLERANCE = 1e-3  # relative; a total may have been rounded

_log = logging.getLogger(__name__)


def _is_heading(heading: str) -> bool:
    return heading in TEXT_KEYS or read_heading(heading) is not None


def _is_complete(headings: list[str]) -> bool:
    meanings = [read_heading(heading) for heading in headings]
    has_size = any(meaning is not None and meaning[0] in _SIZE_QUANTITIES for meaning in meanings)
    return "name" in headings and "bus" in headings and has_size


_MICROGRID_TABLE = TableKind(
    contents="microgrids",
    example="name, bus or rating_kva",
    is_heading=_is_heading,
    is_complete=_is_complete,
    most_rows=MAX_MICROGRIDS,
)


def read_microgrid_sheet(path: Path, content: bytes) -> list[StudyTable]:
    """Return the keys and values of each row in `content`, the bytes of the file `path`."""
    sheet = read_sheet(path, content, _MICROGRID_TABLE)
    sheet = _without_totals(_with_numbered_rows(sheet))
    columns = find_columns(sheet)
    numbers_by_column = read_numbers(sheet, list(columns.numbers.values()))
    tables = []
    for index, row in enumerate(sheet.rows):
        numbers = {key: values[index] for key, values in zip(columns.numbers, numbers_by_column, strict=True)}
        table = StudyTable(
            path,
            location=f"line {row.line}",
            values=_read_row(sheet, row, columns, numbers),
            allowed_keys=None,
            written_units=_written_units(row, columns),
        )
        tables.append(table)
    if tables and _is_sum_of_others(sheet.rows[-1], tables):
        _log.warning("%s: line %d is the total of the lines above it, and no microgrid", path, sheet.rows[-1].line)
        tables.pop()
    return tables


def _with_numbered_rows(sheet: Sheet) -> Sheet:
    """Take a row that starts like "# 2" for a microgrid, and warn of any other row of data that starts with "# ".

    Where other rows start with a plain number, "# 2" is row "2" turned into a comment.
    """
    has_plain_numbers = any(row.cells[0][:1].isdigit() for row in sheet.rows)
    rows = list(sheet.rows)
    for row in sheet.comments:
        if _NUMBER_SIGN.match(row.cells[0]) and not has_plain_numbers:
            rows.append(row)
            outcome = "is read as a microgrid, since # stands before a number; delete the line if it is a comment"
        else:
            outcome = "is left out as a comment; if it is a microgrid, remove the space after #"
        _log.warning("%s: line %d: %r %s", sheet.origin, row.line, row.cells[0], outcome)
    return replace(sheet, rows=sorted(rows))


def _without_totals(sheet: Sheet) -> Sheet:
    """Drop the rows that say "Total" and lack a name or a bus. One that has both may be a microgrid of that name."""
    headings = [normalised_heading(heading) for heading in sheet.header]
    for key in ("name", "bus"):
        if sheet.rows and key not in headings:
            find_columns(sheet)  # a misspelling of it has a better message
            raise InputError(f"{sheet.origin}: has no column {key!r}")
    rows = []
    for row in sheet.rows:
        name_and_bus = [row.cells[headings.index(key)] for key in ("name", "bus")]
        lacks_one = any(is_missing(cell) or isinstance(cell, UncalculatedFormula) for cell in name_and_bus)
        if not (lacks_one and is_labelled_total(row)):
            rows.append(row)
    return replace(sheet, rows=rows)


def _is_sum_of_others(last_row: SheetRow, tables: list[StudyTable]) -> bool:
    """Tell whether the last row says "Total" and adds up the others, though it has a name and a bus.

    A spreadsheet adds up numbered buses as readily as ratings, and their sum may well be another bus.
    """
    *others, last = tables
    if not others or not is_labelled_total(last_row):
        return False
    if len(others) == 1 and others[0].text("bus") != last.text("bus"):  # two microgrids may well have one rating
        return False
    for key in _SUMMED_KEYS:
        if key in last:
            total = sum(table.number(key, default=0.0) for table in others)
            return math.isclose(last.number(key), total, rel_tol=_TOTAL_TOLERANCE)
    return False


def _read_row(sheet: Sheet, row: SheetRow, columns: Columns, numbers: dict[str, float]) -> dict[str, object]:
    """Return one row's values by key, with the types that TOML would give. An empty cell is a key that is not given."""
    texts = {key: sheet.text(row, position) for key, position in columns.texts.items() if row.cells[position]}
    values: dict[str, object] = {key: str(text) for key, text in texts.items()}
    if "boundary" in texts:
        values["boundary"] = [name for name in _BRANCH_SEPARATOR.split(texts["boundary"]) if name.strip()]
    for key, number in numbers.items():
        cell = row.cells[columns.numbers[key].position]
        if not cell:
            continue
        if math.isnan(number):  # "n/a" may stand for a value that was lost, which a default must not replace
            raise sheet.error(row.line, f"{key}: {cell!r} is not a number; leave it empty")
        values[key] = number
    return values


def _written_units(row: SheetRow, columns: Columns) -> dict[str, Unit]:
    """Return the unit in which each of a row's numbers is written, where the table states one."""
    units = {}
    for key, column in columns.numbers.items():
        readings = read_number(row.cells[column.position])
        if readings is not None and column.wanted_unit is not None:
            units[key] = readings.unit or column.stated_unit or column.wanted_unit
    return units
