"""Microgrids from a CSV table."""

import logging
import math
import re
from pathlib import Path

from screener.errors import InputError, suggestion
from screener.study.microgrids import MICROGRID_KEYS, TEXT_KEYS
from screener.study.table import Table
from screener.tabular import key_of, read_sheet

_REMARKS = ("note", "notes", "comment", "comments", "description")

_log = logging.getLogger(__name__)


def read_microgrid_sheet(path: Path, content: bytes) -> list[Table]:
    """A table of keys for each row. An empty cell is a key that is not given."""
    sheet = read_sheet(path, content, lambda key: key in MICROGRID_KEYS, "name, bus or rating_kva")
    columns: dict[str, int] = {}
    for column, heading in enumerate(sheet.header):
        key = key_of(heading)
        if key in columns:
            raise InputError(f"{path}: has the column {key} more than once")
        if key in MICROGRID_KEYS:
            columns[key] = column
        elif hint := suggestion(key, MICROGRID_KEYS, cutoff=0.6) * (key not in _REMARKS):
            # Passing over a misspelt column would put a default in the place of the planner's own numbers.
            raise InputError(f"{path}: the column {heading!r} is not known{hint} Call it 'note' to have it ignored")
        elif key not in _REMARKS and any(cells[column] for _, cells in sheet.rows):
            _log.warning("%s: the column %r is not known, and is ignored", path, heading)
    comma = sheet.decimal_comma([column for key, column in columns.items() if key not in TEXT_KEYS])
    rows = []
    for line, cells in sheet.rows:
        values: dict[str, object] = {key: cells[column] for key, column in columns.items() if cells[column]}
        for key in values.keys() - TEXT_KEYS:
            values[key] = number = sheet.number(line, columns[key], cells[columns[key]], decimal_comma=comma)
            if math.isnan(number):
                raise InputError(f"{path}: line {line}: {key}: {cells[columns[key]]!r} is not a number; leave it empty")
        if "boundary" in values:
            values["boundary"] = [name for name in re.split(r"[;,|]", cells[columns["boundary"]]) if name.strip()]
        rows.append(Table(path, f"line {line}", values, None))
    return rows
