"""Reading typed values from one table of a study file, with messages that name the file, the table and the key.

"Table" is meant as in TOML: a set of keys with values, such as `[limits]`, one `[[microgrid]]`, or the whole file.
A row of a table of microgrids is wrapped in the same way. The other modules of `screener.study` read every value
through `StudyTable`, so that bad input always ends in an `InputError` such as

    study.toml: [[microgrid]] 'MG1': m_a: must be positive, not -1.0
"""

import math
from collections.abc import Collection, Iterator, Mapping, Sequence
from pathlib import Path
from typing import Literal

from screener.errors import InputError, suggestion
from screener.tabular.numbers import read_number
from screener.tabular.units import PER_UNIT, PERCENT, Unit, convert, split_unit, units_like
from screener.text import UNREADABLE

Sign = Literal["any", "positive", "not negative"]  # what a number must be, in the words that messages use

_LARGEST_NUMBER = 1e12  # anything larger in size is refused, as infinity is
_SMALLEST_POSITIVE = 1 / _LARGEST_NUMBER  # anything smaller does not count as positive

# The quantities that have a key in percent of the microgrid's own rating, and another in per unit on the study's base.
_ON_TWO_BASES = ("coupling_r", "coupling_x")
_POWERS = ("rating", "p", "q")  # a percentage of one of these could be of the rating or of the study's base


def units_for_key(key: str) -> tuple[Unit, ...]:
    """Return the units in which a value may be written for a key that ends in its own unit, as `rating_kva` does."""
    quantity, unit = split_unit(key)
    if unit is None or quantity in ("m", "d"):  # the v of m_v and d_v is not volts
        return ()
    if unit in (PER_UNIT, PERCENT) and quantity in _ON_TWO_BASES + _POWERS:
        return (unit,)
    return units_like(unit)


