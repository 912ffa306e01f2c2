"""Typed access to one table of a study file, with messages that name the file and the key."""

import math
from collections.abc import Collection, Iterator, Mapping, Sequence
from pathlib import Path
from typing import Literal

from screener.errors import InputError, suggestion
from screener.text import UNREADABLE

Sign = Literal["any", "positive", "not negative"]

_LARGEST = 1e12


class Table:
    """A TOML table that may hold only `keys`."""

    def __init__(self, file: Path, where: str, values: object, keys: Collection[str] | None) -> None:
        self._file, self._where = file, where
        if not isinstance(values, Mapping):
            raise self.error("", f"must be a table of keys, not {values!r}")
        self._values: Mapping[str, object] = values
        for key in values:
            if keys is not None and key not in keys:
                raise self.error(key, "is not a known key" + (suggestion(key, keys) or f"; use {', '.join(keys)}"))

    def __contains__(self, key: str) -> bool:
        return key in self._values

    def __iter__(self) -> Iterator[str]:
        return iter(self._values)

    def error(self, key: str, problem: str) -> InputError:
        """An error about one key, or about the whole table if `key` is empty."""
        return InputError(": ".join(part for part in (str(self._file), self._where, key, problem) if part))

    def _get(self, key: str, default: object) -> object:
        if key not in self._values and default is None:
            raise self.error(key, "is missing")
        return self._values.get(key, default)

    def _name(self, key: str, value: object) -> str:
        value = int(value) if isinstance(value, float) and value.is_integer() else value
        if isinstance(value, bool) or not isinstance(value, str | int):
            raise self.error(key, f"must be text in quotes, not {value!r}")
        if not (name := str(value).strip()) or any(ord(character) < 32 for character in name):
            raise self.error(key, f"must not be empty or hold control characters, as {value!r} does")
        if UNREADABLE in name:
            raise self.error(key, f"{name!r} is in a code page that cannot be told; save the file as UTF-8")
        return name

    def text(self, key: str, default: str | None = None) -> str:
        """A name. A whole number counts as its digits."""
        return self._name(key, self._get(key, default))

    def names(self, key: str) -> tuple[str, ...]:
        """A list of names, empty by default. A single name counts as a list of one."""
        value = self._get(key, [])
        return tuple(dict.fromkeys(self._name(key, v) for v in (value if isinstance(value, list) else [value])))

    def choice(self, key: str, choices: Sequence[str]) -> str:
        """One of some words, in any letter case; by default the first."""
        word = self.text(key, choices[0])
        if word.lower() not in choices:
            raise self.error(key, f"must be one of {', '.join(choices)}, not {word!r}")
        return word.lower()

    def flag(self, key: str, *, default: bool) -> bool:
        """True or false."""
        value = self._get(key, default)
        if not isinstance(value, bool):
            raise self.error(key, f"must be true or false, not {value!r}")
        return value

    def number(self, key: str, sign: Sign = "any", default: float | None = None) -> float:
        """A finite number."""
        value = self._get(key, default)
        if isinstance(value, bool) or not isinstance(value, int | float):
            raise self.error(key, f"must be a number, not {value!r}")
        if abs(value) > _LARGEST or math.isnan(value):
            raise self.error(key, f"must be a finite number below {_LARGEST:g}, not {value!r}")
        if (sign == "positive" and value < 1 / _LARGEST) or (sign == "not negative" and value < 0):
            raise self.error(key, f"must be {sign}, not {value!r}")
        return float(value)

    def optional(self, key: str, sign: Sign = "any") -> float | None:
        """A finite number, or None if the key is absent."""
        return self.number(key, sign) if key in self else None

    def table(self, key: str, keys: Collection[str] | None) -> "Table":
        """A table within this one, empty by default. With `keys` None, any key is allowed."""
        where = f"{self._where}: {key}" if self._where else f"[{key}]"
        return Table(self._file, where, self._get(key, {}), keys)

    def rows(self, key: str, keys: Collection[str]) -> list["Table"]:
        """The tables of `[[key]]`."""
        rows = self._get(key, [])
        if not isinstance(rows, list):
            raise self.error(key, f"must be a list of tables: write [[{key}]], with two brackets")
        labels = (repr(row["name"]) if isinstance(row, Mapping) and "name" in row else None for row in rows)
        return [
            Table(self._file, f"[[{key}]] {label or f'number {position}'}", row, keys)
            for position, (row, label) in enumerate(zip(rows, labels, strict=True), start=1)
        ]


def refuse_duplicates(rows: Collection[Table], key: str, names: Collection[str]) -> None:
    """Names must differ in more than letter case, because commands accept them in any."""
    seen: set[str] = set()
    for row, name in zip(rows, names, strict=True):
        if name.casefold() in seen:
            raise row.error(key, f"{name!r} is a duplicate: it is used more than once")
        seen.add(name.casefold())
