"""Read the measurements that `screener assess` looks up, from a CSV file or from columns in memory.

Each row is one set of measurements. A column is named after a microgrid and a quantity, such as `MG1.angle_rad`. Its
heading may differ from that name in letter case, in what separates its words, and in brackets around the unit, so
headings are matched by their *key*: the spelling from `normalised_heading`, which drops those differences.

In each function, `wanted` lists the columns that the certificates use, and `microgrids` names all of the study's.
"""

import logging
from collections import Counter, defaultdict
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from screener.arrays import Floats
from screener.dynamics.model import QUANTITIES
from screener.errors import InputError
from screener.lookup.measurements import measurement_array
from screener.tabular import normalised_heading, read_sheet
from screener.text import read_bytes

_IN_MEMORY = "the measurements"  # what a message calls the measurements when they have no file name

_log = logging.getLogger(__name__)


class Measurements(NamedTuple):
    """The wanted columns that were found. Other columns are never looked at, so they may hold anything."""

    columns: dict[str, Floats]  # by the wanted name, each of shape (row_count,), with NaN for a blank
    row_count: int  # this is known even if no column was found
    origin: str  # the file's path, or `_IN_MEMORY`, for messages


def _ambiguous_keys(microgrids: Sequence[str]) -> set[str]:
    """Return the keys that stand for more than one column, as they do with microgrids named `MG 1` and `mg_1`."""
    counts: Counter[str] = Counter()
    for microgrid in microgrids:
        counts.update(normalised_heading(f"{microgrid}.{quantity}") for quantity in QUANTITIES)
    return {key for key, count in counts.items() if count > 1}


def _column_positions(
    headings: Sequence[str], wanted: Sequence[str], microgrids: Sequence[str], origin: str
) -> dict[str, int]:
    """Return the position among the headings of each wanted column that is there.

    A heading's spelling may vary, unless that would make two microgrids' columns alike. Then it must be exact.
    """
    positions_by_key = defaultdict(list)
    for position, heading in enumerate(headings):
        positions_by_key[normalised_heading(heading)].append(position)
    ambiguous_keys = _ambiguous_keys(microgrids)

    positions = {}
    for name in wanted:
        key = normalised_heading(name)
        matches = positions_by_key[key]
        if key in ambiguous_keys:
            matches = [position for position in matches if headings[position].strip() == name]
        if len(matches) > 1:
            raise InputError(f"{origin}: has the column {name} more than once")
        if matches:
            positions[name] = matches[0]
    return positions


def measurements_from_file(path: Path, wanted: Sequence[str], microgrids: Sequence[str]) -> Measurements:
    """Read the wanted columns from a CSV file, with whatever delimiter and decimal mark a spreadsheet gave it."""
    endings = tuple(f".{quantity}" for quantity in QUANTITIES)
    example_heading = wanted[0] if wanted else f"MG1{endings[0]}"  # for the message if the file has no header

    def is_heading(key: str) -> bool:
        return key.endswith(endings)

    sheet = read_sheet(path, read_bytes(path), is_heading, example_heading)
    positions = _column_positions(sheet.header, wanted, microgrids, origin=str(path))
    sheet.check_units(positions.values())  # refuses a row of units that contradicts the headings
    # `gaps` are the numbers of the empty lines above the last row of data.
    if sheet.gaps:  # an empty line may be only a spacer, but it may also be a sample that the logger lost
        _log.warning("%s: line %d is empty and gets no answer; write NaN for a lost measurement", path, sheet.gaps[0])

    decimal_comma = sheet.decimal_comma(list(positions.values()))
    columns = {}
    for name, position in positions.items():
        columns[name] = np.array(
            [sheet.number(line, position, cells[position], decimal_comma=decimal_comma) for line, cells in sheet.rows]
        )
    return Measurements(columns, row_count=len(sheet.rows), origin=str(path))


def measurements_from_memory(
    source: Mapping[str, Any] | Any, wanted: Sequence[str], microgrids: Sequence[str]
) -> Measurements:
    """Take the wanted columns from a data frame, or from a mapping of names to numbers or to sequences of numbers."""
    labels = list(source.keys()) if hasattr(source, "keys") else []  # `measurement_array` refuses a source without keys
    positions = _column_positions([str(label) for label in labels], wanted, microgrids, origin=_IN_MEMORY)
    values = measurement_array(source, [labels[position] for position in positions.values()])
    if values.ndim == 1:  # a single number for each name makes one row
        values = values[:, None]
    return Measurements(dict(zip(positions, values, strict=True)), row_count=values.shape[1], origin=_IN_MEMORY)
