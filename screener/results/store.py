"""Saving a run's results: each goes into the journal as it arrives, and at the end all are in the table.

The *table* is the HDF5 file that the user asked for, and the *journal* is a directory beside it with a log for each
unfinished run. Together they are an *output*. To *publish* is to write the table anew with every result so far, after
which the logs are no longer needed. `screener run` and `screener merge` use this module, a run like this:

    with open_store(path, provenance) as store:
        store.begin(to_do)
        store.add(line)  # for each finished contingency
        store.publish()
"""

import errno
import random
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, closing, contextmanager
from pathlib import Path

from screener.errors import InputError, ScreenerError
from screener.results.contents import ATTEMPTS
from screener.results.durable import sync_directory
from screener.results.early_table import EarlyTable, remove_early_tables
from screener.results.journal.crash_counts import forget_crashes
from screener.results.journal.draft import Draft, DraftRemovedError, open_draft, wait_for_other_publishers
from screener.results.journal.files import maker_has_ended
from screener.results.journal.lock import BusyError, locked
from screener.results.journal.log import Log, LogEntry, LogHeader, journal_directory, remove_stray_marks
from screener.results.provenance import Provenance
from screener.results.record import Row, Verdict
from screener.results.stored import OVERWRITE_REMEDY, LoggedRun, StoredResults, latest_provenance
from screener.results.table_writer import TableWriter

_REMEDY = "what was finished is kept, and the same command carries on"
_DISK_FULL = (errno.ENOSPC, errno.EDQUOT)
_LONGEST_PAUSE_S = 0.2  # before another try, after two publishers may have removed each other's drafts


