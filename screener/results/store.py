"""Writing to one output: its journal first, and then its table."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

from screener.errors import InputError, ScreenerError
from screener.results.journal.lock import BusyError, locked
from screener.results.journal.log import Header, Log, journal_directory
from screener.results.provenance import Provenance
from screener.results.record import Row
from screener.results.stored import OVERWRITE_REMEDY, StoredResults, latest_provenance
from screener.results.table import publish
from screener.results.tree import Tree


class Store:
    """The results for one table. Use `open_store`.

    Where the file system has no locks, two runs may work on it at once. They repeat each other's work, and each
    publishes all that it can then see.
    """

    def __init__(self, path: Path, provenance: Provenance, stack: ExitStack, *, overwrite: bool, alone: bool) -> None:
        self.path, self.directory = path, journal_directory(path)
        self._provenance, self._stack, self._overwrite, self._alone = provenance, stack, overwrite, alone
        self._log: Log | None = None
        self._to_do = 0
        self.held = stack.enter_context(StoredResults(provenance))
        self._read()

    def _read(self) -> None:
        try:
            self.held.read(self.path, skip_others=self._overwrite)
        except InputError as error:
            raise InputError(f"{error}; {OVERWRITE_REMEDY}") from error

    def begin(self, to_do: int) -> None:
        """Open a log for so many results."""
        self._log, self._to_do = Log.create(self.directory, Header(self._provenance, to_do)), to_do
        self._stack.callback(self._log.stream.close)

    def add(self, line: bytes) -> Row:
        """Make a record's line durable."""
        if self._log is None or not (self._alone or self._log.path.exists()):
            self.begin(self._to_do)
        assert self._log is not None
        entry = self._log.append(line)
        self.held.note(entry.row, entry)
        return entry.row

    def include(self, others: Sequence[Path]) -> None:
        """Publish the results of other outputs too."""
        for path in others:
            latest = latest_provenance(path)  # if that is ours, the rest is what `--overwrite` is replacing
            self.held.read(path, skip_others=bool(latest and latest.fingerprint == self._provenance.fingerprint))

    def publish(self, check: Callable[[], None] = lambda: None) -> None:
        """Write the table, and drop the logs that it makes needless. `check` may raise to give that up."""

        def entries() -> Iterator[tuple[Row, Tree]]:
            for entry in self.held.in_order():
                check()
                yield entry

        if not self._alone:
            self._read()
        for draft in self.directory.glob("*.draft") if self._alone else ():  # of runs that were killed
            draft.unlink()
        if not self.held.rows or not self.held.all_in(self.path):
            self.directory.mkdir(exist_ok=True)
            publish(self.path, self.directory, self._provenance, entries())
        for log in filter(None, [self._log, *(stint.log for stint in self.held.logged_runs)]):
            with suppress(FileNotFoundError):
                if log.path.parent == self.directory and (self._alone or log.path.stat().st_size == log.size):
                    log.stream.close()
                    log.path.unlink()


@contextmanager
def open_store(path: Path, provenance: Provenance, *, overwrite: bool = False) -> Iterator[Store]:
    """Take charge of an output. Results for other inputs are refused, or with `overwrite` replaced at the end."""
    if path.is_dir():
        raise InputError(f"{path}: is a directory; give the name of the table's file")
    with ExitStack() as stack:
        try:
            alone = stack.enter_context(locked(journal_directory(path)))
        except BusyError:
            raise InputError(f"{path}: another run is writing it; wait for that, or choose another output") from None
        except OSError as error:
            raise InputError(f"{path}: cannot be written: {error.strerror}") from error
        try:
            yield Store(path, provenance, stack, overwrite=overwrite, alone=alone)
        except OSError as error:
            kept = "what was finished is kept, and the same command carries on"
            raise ScreenerError(f"{path}: cannot be written: {error.strerror or error}; {kept}") from error
