"""Matching the names that a study uses to the buses, branches and microgrids that exist.

The readers in `screener.study` pass every such reference through `Names`. The exact spelling always works. So does
another letter case, or "7.0" or "007" for "7", provided that it can mean only one thing.
"""

import re
import unicodedata
from collections import defaultdict
from collections.abc import Collection, Mapping
from typing import NamedTuple, Self

from screener.errors import suggestion
from screener.feeders.feeder import Feeder
from screener.study.table import StudyTable

# A whole number as a spreadsheet may rewrite it, with leading zeros or zero decimals. The group is its plain digits.
_WHOLE_NUMBER = re.compile(r"0*([0-9]+?)(?:[.,]0+)?")


def _normalised(name: str) -> str:
    """Return the form that all loose spellings of a name share: lower case, or the plain digits of a whole number."""
    number = _WHOLE_NUMBER.fullmatch(name)
    if number:
        return number[1]
    return unicodedata.normalize("NFC", name.casefold())  # macOS may store an accent apart from its letter


class Names:
    """All the names of one kind of thing, indexed for exact and loose look-up.

    Args:
        kind: The word for the things in messages, such as "bus".
        names: Their proper names.
        aliases: Other accepted names, each with the proper name that it stands for.
    """

    def __init__(self, kind: str, names: Collection[str], aliases: Mapping[str, str] | None = None) -> None:
        self._kind = kind
        self._by_exact_spelling = {} if aliases is None else dict(aliases)
        for name in names:
            self._by_exact_spelling[name] = name

        meanings: dict[str, set[str]] = defaultdict(set)
        for spelling, name in self._by_exact_spelling.items():
            meanings[_normalised(spelling)].add(name)
        self._by_loose_spelling = {spelling: found.pop() for spelling, found in meanings.items() if len(found) == 1}

    def find(self, table: StudyTable, key: str, name: str) -> str:
        """Return the proper name for `name`. If there is none, raise an error about `key`, where `table` gave it."""
        if name in self._by_exact_spelling:
            return self._by_exact_spelling[name]
        found = self._by_loose_spelling.get(_normalised(name))
        if found is None:
            raise table.error(key, f"there is no {self._kind} {name!r}{suggestion(name, self._by_exact_spelling)}")
        return found

    def read(self, table: StudyTable, key: str) -> str:
        """Return the proper name for the one name that a table must have under `key`."""
        return self.find(table, key, table.text(key))

    def read_list(self, table: StudyTable, key: str) -> tuple[str, ...]:
        """Return the proper names, without repeats, for the list of names that a table may have under `key`."""
        return tuple(dict.fromkeys(self.find(table, key, name) for name in table.names(key)))


class FeederNames(NamedTuple):
    """The names by which a study can refer to the parts of a feeder."""

    buses: Names
    branches: Names  # lines, switches and transformers, whether open or closed

    @classmethod
    def of(cls, feeder: Feeder) -> Self:
        """Index a feeder's buses and branches, with any other names that its file gives them."""
        return cls(
            buses=Names("bus", feeder.network.buses, feeder.aliases.buses),
            branches=Names("branch", feeder.network.branch_index.keys(), feeder.aliases.branches),
        )