class StudyTable:
    """One table of a study, whose values are checked as they are read. `in` and `for` work on the keys that it has.

    Args:
        file: The file that it comes from, for messages.
        location: Where it is in that file, such as "[limits]" or "line 3". The top level of a study has "".
        values: The keys and values as they were parsed. Anything but a mapping is refused.
        allowed_keys: Any other key is refused at once. None allows every key.
        written_units: For a row of a table, the unit from which each number has been converted.
    """

    def __init__(
        self,
        file: Path,
        *,
        location: str,
        values: object,
        allowed_keys: Collection[str] | None,
        written_units: Mapping[str, Unit] | None = None,
    ) -> None:
        self.written_units = dict(written_units or {})
        self.file = file
        self._location = location
        if not isinstance(values, Mapping):
            raise self.error("", f"must be a table of keys, not {values!r}")
        self._values: Mapping[str, object] = values
        if allowed_keys is not None:
            self._refuse_unknown_keys(allowed_keys)

    def __contains__(self, key: str) -> bool:
        return key in self._values

    def __iter__(self) -> Iterator[str]:
        return iter(self._values)

    def error(self, key: str, problem: str) -> InputError:
        """Return an error, for the caller to raise, about one key or about the whole table if `key` is empty."""
        parts = (str(self.file), self._location, key, problem)
        return InputError(": ".join(part for part in parts if part))

    def remark(self, key: str, problem: str) -> str:
        """Return a warning in the words of `error`. It may be stored in a table, so it omits the file's directory."""
        parts = (self.file.name, self._location, key, problem)
        return ": ".join(part for part in parts if part)

    def text(self, key: str, default: str | None = None) -> str:
        """Return a name or other short text. The key is required unless there is a default."""
        return self._checked_name(key, self._get(key, default))

    def names(self, key: str) -> tuple[str, ...]:
        """Return a list of names without repeats, which is empty by default. A single name counts as a list of one."""
        value = self._get(key, default=[])
        items = value if isinstance(value, list) else [value]
        return tuple(dict.fromkeys(self._checked_name(key, item) for item in items))

    def choice(self, key: str, choices: Sequence[str]) -> str:
        """Return one of the lower-case `choices`, which the file may give in any case. The default is the first."""
        word = self.text(key, default=choices[0])
        if word.lower() not in choices:
            raise self.error(key, f"must be one of {', '.join(choices)}, not {word!r}")
        return word.lower()

    def flag(self, key: str, *, default: bool) -> bool:
        """Return a value that must be true or false."""
        value = self._get(key, default)
        if not isinstance(value, bool):
            raise self.error(key, f"must be true or false, not {value!r}")
        return value

    def number(self, key: str, sign: Sign = "any", *, default: float | None = None) -> float:
        """Return a finite number of the given sign. The key is required unless there is a default."""
        value = self._get(key, default)
        if isinstance(value, str):
            value = self._number_in_quotes(key, value)
        if isinstance(value, bool) or not isinstance(value, int | float):  # to Python, true and false are integers
            raise self.error(key, f"must be a number, not {value!r}")
        if abs(value) > _LARGEST_NUMBER or math.isnan(value):
            raise self.error(key, f"must be a finite number below {_LARGEST_NUMBER:g}, not {value!r}")
        if (sign == "positive" and value < _SMALLEST_POSITIVE) or (sign == "not negative" and value < 0):
            raise self.error(key, f"must be {sign}, not {value!r}")
        return float(value)

    def optional_number(self, key: str, sign: Sign = "any") -> float | None:
        """Return a finite number of the given sign, or None if the key is absent."""
        return self.number(key, sign) if key in self else None

    def table(self, key: str, allowed_keys: Collection[str] | None) -> "StudyTable":
        """Return the table `[key]` within this one, which is empty by default."""
        location = f"{self._location}: {key}" if self._location else f"[{key}]"
        return StudyTable(self.file, location=location, values=self._get(key, default={}), allowed_keys=allowed_keys)

    def rows(self, key: str, allowed_keys: Collection[str] | None) -> list["StudyTable"]:
        """Return a table for each `[[key]]` in the file. Messages refer to each by its name, or else its position."""
        rows = self._get(key, default=[])
        if not isinstance(rows, list):
            raise self.error(key, f"must be a list of tables: write [[{key}]], with two brackets")
        tables = []
        for position, row in enumerate(rows, start=1):
            has_name = isinstance(row, Mapping) and "name" in row
            label = repr(row["name"]) if has_name else f"number {position}"
            tables.append(StudyTable(self.file, location=f"[[{key}]] {label}", values=row, allowed_keys=allowed_keys))
        return tables

    def _refuse_unknown_keys(self, allowed_keys: Collection[str]) -> None:
        """Raise an error for the first key that is not allowed, with the nearest allowed key or else all of them."""
        for key in self._values:
            if key not in allowed_keys:
                hint = suggestion(key, allowed_keys)
                if not hint:
                    hint = f"; use {', '.join(allowed_keys)}"
                raise self.error(key, f"is not a known key{hint}")

    def _get(self, key: str, default: object) -> object:
        """Return a key's unchecked value. A default of None means that the key is required."""
        if key not in self._values and default is None:
            raise self.error(key, "is missing")
        return self._values.get(key, default)

    def _number_in_quotes(self, key: str, text: str) -> float:
        """Return the value of text such as "800" or "1.8 MVA", in the key's own unit. The point marks decimals."""
        readings = read_number(text.strip())
        if readings is None:
            raise self.error(key, f"must be a number, not {text!r}")
        if "," in text or readings.with_point is None:
            raise self.error(key, f"must be a number with a decimal point and no thousands separator, not {text!r}")
        if readings.unit is None:
            return readings.with_point
        _, own_unit = split_unit(key)
        if own_unit is None or readings.unit not in units_for_key(key):
            raise self.error(key, f"cannot be in {readings.unit.symbol}, as {text!r} is")
        self.written_units[key] = readings.unit
        return convert(readings.with_point, readings.unit, own_unit)

    def _checked_name(self, key: str, value: object) -> str:
        """Return a value as a name, without surrounding spaces. A whole number, as in `bus = 47`, is a name too."""
        if isinstance(value, float) and value.is_integer():
            value = int(value)
        if isinstance(value, bool) or not isinstance(value, str | int):
            raise self.error(key, f"must be text in quotes, not {value!r}")
        name = str(value).strip()
        has_control_character = any(ord(character) < ord(" ") for character in name)
        if not name or has_control_character:
            raise self.error(key, f"must not be empty or hold control characters, as {value!r} does")
        if UNREADABLE in name:
            raise self.error(key, f"{name!r} is in a code page that cannot be told; save the file as UTF-8")
        return name


def refuse_duplicates(rows: Collection[StudyTable], key: str, names: Collection[str]) -> None:
    """Raise an error at the first row whose name an earlier row has. `names` holds each row's value of `key`.

    Names must differ in more than letter case, because commands accept them in any.
    """
    seen: set[str] = set()
    for row, name in zip(rows, names, strict=True):
        if name.casefold() in seen:
            raise row.error(key, f"{name!r} is a duplicate: it is used more than once")
        seen.add(name.casefold())
