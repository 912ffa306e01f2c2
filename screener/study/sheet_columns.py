"""Telling from the headings of a table of microgrids which key each column gives, and in which unit.

A heading is a key of `[[microgrid]]`, or the key's quantity with any unit that fits it: "Rating (MVA)" gives
`rating_kva`, and "Rating (pu)" gives `rating_pu`. The unit may instead be in a row of units or in each cell.
"""

import logging
from typing import NamedTuple

from screener.errors import InputError, suggestion
from screener.study.microgrids import MICROGRID_KEYS, TEXT_KEYS
from screener.study.table import units_for_key
from screener.tabular.columns import NumberColumn, stated_unit, symbols, unit_cells, unit_in_cells
from screener.tabular.headings import normalised_heading
from screener.tabular.sheet import Sheet
from screener.tabular.units import KVA, KVAR, KW, PER_UNIT, SECOND, Unit, find_unit, split_unit

_REMARK_COLUMNS = ("note", "notes", "comment", "comments", "description", "remark", "remarks")  # ignored in silence
_MISSPELLING_SIMILARITY = 0.6  # from 0 to 1: an unknown heading this much like a key is taken for a misspelling of it

_TIME_CONSTANTS = ("m_a", "m_v")  # these keys are in seconds, though their names do not say so
_GAINS = ("m_f", "d_f", "d_a", "d_v")  # these are in compound units on the study's base, such as rad/pu

# Other words for a quantity. They count only with a unit that fits, since "Capacity (kWh)" is no rating.
_SYNONYMS = {
    "rating": ("s", "sn", "rated", "rated_power", "apparent_power", "capacity", "size"),
    "p": ("active_power", "real_power"),
    "q": ("reactive_power",),
    "droop": ("frequency_droop",),
    "current_limit": ("imax", "i_max", "max_current", "maximum_current"),
    "inertia": ("h", "inertia_h", "inertia_constant"),
}
_QUANTITY_OF_SYNONYM = {word: quantity for quantity, words in _SYNONYMS.items() for word in words}
_QUANTITY_OF_KIND = {KVA.kind: "rating", KW.kind: "p", KVAR.kind: "q"}  # for a heading that is only a unit

_log = logging.getLogger(__name__)


class Columns(NamedTuple):
    """The columns that give a microgrid's keys."""

    texts: dict[str, int]  # the position of each, by key
    numbers: dict[str, NumberColumn]  # by key


def _quantity_and_unit(key: str) -> tuple[str, Unit | None]:
    """Split a key such as `rating_kva`. The letter after the m or d of a gain is no unit."""
    if key in _TIME_CONSTANTS:
        return key, SECOND
    if key in _GAINS:
        return key, None
    return split_unit(key)


def _keys_for(quantity: str) -> list[str]:
    """Return the numeric keys that give a quantity: `rating_pu` and `rating_kva` for "rating"."""
    return [key for key in MICROGRID_KEYS if key not in TEXT_KEYS and _quantity_and_unit(key)[0] == quantity]


def _accepted_units(key: str) -> tuple[Unit, ...]:
    """Return the units from which a key's value can be converted."""
    if key in _GAINS:
        return (PER_UNIT,)
    return units_for_key(f"{key}_s" if key in _TIME_CONSTANTS else key)


def _key_in(quantity: str, unit: Unit | None) -> str | None:
    """Return the key that gives a quantity in a unit, or None if the unit does not fit."""
    return next((key for key in _keys_for(quantity) if unit in _accepted_units(key)), None)


def read_heading(heading: str) -> tuple[str, Unit | None] | None:
    """Return the quantity and the unit of a normalised heading, or None if it names no number of a microgrid."""
    if heading in MICROGRID_KEYS:
        return None if heading in TEXT_KEYS else _quantity_and_unit(heading)
    words, unit = split_unit(heading)
    if unit is None:  # it may come first, as in "kVA rating"
        first_word, _, rest = heading.partition("_")
        if _key_in(rest, find_unit(first_word)):
            return rest, find_unit(first_word)
    if _keys_for(words):
        return words, unit
    if words in MICROGRID_KEYS and words not in TEXT_KEYS and unit in _accepted_units(words):  # "rating_kva (MVA)"
        return _quantity_and_unit(words)[0], unit
    if unit is None:
        return None
    quantity = _QUANTITY_OF_SYNONYM.get(words) if words else _QUANTITY_OF_KIND.get(unit.kind)
    if quantity is not None and _key_in(quantity, unit):
        return quantity, unit
    return None


