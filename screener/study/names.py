"""Looking up what a study refers to."""

import re
from collections import Counter
from collections.abc import Collection, Mapping
from typing import NamedTuple, Self

from screener.errors import suggestion
from screener.feeders.feeder import Feeder
from screener.study.table import Table

_WHOLE_NUMBER = re.compile(r"0*([0-9]+?)(?:[.,]0+)?")


def _loosely(name: str) -> str:
    """Without letter case, and without what a spreadsheet does to a name that looks like a number."""
    number = _WHOLE_NUMBER.fullmatch(name)
    return number[1] if number else name.casefold()


class Names:
    """The names of one kind of thing. A loose spelling is accepted where it can mean only one of them."""

    def __init__(self, kind: str, names: Collection[str], aliases: Mapping[str, str] | None = None) -> None:
        self._kind, self._exact = kind, {**(aliases or {}), **{name: name for name in names}}
        meanings = Counter(loose for loose, _ in {(_loosely(spelt), name) for spelt, name in self._exact.items()})
        self._loose = {_loosely(spelt): name for spelt, name in self._exact.items() if meanings[_loosely(spelt)] == 1}

    def find(self, table: Table, key: str, name: str) -> str:
        """The name as the network spells it."""
        found = self._exact.get(name) or self._loose.get(_loosely(name))
        if found is None:
            raise table.error(key, f"there is no {self._kind} {name!r}{suggestion(name, self._exact)}")
        return found

    def find_all(self, table: Table, key: str) -> tuple[str, ...]:
        """Each name in a list."""
        return tuple(dict.fromkeys(self.find(table, key, name) for name in table.names(key)))


class FeederNames(NamedTuple):
    """Those of a feeder."""

    buses: Names
    branches: Names

    @classmethod
    def of(cls, feeder: Feeder) -> Self:
        """Index them."""
        network, aliases = feeder.network, feeder.aliases
        return cls(Names("bus", network.buses, aliases.buses), Names("branch", network.branch_index, aliases.branches))
