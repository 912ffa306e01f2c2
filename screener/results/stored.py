"""Every result that some outputs hold, in their tables or in their journals. Reading needs no lock."""

from collections.abc import Iterator
from contextlib import ExitStack, suppress
from pathlib import Path
from typing import NamedTuple

from screener.errors import InputError
from screener.results.journal.line import decode_islands
from screener.results.journal.log import Entry, Log, journal_directory, logs
from screener.results.provenance import Provenance
from screener.results.record import Row, Verdict
from screener.results.table import TableFile
from screener.results.tree import Tree

OVERWRITE_REMEDY = "choose another output, or give --overwrite to replace it"


class LoggedRun(NamedTuple):
    """What one run has logged."""

    log: Log
    to_do: int
    done: int


def latest_provenance(path: Path) -> Provenance | None:
    """That of the last run on an output. It differs from its table's while `--overwrite` is at work."""
    for name in reversed(logs(journal_directory(path))):
        with suppress(FileNotFoundError), name.open("rb") as stream:
            if header := Log(name, stream).read_header():
                return header.provenance
    if not path.exists():
        return None
    with TableFile(path) as table:
        return table.provenance


class StoredResults(ExitStack):
    """Results for one set of inputs: those of `provenance`."""

    def __init__(self, provenance: Provenance) -> None:
        super().__init__()
        self.provenance = provenance
        self.rows: dict[str, Row] = {}
        self.logged_runs: list[LoggedRun] = []
        self.shards: set[str] = set()
        self._where: dict[str, Entry | tuple[TableFile, int]] = {}

    def _accepts(self, found: Provenance, path: Path, *, skip_others: bool) -> bool:
        if found.fingerprint == self.provenance.fingerprint:
            self.shards |= {found.shard} - {""}
            return True
        if skip_others:
            return False
        raise InputError(f"{path}: holds results for {found.difference(self.provenance)}")

    def read(self, path: Path, *, skip_others: bool = False) -> None:
        """Add an output's results. Those for other inputs are refused, or skipped."""
        opened = []
        for name in logs(journal_directory(path)):  # before the table: a log goes only once its table is in place
            with suppress(FileNotFoundError):
                opened.append(Log(name, self.enter_context(name.open("rb"))))
        if path.exists():
            with suppress(*[InputError] * skip_others):
                table = self.enter_context(TableFile(path))
                if self._accepts(table.provenance, path, skip_others=skip_others):
                    for index, row in enumerate(table.rows):
                        self.note(row, (table, index))
        for log in opened:
            header, entries = log.read_header(), list(log.read_entries())
            wanted = header and entries and self._accepts(header.provenance, log.path.parent, skip_others=skip_others)
            for entry in entries if wanted else ():
                self.note(entry.row, entry)
            self.logged_runs.append(LoggedRun(log, header.to_do if header else 0, len(entries)))

    def note(self, row: Row, where: Entry | tuple[TableFile, int]) -> None:
        """Take a result, unless a finished one is held already."""
        if not self.has(row.id):
            self.rows[row.id], self._where[row.id] = row, where

    def has(self, contingency: str) -> bool:
        """Whether it is finished. An error is not: the next run tries again."""
        return contingency in self.rows and self.rows[contingency].verdict is not Verdict.ERROR

    def islands(self, contingency: str) -> Tree:
        """A held contingency's islands."""
        where = self._where[contingency]
        return decode_islands(where.line()) if isinstance(where, Entry) else where[0].tree(where[1])

    def all_in(self, path: Path) -> bool:
        """Whether the table `path` has everything."""
        return all(not isinstance(where, Entry) and where[0].path == path for where in self._where.values())

    def in_order(self) -> Iterator[tuple[Row, Tree]]:
        """Each result, in the study's order."""
        for name in self.provenance.ids:
            if name in self.rows:
                yield self.rows[name], self.islands(name)