def find_columns(sheet: Sheet) -> Columns:
    """Return the column of each microgrid key that the header gives."""
    headings = [normalised_heading(heading) for heading in sheet.header]
    columns = Columns(texts={}, numbers={})
    for position, heading in enumerate(headings):
        meaning = read_heading(heading)
        if heading in TEXT_KEYS:
            _refuse_repeat(sheet, heading, columns.texts.get(heading), position)
            _refuse_unit_of_text(sheet, position)
            columns.texts[heading] = position
        elif meaning is not None and not _yields_to_a_key(heading, meaning[0], headings):
            key, column = _number_column(sheet, position, *meaning)
            earlier = columns.numbers.get(key)
            _refuse_repeat(sheet, key, earlier.position if earlier else None, position)
            columns.numbers[key] = column
        elif heading not in _REMARK_COLUMNS:
            _report_unknown_column(sheet, position)
    return columns


def _yields_to_a_key(heading: str, quantity: str, headings: list[str]) -> bool:
    """Tell whether a heading such as "Size (MVA)" is about something else, because `rating_kva` is there too."""
    names_the_quantity = quantity in heading.split("_") or heading.startswith(f"{quantity}_")
    if heading in MICROGRID_KEYS or names_the_quantity:
        return False
    return any(key in headings for key in _keys_for(quantity))


def _number_column(sheet: Sheet, position: int, quantity: str, heading_unit: Unit | None) -> tuple[str, NumberColumn]:
    """Return the key that a column of numbers gives, and how to convert them."""
    heading = sheet.header[position]
    if quantity in _GAINS:
        _check_unit_of_gain(sheet, position, heading_unit)
        return quantity, NumberColumn(position, None, None, _accepted_units(quantity))

    keys = _keys_for(quantity)
    first_data_line = sheet.rows[0].line if sheet.rows else 0
    has_unit_above = any(line < first_data_line for line, _ in unit_cells(sheet, position))
    if heading.casefold() in keys and has_unit_above:
        # A bare key, such as rating_kva, is only the column's name. A row of units above the data says what is in it.
        keys = [heading.casefold()]
        heading_unit = None
    stated = stated_unit(sheet, position, heading_unit)
    unit = stated or unit_in_cells(sheet, position)
    if unit is None:
        raise InputError(
            f"{sheet.origin}: the column {heading!r} has no unit; did you mean {keys[-1]!r}? "
            "Call it 'note' to have it ignored"
        )
    for key in keys:
        if unit in _accepted_units(key):
            return key, NumberColumn(position, _quantity_and_unit(key)[1], stated, _accepted_units(key))
    fitting = symbols(fitting_unit for key in reversed(keys) for fitting_unit in _accepted_units(key))
    raise InputError(
        f"{sheet.origin}: the column {heading!r} cannot be in {unit.symbol}; use {fitting}, "
        "or call it 'note' to have it ignored"
    )


def _check_unit_of_gain(sheet: Sheet, position: int, heading_unit: Unit | None) -> None:
    """Refuse a plain unit such as % for a per-unit gain. A compound one, such as "[rad/pu]", is taken on trust."""
    for unit in [heading_unit, *(find_unit(cell) for _, cell in unit_cells(sheet, position))]:
        if unit is not None and unit != PER_UNIT:
            heading = sheet.header[position]
            raise InputError(f"{sheet.origin}: the column {heading!r} cannot be in {unit.symbol}; it is in per unit")


def _refuse_unit_of_text(sheet: Sheet, position: int) -> None:
    """Refuse a unit under a heading such as `bus`, which shows that the row of units has slipped, or is none."""
    for line, cell in unit_cells(sheet, position):
        if find_unit(cell) is not None:
            raise sheet.error(line, f"has units and no number, but {sheet.header[position]} cannot be in {cell}")


def _refuse_repeat(sheet: Sheet, key: str, earlier_position: int | None, position: int) -> None:
    """Refuse a second column for one key."""
    if earlier_position is not None:
        both = f"{sheet.header[earlier_position]!r} and {sheet.header[position]!r}"
        raise InputError(f"{sheet.origin}: has the column {key} more than once, as {both}")


def _report_unknown_column(sheet: Sheet, position: int) -> None:
    """Refuse a column that looks like a misspelt key, and warn of any other that is not empty."""
    heading = sheet.header[position]
    hint = suggestion(normalised_heading(heading), MICROGRID_KEYS, cutoff=_MISSPELLING_SIMILARITY)
    if hint:
        # Passing over a misspelt column would put a default in the place of the planner's own numbers.
        raise InputError(f"{sheet.origin}: the column {heading!r} is not known{hint} Call it 'note' to have it ignored")
    if any(row.cells[position] for row in sheet.rows):
        _log.warning("%s: the column %r is not known, and is ignored", sheet.origin, heading)
