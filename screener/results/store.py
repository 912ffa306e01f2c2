"""Saving a run's results: each goes into the journal as it arrives, and at the end all go into the table.

The *table* is the HDF5 file that the user asked for, and the *journal* is a directory beside it with a log for each
unfinished run. Together they are an *output*. To *publish* is to write the table anew with every result so far, after
which the logs are no longer needed. `screener run` and `screener merge` use this module, a run like this:

    with open_store(path, provenance) as store:
        store.begin(to_do)
        store.add(line)  # for each finished contingency
        store.publish()
"""

from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

from screener.errors import InputError, ScreenerError
from screener.results.journal.lock import BusyError, locked
from screener.results.journal.log import Log, LogHeader, journal_directory
from screener.results.provenance import Provenance
from screener.results.record import Row
from screener.results.stored import OVERWRITE_REMEDY, StoredResults, latest_provenance
from screener.results.table_writer import StoredContingency, write_table


class Store:
    """One output, open for adding results. Use `open_store` to make one.

    Where the file system has no locks, two runs may work on one output at once. They repeat each other's work, and each
    publishes all the results that it can then see.
    """

    def __init__(
        self, path: Path, provenance: Provenance, open_files: ExitStack, *, overwrite: bool, has_lock: bool
    ) -> None:
        self.path = path  # the table
        self.directory = journal_directory(path)
        self._provenance = provenance  # the inputs of this run
        self._open_files = open_files  # closed when the block of `open_store` ends
        self._overwrite = overwrite  # whether results from other inputs are replaced, or else refused
        self._has_lock = has_lock  # if so, no other run can be at work on this output
        self._log: Log | None = None  # this run's own; None until `begin`
        self._to_do = 0  # as given to `begin`, in case the log has to be started again
        self.results = open_files.enter_context(StoredResults(provenance))  # every result so far, of any run
        self._read_existing_results()

    def _read_existing_results(self) -> None:
        """Take in what the output's table and logs hold now."""
        try:
            self.results.read(self.path, skip_other_inputs=self._overwrite)
        except InputError as error:
            raise InputError(f"{error}; {OVERWRITE_REMEDY}") from error

    def restate(self, provenance: Provenance) -> None:
        """Describe the same inputs anew, as other rules read them. Call this before `begin`."""
        self._provenance = provenance
        self.results.provenance = provenance

    def begin(self, to_do: int) -> None:
        """Start this run's log, noting in it that `to_do` contingencies are to be screened."""
        self._log = Log.create(self.directory, LogHeader(self._provenance, to_do))
        self._to_do = to_do
        self._open_files.callback(self._log.stream.close)

    def add(self, line: bytes) -> Row:
        """Save one contingency's encoded result in the journal, and return its summary row."""
        if self._needs_new_log():
            self.begin(self._to_do)
        assert self._log is not None
        entry = self._log.append(line)
        self.results.add(entry.row, entry, self._provenance.rules)
        return entry.row

    def _needs_new_log(self) -> bool:
        """Return whether this run has no log: it has not begun one, or another run has published and removed it."""
        if self._log is None:
            return True
        return not self._has_lock and not self._log.path.exists()

    def include(self, others: Sequence[Path]) -> None:
        """Take in the results of other outputs, such as shards, so that they are published too."""
        for path in others:
            latest = latest_provenance(path)
            # If the last run there had our inputs, any other results there are ones that `--overwrite` is replacing.
            has_our_inputs = latest is not None and latest.fingerprint == self._provenance.fingerprint
            self.results.read(path, skip_other_inputs=has_our_inputs)

    def publish(self, check_for_stop: Callable[[], None] = lambda: None) -> None:
        """Write the table with every result so far, and remove the logs that it makes needless.

        `check_for_stop` is called before each contingency is written. If it raises, the old table and the logs stay.
        """
        if self._has_lock:
            for draft in self.directory.glob("*.draft"):  # half-written tables of runs that were killed
                draft.unlink()
        else:
            self._read_existing_results()  # another run may have added some
        is_up_to_date = len(self.results.rows) > 0 and self.results.are_all_in_table(self.path)
        if not is_up_to_date:
            self.directory.mkdir(exist_ok=True)
            contingencies = self._contingencies_to_write(check_for_stop)
            write_table(self.path, self._provenance, contingencies, draft_directory=self.directory)
        self._remove_published_logs()

    def _contingencies_to_write(self, check_for_stop: Callable[[], None]) -> Iterator[StoredContingency]:
        """Yield the results in the study's order, calling `check_for_stop` before each."""
        for contingency in self.results.in_study_order():
            check_for_stop()
            yield contingency

    def _remove_published_logs(self) -> None:
        """Remove this output's logs, except one to which another run has added since it was read.

        A log's `size_bytes` is how much of it this process has read or written, so a longer file has more results.
        """
        logs = [run.log for run in self.results.logged_runs]
        if self._log is not None:
            logs.insert(0, self._log)
        for log in logs:
            if log.path.parent != self.directory:
                continue  # it belongs to an output that was merged into this one
            with suppress(FileNotFoundError):
                if self._has_lock or log.path.stat().st_size == log.size_bytes:
                    log.stream.close()
                    log.path.unlink()


@contextmanager
def open_store(path: Path, provenance: Provenance, *, overwrite: bool = False) -> Iterator[Store]:
    """Lock the output whose table is `path`, and open it for results that are made from the inputs `provenance`.

    Results there that were made from other inputs raise `InputError`. With `overwrite` they are ignored instead, and
    are replaced when the table is published. An `OSError` in the block, such as a full disk, becomes `ScreenerError`.
    """
    if path.is_dir():
        raise InputError(f"{path}: is a directory; give the name of the table's file")
    with ExitStack() as open_files:
        try:
            has_lock = open_files.enter_context(locked(journal_directory(path)))
        except BusyError:
            raise InputError(f"{path}: another run is writing it; wait for that, or choose another output") from None
        except OSError as error:
            raise InputError(f"{path}: cannot be written: {error.strerror}") from error
        try:
            yield Store(path, provenance, open_files, overwrite=overwrite, has_lock=has_lock)
        except OSError as error:
            reason = error.strerror or error
            remedy = "what was finished is kept, and the same command carries on"
            raise ScreenerError(f"{path}: cannot be written: {reason}; {remedy}") from error
