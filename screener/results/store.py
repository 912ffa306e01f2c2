"""Everything that is known for one output: its table so far, and its journal."""

import errno
import fcntl
from collections.abc import Iterable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

from screener.errors import InputError, ScreenerError
from screener.results.journal import Entry, Log, journal_directory, logs, read_entries, read_header
from screener.results.line import decode_islands
from screener.results.provenance import Provenance
from screener.results.table import TableFile, publish
from screener.results.tree import Tree
from screener.screening.record import Row, Verdict

_REMEDY = "choose another output, or give --overwrite to replace it"


def _difference(old: Provenance, new: Provenance) -> str:
    changed = [name for name, digest in new.hashes.items() if digest not in old.hashes.values()]
    if (old.effort, old.prover) != (new.effort, new.prover) and not changed:
        return f"effort {old.effort} and the prover {old.prover}"
    return f"other inputs ({', '.join(changed[:3]) or 'the list of files'} has changed)"


@contextmanager
def _locked(directory: Path, table: Path) -> Iterator[None]:
    """Keep other runs away. The lock ends with its process, so it is never stale.

    Where the file system has no locks, two runs repeat each other's work, but neither can damage the table.
    """
    with (directory / "lock").open("ab") as stream:
        try:
            fcntl.flock(stream, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except OSError as error:
            if error.errno in (errno.EAGAIN, errno.EACCES):
                raise InputError(
                    f"{table}: another run is writing it; wait for that, or choose another output"
                ) from error
        yield


class Store:
    """The results for one table. Use `open_store`."""

    def __init__(self, path: Path, provenance: Provenance, stack: ExitStack, *, overwrite: bool) -> None:
        self.path, self._provenance, self._stack = path, provenance, stack
        self._directory = journal_directory(path)
        self._table: TableFile | None = None
        self._log: Log | None = None
        self._logs = logs(self._directory)
        self._where: dict[str, Entry | int] = {}
        self.rows: dict[str, Row] = {}
        self._read_table(overwrite=overwrite)
        for log in self._logs:
            header = read_header(log)
            if header and self._matches(header, self._directory, overwrite=overwrite):
                for entry in read_entries(log):
                    self._note(entry.row, entry)

    def _matches(self, old: Provenance, path: Path, *, overwrite: bool) -> bool:
        if old.fingerprint != self._provenance.fingerprint and not overwrite:
            raise InputError(f"{path}: holds results for {_difference(old, self._provenance)}; {_REMEDY}")
        return old.fingerprint == self._provenance.fingerprint

    def _read_table(self, *, overwrite: bool) -> None:
        if not self.path.exists():
            return
        try:
            table = self._stack.enter_context(TableFile(self.path))
            provenance, rows = table.provenance, table.rows
        except InputError as error:
            if overwrite:
                return
            raise InputError(f"{error}; {_REMEDY}") from error
        if self._matches(provenance, self.path, overwrite=overwrite):
            self._table = table
            for index, row in enumerate(rows):
                self._note(row, index)

    def _note(self, row: Row, where: Entry | int) -> None:
        if not self.has(row.id):
            self.rows[row.id], self._where[row.id] = row, where

    def has(self, contingency: str) -> bool:
        """Whether it is finished. An error is not: the next run tries again."""
        return contingency in self.rows and self.rows[contingency].verdict is not Verdict.ERROR

    def islands(self, contingency: str) -> Tree:
        """A stored contingency's islands."""
        where = self._where[contingency]
        if isinstance(where, Entry):
            return decode_islands(where.line())
        assert self._table is not None
        return self._table.tree(where)

    def add(self, line: bytes) -> Row:
        """Make a record's line durable."""
        if self._log is None:
            self._log = Log(self._directory, self._provenance)
            self._stack.callback(self._log.close)
            self._logs.append(self._log.path)
        entry = self._log.append(line)
        self._note(entry.row, entry)
        return entry.row

    def publish(self, order: Iterable[str]) -> None:
        """Write the table, with the contingencies in this order, and drop the logs that it makes needless."""
        if self._table is None or any(isinstance(where, Entry) for where in self._where.values()):
            entries = ((self.rows[name], self.islands(name)) for name in order if name in self.rows)
            publish(self.path, self._directory, self._provenance, entries)
        for leftover in [*self._logs, *self._directory.glob("*.draft")]:
            leftover.unlink(missing_ok=True)


def _tidy(directory: Path) -> None:
    with suppress(OSError):
        if not logs(directory):
            (directory / "lock").unlink()
            directory.rmdir()


@contextmanager
def open_store(path: Path, provenance: Provenance, *, overwrite: bool = False) -> Iterator[Store]:
    """Take charge of an output. Results for other inputs are refused, or with `overwrite` replaced at the end."""
    if path.is_dir():
        raise InputError(f"{path}: is a directory; give the name of the table's file")
    directory = journal_directory(path)
    with ExitStack() as stack:
        try:
            directory.mkdir(parents=True, exist_ok=True)
            stack.enter_context(_locked(directory, path))
        except OSError as error:
            raise InputError(f"{path}: cannot be written: {error.strerror}") from error
        stack.callback(_tidy, directory)
        try:
            yield Store(path, provenance, stack, overwrite=overwrite)
        except OSError as error:
            kept = "what was finished is kept, and the same command carries on"
            raise ScreenerError(f"{path}: cannot be written: {error.strerror or error}; {kept}") from error