class Store:
    """One output, open for adding results. Use `open_store` to make one.

    Where a lock does not reach every machine, several runs and merges may work on one output at once. Runs then repeat
    each other's work, but none is lost: see `journal.log` for how logs are removed, and `journal.draft` for how the
    table is replaced. A run also writes its results into the coming table at once: see `early_table`.
    """

    def __init__(
        self, path: Path, provenance: Provenance, open_files: ExitStack, *, overwrite: bool, is_merge: bool
    ) -> None:
        self.path = path  # the table
        self.directory = journal_directory(path)
        self._provenance = provenance  # the inputs of this run
        self._open_files = open_files  # closed when the block of `open_store` ends
        self._is_merge = is_merge  # a run takes over from all earlier ones, but a merge only looks on
        self._logs: list[Log] = []  # this run's own; it writes to the last, as others have closed the rest
        self._early = open_files.enter_context(closing(EarlyTable()))
        self._to_do = 0  # how many contingencies are still to be added, in case a new log has to be started
        self._runs_read: list[LoggedRun] = []  # the logs as they were read for the table that was published last
        self.results = open_files.enter_context(StoredResults(provenance))  # every result so far, of any run
        try:
            self.results.read(path, skip_other_inputs=overwrite)
        except InputError as error:
            raise InputError(f"{error}; {OVERWRITE_REMEDY}") from error
        remove_early_tables(self.directory, only_abandoned=is_merge)

    def restate(self, provenance: Provenance) -> None:
        """Describe the same inputs anew, as other rules read them. Call this before `begin`."""
        self._provenance = provenance
        self.results.provenance = provenance

    def begin(self, to_do: int) -> None:
        """Start this run's log, noting in it that `to_do` contingencies are to be screened."""
        log = Log.create(self.directory, LogHeader(self._provenance, to_do))
        self._open_files.callback(log.stop_writing)
        self._logs.append(log)
        self._to_do = to_do
        self._early.start_beside(log.path, self._provenance)

    def add(self, line: bytes) -> Row:
        """Save one contingency's encoded result in the journal, and return its summary row."""
        try:
            entry = self._append(line)
        except OSError as error:
            if error.errno not in _DISK_FULL or not self._early.has_file:
                raise
            self._early.give_up()  # the journal needs its room
            self.begin(self._to_do)  # the old log may end in a part of the line
            entry = self._append(line)
        row = entry.row
        self._to_do = max(self._to_do - 1, 0)
        self.results.add(row, entry, self._provenance.rules)
        if self.results.rows.get(row.id) is row and row.verdict is not Verdict.ERROR:  # an error may yet be replaced
            self._early.add(row, line)
        return row

    def _append(self, line: bytes) -> LogEntry:
        """Write a line into this run's log, or into a new one if there is none or another process has closed it."""
        entry = self._logs[-1].append(line) if self._logs else None
        while entry is None:
            self.begin(self._to_do)
            entry = self._logs[-1].append(line)
        return entry

    def include(self, others: Sequence[Path]) -> None:
        """Take in the results of other outputs, such as shards, so that they are published too."""
        for path in others:
            latest = latest_provenance(path)
            # If the last run there had our inputs, any other results there are ones that `--overwrite` is replacing.
            has_our_inputs = latest is not None and latest.fingerprint == self._provenance.fingerprint
            self.results.read(path, skip_other_inputs=has_our_inputs)

    def publish(self, check_for_stop: Callable[[], None] = lambda: None) -> None:
        """Write the table with every result so far, and remove the logs that it makes needless.

        `check_for_stop` is called for each contingency. If it raises, the old table and the logs stay.
        """
        for _ in range(ATTEMPTS):
            wait_for_other_publishers(self.directory, check_for_stop)
            try:
                self._bring_table_up_to_date(check_for_stop)
            except DraftRemovedError:
                time.sleep(random.SystemRandom().uniform(0, _LONGEST_PAUSE_S))
                continue
            self._clear_journal()
            return
        raise ScreenerError(f"{self.path}: other runs keep writing it; {_REMEDY}")

    def _bring_table_up_to_date(self, check_for_stop: Callable[[], None]) -> None:
        """Replace the table, unless it has every result already."""
        with closing(self._early), open_draft(self.directory, self._early.as_draft()) as draft:
            try:
                is_up_to_date = self.results.read_again(self.path, own_logs={log.path for log in self._logs})
            except InputError as error:
                raise InputError(
                    f"{error}; another run has written there meanwhile, so nothing was replaced"
                ) from error
            # Writing may read the logs once more, and find results that come too late for this table.
            self._runs_read = self.results.logged_runs
            if self.results.rules_held() - {self._provenance.rules}:
                raise ScreenerError(f"{self.path}: another release of screener has added results meanwhile; {_REMEDY}")
            if is_up_to_date:
                sync_directory(self.path.parent)  # its publisher may not have come that far
            else:
                self._write_table(draft, check_for_stop)
                draft.rename_to(self.path)

    def _write_table(self, draft: Draft, check_for_stop: Callable[[], None]) -> None:
        """Write into the draft all that it does not have from the early table, and finish it."""
        writer = self._early.writer_for(self.results.rows)
        if writer is None:
            draft.stream.truncate(0)
            writer = TableWriter(draft.stream, self._provenance)
        with closing(writer):
            for contingency in self.results.ids_to_publish():
                check_for_stop()
                if contingency not in writer.rows:
                    writer.add(self.results.whole_result(contingency))
            writer.finish()

    def _clear_journal(self) -> None:
        """Remove the logs whose results are in the table now."""
        self.results.files.close()  # NFS keeps a trace of a removed file for as long as it is open
        is_complete = all(self.results.is_finished(contingency) for contingency in self._provenance.ids)
        while self._logs:
            self._logs.pop().remove()
        for run in self._runs_read:
            if run.log.path.parent != self.directory:
                continue  # it belongs to an output that was merged into this one
            if is_complete or not self._is_merge or not _may_add_results(run):
                run.log.remove()
        remove_stray_marks(self.directory)
        remove_early_tables(self.directory, only_abandoned=True)
        if is_complete:
            forget_crashes(self.directory)


def _may_add_results(run: LoggedRun) -> bool:
    """Return whether a run may still be adding to our results. A merge leaves its log, by which `status` sees it."""
    return run.done < run.to_do and not run.has_other_inputs and not maker_has_ended(run.log.path)


@contextmanager
def open_store(
    path: Path, provenance: Provenance, *, overwrite: bool = False, is_merge: bool = False
) -> Iterator[Store]:
    """Lock the output whose table is `path`, and open it for results that are made from the inputs `provenance`.

    Results there that were made from other inputs raise `InputError`. With `overwrite` they are ignored instead, and
    are replaced when the table is published. With `is_merge`, publishing leaves the logs of runs that may still be at
    work. An `OSError` in the block, such as a full disk, becomes `ScreenerError`.
    """
    if path.is_dir():
        raise InputError(f"{path}: is a directory; give the name of the table's file")
    with ExitStack() as open_files:
        try:
            open_files.enter_context(locked(journal_directory(path)))
        except BusyError:
            raise InputError(f"{path}: another run is writing it; wait for that, or choose another output") from None
        except OSError as error:
            raise InputError(f"{path}: cannot be written: {error.strerror}") from error
        try:
            yield Store(path, provenance, open_files, overwrite=overwrite, is_merge=is_merge)
        except OSError as error:
            reason = error.strerror or error
            raise ScreenerError(f"{path}: cannot be written: {reason}; {_REMEDY}") from error
