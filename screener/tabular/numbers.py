"""Reading the text of one number, which may have either decimal mark, thousands separators and a unit.

"1.800" and "1,800" each have two readings. This module gives both, and `screener.tabular.columns` chooses one from the
rest of the table.
"""

import re
from typing import NamedTuple

from screener.tabular.units import Unit, find_unit

_MISSING_VALUES = ("", "nan", "na", "n/a", "#n/a", "null", "none", "-", "–", "—")  # in lower case

# The plain form of the typographic signs and spaces, and of the full-width characters of East Asian keyboards.
_PLAIN_CHARACTERS = str.maketrans(
    {
        "\N{MINUS SIGN}": "-",
        "\N{RIGHT SINGLE QUOTATION MARK}": "'",
        "\N{NO-BREAK SPACE}": " ",
        "\N{NARROW NO-BREAK SPACE}": " ",
        "\N{THIN SPACE}": " ",
        **dict(zip("０１２３４５６７８９．，＋－", "0123456789.,+-", strict=True)),
    }
)

# Whatever might be a number, and then whatever might be its unit.
_NUMBER_AND_UNIT = re.compile(r"([+-]?(?:[\d.,](?:[\d.,' ]*[\d.,])?(?:e[+-]?\d+)?|infinity|inf)) *(\D*)", re.ASCII)
# Most cells of a long file: a point, and other than three digits after it. These are recognised first, for speed.
_PLAIN_DECIMAL = re.compile(r"-?\d+\.(?:\d{1,2}|\d{4,})", re.ASCII)
_LONGEST_NUMBER = 400  # in characters; enough for the largest double, written without an exponent


def _notation(decimal_mark: str, separators: str) -> re.Pattern[str]:
    """Return the pattern of a number with this decimal mark, whose thousands may be parted by one of `separators`."""
    mark = re.escape(decimal_mark)
    plain = rf"(?:\d+(?:{mark}\d*)?|{mark}\d+)(?:e[+-]?\d+)?|inf|infinity"
    grouped = rf"[1-9]\d{{0,2}}(?P<separator>[{separators}])\d{{3}}(?:(?P=separator)\d{{3}})*(?:{mark}\d*)?"
    return re.compile(rf"[+-]?(?:{plain}|{grouped})", re.ASCII)


_WITH_DECIMAL_POINT = _notation(".", ", '")
_WITH_DECIMAL_COMMA = _notation(",", ". '")


class Readings(NamedTuple):
    """What the text of a number may mean. At least one of the two values is not None."""

    with_point: float | None  # its value if the point marks decimals, or None if it cannot be read so
    with_comma: float | None  # likewise if the comma does
    unit: Unit | None  # the unit that follows it

    @property
    def decimal_mark(self) -> str:
        """The decimal mark that this number proves its writer to use, or "" if it fits both."""
        if self.with_comma is None:
            return "."
        if self.with_point is None:
            return ","
        return ""

    @property
    def is_ambiguous(self) -> bool:
        """Whether it has two different values."""
        return not self.decimal_mark and self.with_point != self.with_comma

    def value(self, decimal_mark: str) -> float:
        """Return its value with this decimal mark, or else its only value."""
        readings = (self.with_point, self.with_comma) if decimal_mark == "." else (self.with_comma, self.with_point)
        return next(reading for reading in readings if reading is not None)


def is_missing(cell: str) -> bool:
    """Tell whether a cell is empty, or says "n/a" or the like."""
    return cell.casefold().removeprefix("'") in _MISSING_VALUES


def read_number(cell: str) -> Readings | None:
    """Return the readings of text such as "-1.5e3", "1 234,5" or "5%", or None if it is not a number."""
    if len(cell) > _LONGEST_NUMBER:
        return None
    if _PLAIN_DECIMAL.fullmatch(cell):
        return Readings(float(cell), None, None)
    text = cell.casefold()
    if not text.isascii():
        text = text.translate(_PLAIN_CHARACTERS)
    text = text.removeprefix("'")  # a spreadsheet's way of keeping a number as text
    parts = _NUMBER_AND_UNIT.fullmatch(text)
    if parts is None:
        return None
    digits, unit_text = parts.groups()
    unit = None
    if unit_text:
        unit = find_unit(unit_text)
        if unit is None or unit_text.startswith("-"):  # in "150- kW" the dash may be an accountant's minus sign
            return None

    compact = digits.replace(" ", "").replace("'", "")
    with_point = None
    with_comma = None
    if _WITH_DECIMAL_POINT.fullmatch(digits):
        with_point = float(compact.replace(",", ""))
    if _WITH_DECIMAL_COMMA.fullmatch(digits):
        with_comma = float(compact.replace(".", "").replace(",", "."))
    if with_point is None and with_comma is None:
        return None
    return Readings(with_point, with_comma, unit)
