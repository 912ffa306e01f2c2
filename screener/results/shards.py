"""A study dealt into parts like cards, so that neighbours in it, which cost alike, are spread out."""

import re
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple, Self, TypeVar

from screener.errors import InputError

Item = TypeVar("Item")


class Shard(NamedTuple):
    """One of so many parts, counted from 1."""

    number: int
    of: int

    @classmethod
    def parse(cls, text: str) -> Self:
        """From text such as 3/8."""
        match = re.fullmatch(r"([0-9]{1,6})/([0-9]{1,6})", text)
        if not match or not 1 <= int(match[1]) <= int(match[2]):
            raise InputError(f"a shard is written like 3/8, and counted from 1; {text!r} is not one")
        return cls(int(match[1]), int(match[2]))

    def __str__(self) -> str:
        return f"{self.number}/{self.of}"

    def share(self, items: Sequence[Item]) -> Sequence[Item]:
        """Its part."""
        return items[self.number - 1 :: self.of]


def shard_directory(table: Path) -> Path:
    """Where a job array keeps the shards of a table."""
    return table.with_name(table.name + ".shards")


def outputs_in(directory: Path) -> list[Path]:
    """The tables in a directory, with those that have only a journal yet."""
    return sorted({*directory.glob("*.h5"), *(path.with_suffix("") for path in directory.glob("*.h5.journal"))})
