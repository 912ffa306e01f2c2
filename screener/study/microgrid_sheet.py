"""Reading microgrids from the CSV file that a study names as its `microgrid_table`.

The columns are the keys of a `[[microgrid]]`, and each row is one microgrid. Each row is turned into a `StudyTable`, so
that `screener.study.microgrids` checks it exactly as it checks a microgrid in the study file itself.
"""

import logging
import math
import re
from pathlib import Path

from screener.errors import InputError, suggestion
from screener.study.microgrids import MICROGRID_KEYS, TEXT_KEYS
from screener.study.table import StudyTable
from screener.tabular import Sheet, SheetRow, normalised_heading, read_sheet

_REMARK_COLUMNS = ("note", "notes", "comment", "comments", "description")  # these are ignored without a warning
_MISSPELLING_SIMILARITY = 0.6  # from 0 to 1: an unknown heading this much like a key is taken for a misspelling of it
_BRANCH_SEPARATOR = re.compile(r"[;,|]")  # between the names in a `boundary` cell

_log = logging.getLogger(__name__)


def read_microgrid_sheet(path: Path, content: bytes) -> list[StudyTable]:
    """Return the keys and values of each row in `content`, the bytes of the file `path`."""
    sheet = read_sheet(path, content, is_heading=lambda key: key in MICROGRID_KEYS, example="name, bus or rating_kva")
    column_of_key = _find_columns(sheet)
    number_columns = [column for key, column in column_of_key.items() if key not in TEXT_KEYS]
    decimal_comma = sheet.decimal_comma(number_columns)
    tables = []
    for row in sheet.rows:
        values = _read_row(sheet, row, column_of_key, decimal_comma=decimal_comma)
        tables.append(StudyTable(path, location=f"line {row.line}", values=values, allowed_keys=None))
    return tables


def _find_columns(sheet: Sheet) -> dict[str, int]:
    """Return the column of each microgrid key that the header has."""
    column_of_key: dict[str, int] = {}
    for column, heading in enumerate(sheet.header):
        key = normalised_heading(heading)
        if key in column_of_key:
            raise InputError(f"{sheet.path}: has the column {key} more than once")
        if key in MICROGRID_KEYS:
            column_of_key[key] = column
        elif key not in _REMARK_COLUMNS:
            _report_unknown_column(sheet, column)
    return column_of_key


def _report_unknown_column(sheet: Sheet, column: int) -> None:
    """Refuse a column that looks like a misspelt key, and warn of any other that is not empty."""
    heading = sheet.header[column]
    hint = suggestion(normalised_heading(heading), MICROGRID_KEYS, cutoff=_MISSPELLING_SIMILARITY)
    if hint:
        # Passing over a misspelt column would put a default in the place of the planner's own numbers.
        raise InputError(f"{sheet.path}: the column {heading!r} is not known{hint} Call it 'note' to have it ignored")
    if any(row.cells[column] for row in sheet.rows):
        _log.warning("%s: the column %r is not known, and is ignored", sheet.path, heading)


def _read_row(sheet: Sheet, row: SheetRow, column_of_key: dict[str, int], *, decimal_comma: bool) -> dict[str, object]:
    """Return one row's values by key, with the types that TOML would give. An empty cell is a key that is not given."""
    cells = {key: row.cells[column] for key, column in column_of_key.items() if row.cells[column]}
    values: dict[str, object] = dict(cells)
    for key in cells.keys() - TEXT_KEYS:
        number = sheet.number(row.line, column_of_key[key], cells[key], decimal_comma=decimal_comma)
        # `Sheet.number` gives NaN for "n/a" and the like.
        if math.isnan(number):
            raise InputError(f"{sheet.path}: line {row.line}: {key}: {cells[key]!r} is not a number; leave it empty")
        values[key] = number
    if "boundary" in cells:
        values["boundary"] = [name for name in _BRANCH_SEPARATOR.split(cells["boundary"]) if name.strip()]
    return values
