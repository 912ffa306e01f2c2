"""Turning a sheet's columns into numbers: which decimal mark they use, and which unit each is in.

A number such as "1.800" or "1,800" is settled by the other numbers of the table, if any shows which mark is the decimal
one. Failing that, its mark counts as decimal if that is usual in such a file: the point between commas or tabs, and the
comma between semicolons. Otherwise it is refused, with both its readings.
"""

import math
from collections.abc import Iterable, Iterator, Sequence
from typing import NamedTuple

from screener.tabular.numbers import Readings, is_missing, read_number
from screener.tabular.rows import SheetRow, StoredNumber
from screener.tabular.sheet import Sheet
from screener.tabular.units import Unit, convert, find_unit

_NAME_OF_MARK = {".": "point", ",": "comma"}
_NO_UNIT = ("", "-", "–", "—", "unit", "units")  # in a row of units, without brackets or a colon, in lower case


class NumberColumn(NamedTuple):
    """One column of numbers, and how to convert them."""

    position: int  # counted from 0
    wanted_unit: Unit | None  # the unit of the result; None leaves every number as it is
    stated_unit: Unit | None  # that of a cell which has none of its own; with None, such a cell cannot be converted
    accepted_units: tuple[Unit, ...]  # any other is refused


class _Example(NamedTuple):
    """A cell that a message quotes."""

    line: int
    cell: str
    readings: Readings


def unit_cells(sheet: Sheet, column: int) -> Iterator[tuple[int, str]]:
    """Yield the line and the text of whatever the rows of units state for a column."""
    for line, cells in sheet.units:
        cell = cells[column]
        is_merged_with_heading = cell == sheet.header[column]
        if cell.casefold().strip("[](): ") not in _NO_UNIT and not is_merged_with_heading:
            yield line, cell


def stated_unit(sheet: Sheet, column: int, heading_unit: Unit | None) -> Unit | None:
    """Return the unit that a column's heading and the rows of units state, if any. They must agree."""
    unit = heading_unit
    for line, cell in unit_cells(sheet, column):
        row_unit = find_unit(cell)
        if row_unit is None:
            raise sheet.error(line, f"{sheet.header[column]} cannot be in {cell}, which is not a known unit")
        if unit is not None and row_unit != unit:
            raise sheet.error(line, f"{sheet.header[column]} cannot be in {cell} and also in {unit.symbol}")
        unit = row_unit
    return unit


def unit_in_cells(sheet: Sheet, column: int) -> Unit | None:
    """Return the first unit that a column's cells state beside their numbers, if any does."""
    for row in sheet.rows:
        readings = read_number(row.cells[column])
        if readings is not None and readings.unit is not None:
            return readings.unit
    return None


def symbols(units: Iterable[Unit]) -> str:
    """List units for a message, as in "VA, kVA or MVA"."""
    *others, last = (unit.symbol for unit in units)
    return f"{', '.join(others)} or {last}" if others else last


def read_numbers(sheet: Sheet, columns: Sequence[NumberColumn], witnesses: Sequence[int] = ()) -> list[list[float]]:
    """Return the numbers of each column, with NaN for a cell that is empty or says "n/a" or the like.

    `witnesses` are the positions of further columns of numbers, which are not wanted but may show the decimal mark.
    Of several cells that are not numbers, the first in reading order is reported.
    """
    decimal_mark = _decimal_mark(sheet, [column.position for column in columns], witnesses)
    numbers: list[list[float]] = [[] for _ in columns]
    in_reading_order = sorted(zip(columns, numbers, strict=True), key=lambda pair: pair[0].position)
    for row in sheet.rows:
        for column, values in in_reading_order:
            values.append(_number(sheet, row, column, decimal_mark))
    return numbers


def _number(sheet: Sheet, row: SheetRow, column: NumberColumn, decimal_mark: str) -> float:
    """Return one cell's number in the wanted unit."""
    cell = sheet.text(row, column.position)
    heading = sheet.header[column.position]
    readings = read_number(cell)
    if readings is None:
        if is_missing(cell):
            return math.nan
        raise sheet.error(row.line, f"{heading}: {cell[:40]!r} is not a number")
    if readings.unit is not None and readings.unit not in column.accepted_units:
        hint = f"; use {symbols(column.accepted_units)}" if column.accepted_units else ""
        raise sheet.error(row.line, f"{heading} cannot be in {readings.unit.symbol}, as {cell!r} is{hint}")

    value = readings.value("." if isinstance(cell, StoredNumber) else decimal_mark)
    if column.wanted_unit is None:
        return value
    unit = readings.unit or column.stated_unit
    if unit is None:
        raise sheet.error(row.line, f"{heading}: {cell!r} has no unit, and neither has its heading")
    return convert(value, unit, column.wanted_unit)


def _decimal_mark(sheet: Sheet, positions: Sequence[int], witnesses: Sequence[int]) -> str:
    """Return the decimal mark of these columns. Mixed marks, and a number that stays ambiguous, are refused."""
    certain, ambiguous = _marks_in(sheet, positions)
    if len(certain) > 1:
        first, second = certain.values()
        raise sheet.error(
            second.line,
            f"{second.cell!r} and {first.cell!r} on line {first.line} have different decimal marks; use one throughout",
        )
    if ambiguous and not certain:
        certain, _ = _marks_in(sheet, witnesses)
    if len(certain) == 1:
        return next(iter(certain))
    if not ambiguous:
        return "."

    unusual_marks = [mark for mark in ambiguous if mark not in sheet.decimal_marks]
    mark = unusual_marks[0] if unusual_marks else next(iter(ambiguous))
    if len(ambiguous) == 1 and not unusual_marks:
        return mark
    line, cell, readings = ambiguous[mark]
    as_decimals, as_thousands = sorted([readings.value("."), readings.value(",")], key=abs)
    raise sheet.error(
        line,
        f"the {_NAME_OF_MARK[mark]} in {cell!r} may mark decimals or thousands, so it is {as_decimals:g} or "
        f"{as_thousands:g}; write it without a thousands separator, or with more or fewer than three decimals",
    )


def _marks_in(sheet: Sheet, positions: Sequence[int]) -> tuple[dict[str, _Example], dict[str, _Example]]:
    """Return, by mark, the first cell that proves it to be the decimal one, and the first in which it is ambiguous."""
    certain: dict[str, _Example] = {}
    ambiguous: dict[str, _Example] = {}
    for line, cells in sheet.rows:
        for position in positions:
            cell = cells[position]
            adds_nothing = "." in certain and "," not in cell and cell.count(".") <= 1  # saves time in a long file
            if adds_nothing or isinstance(cell, StoredNumber):
                continue
            readings = read_number(cell)
            if readings is None:
                continue
            if readings.is_ambiguous:
                mark = "." if abs(readings.value(".")) < abs(readings.value(",")) else ","
                ambiguous.setdefault(mark, _Example(line, cell, readings))
            elif readings.decimal_mark:
                certain.setdefault(readings.decimal_mark, _Example(line, cell, readings))
    return certain, ambiguous
