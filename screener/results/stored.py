"""Reading all the results that a study has so far, whether they are in a table or still in a journal.

An *output* is a table's path. Its results may be in the HDF5 file itself, in the logs of the journal beside it, which
unfinished runs leave, or in both. A run reads them to skip what is done, `screener merge` to join several outputs, and
`screener status` to count them. Reading needs no lock, so it does not disturb a run that is under way.
"""

from collections.abc import Callable, Collection, Hashable, Iterator
from contextlib import ExitStack
from pathlib import Path
from typing import NamedTuple

from screener.errors import InputError, ScreenerError
from screener.results.contents import (
    ATTEMPTS,
    OutputContents,
    TableContents,
    UnreadableTable,
    read_output,
    read_table,
    reading,
)
from screener.results.journal.log import Log, journal_directory, log_paths
from screener.results.locations import Location, MovedError, TableEntry, is_same_file, output_of, read_result
from screener.results.open_files import OpenFiles
from screener.results.provenance import Provenance
from screener.results.record import Row, Verdict
from screener.results.rules import require_known_rules
from screener.results.table_writer import StoredContingency
from screener.results.tree import Tree

# Ends the message that refuses an output whose results were made from other inputs.
OVERWRITE_REMEDY = "choose another output, or give --overwrite to replace it"


class LoggedRun(NamedTuple):
    """How far one run has come, according to its log."""

    log: Log  # the run's log in the journal
    to_do: int  # how many contingencies it set out to screen
    done: int  # how many of them it has logged
    has_other_inputs: bool


def latest_provenance(path: Path) -> Provenance | None:
    """Return the inputs of the most recent run on an output, or None if it has neither a log nor a table.

    The newest log counts before the table, because during a run with `--overwrite` the table is still the old one.
    """
    with reading(path):
        for log_path in reversed(log_paths(journal_directory(path))):
            header, _ = Log(log_path).read(header_only=True)
            if header is not None:
                return header.provenance
        table = read_table(path, with_rows=False)
    if isinstance(table, UnreadableTable):
        raise table.error
    return None if table is None else table.provenance


class StoredResults(ExitStack):
    """The results that were made from one set of inputs, `provenance`, gathered from one or more outputs.

    Only the summary rows are kept in memory. Models and certificates are read when they are asked for, so some files
    stay open: use this in a `with` block, which closes them.
    """

    def __init__(self, provenance: Provenance) -> None:
        super().__init__()
        self.provenance = provenance
        self.rows: dict[str, Row] = {}  # each contingency's summary row, by its id
        self.shards: set[str] = set()  # the parts of the study, such as 3/8, whose results were found
        self.files = OpenFiles()
        self.callback(self.files.close)
        self._logged_runs: dict[Path, LoggedRun] = {}  # by the log's path
        self._locations: dict[str, Location] = {}  # where the rest of each result is, by its id
        self._rules: dict[str, int] = {}  # those under which each result was made or last checked, by its id
        self._rejected: set[str] = set()  # the ids of older results that today's rules do not give
        self._new_explanations: dict[str, Tree] = {}  # of the older results that they do give, by id
        self._passed_over: set[Hashable] = set()  # the tables and logs that `read` has skipped, as they were then

    @property
    def logged_runs(self) -> list[LoggedRun]:
        """One for every log that was read, whatever its inputs. Each journal's oldest comes first."""
        return list(self._logged_runs.values())

    def read(self, path: Path, *, skip_other_inputs: bool = False) -> None:
        """Add the results of the output whose table is `path`.

        Results that were made from other inputs raise `InputError`, and so does a table that is damaged. With
        `skip_other_inputs`, both are passed over instead.
        """
        self._take_in(path, read_output(path), self.add, skip_other_inputs=skip_other_inputs)

    def read_again(self, path: Path, own_logs: Collection[Path]) -> bool:
        """Add what other processes have added to an output, and return whether its table holds every result now.

        Only what `read` passed over is passed over again, so that `--overwrite` replaces no work that has been finished
        since. The logs `own_logs` are this process's, and are not read.
        """
        output = read_output(path, skipped_logs=own_logs)
        self._take_in(path, output, self._add_if_better, skip_other_inputs=False)
        table = output.table
        if not isinstance(table, TableContents) or not self.rows:
            return False
        if (
            table.provenance.fingerprint != self.provenance.fingerprint
            or table.provenance.rules != self.provenance.rules
        ):
            return False
        finished_ids = {row.id for row in table.rows if row.verdict is not Verdict.ERROR}
        errors = {row.id: row.detail for row in table.rows if row.verdict is Verdict.ERROR}
        return all(
            name in finished_ids or (not self.is_finished(name) and errors.get(name) == row.detail)
            for name, row in self.rows.items()
        )

    def _take_in(
        self, path: Path, output: OutputContents, add: Callable[[Row, Location, int], None], *, skip_other_inputs: bool
    ) -> None:
        """Give `add` the results of an output that were made from our inputs: first the table's, then the logs'."""
        table = output.table
        if isinstance(table, UnreadableTable):
            self._pass_over((path, table.version), table.error, skip_other_inputs=skip_other_inputs)
        elif table is not None:
            state: Hashable = (path, table.version)
            if self._accept(table.provenance, path, state, skip_other_inputs=skip_other_inputs):
                for position, row in enumerate(table.rows):
                    add(row, TableEntry(path, table.version, position), table.provenance.rules)

        for log, header, entries in output.logs:
            if header is None:
                self._logged_runs[log.path] = LoggedRun(log, to_do=0, done=0, has_other_inputs=False)
                continue
            state = (log.path, len(entries))
            # A log without results is never refused, since nothing in it could be lost.
            if entries and self._accept(header.provenance, log.path.parent, state, skip_other_inputs=skip_other_inputs):
                for entry in entries:
                    add(entry.row, entry, header.provenance.rules)
            has_other_inputs = header.provenance.fingerprint != self.provenance.fingerprint
            self._logged_runs[log.path] = LoggedRun(log, header.to_do, len(entries), has_other_inputs)

    def _accept(self, found: Provenance, path: Path, state: Hashable, *, skip_other_inputs: bool) -> bool:
        """Return True, and note their shard, if the results in `path` were made from our inputs.

        Otherwise raise `InputError`, or pass them over and return False. `state` names their file as it is now.
        """
        if found.fingerprint == self.provenance.fingerprint:
            require_known_rules(found.rules, path)
            if found.shard:
                self.shards.add(found.shard)
            return True
        refusal = InputError(f"{path}: holds results for {found.describe_difference(self.provenance)}")
        self._pass_over(state, refusal, skip_other_inputs=skip_other_inputs)
        return False

    def _pass_over(self, state: Hashable, refusal: InputError, *, skip_other_inputs: bool) -> None:
        """Raise `refusal`, unless a file may be skipped, or was skipped in this very state before."""
        if skip_other_inputs:
            self._passed_over.add(state)
        elif state not in self._passed_over:
            raise refusal

    def add(self, row: Row, location: Location, rules: int) -> None:
        """Keep one contingency's result, unless it has one already. Only an `error` or an older result is replaced."""
        if row.id in self._rejected and rules < self.provenance.rules:
            return
        if row.id in self.rows:
            held_rules = self._rules[row.id]
            if rules < held_rules or (rules == held_rules and self.is_finished(row.id)):
                return
        self.rows[row.id] = row
        self._locations[row.id] = location
        self._rules[row.id] = rules
        self._new_explanations.pop(row.id, None)

    def _add_if_better(self, row: Row, location: Location, rules: int) -> None:
        """Like `add`, for a file that is read again: its `error` does not replace one that may be more recent."""
        if row.verdict is not Verdict.ERROR or rules > self._rules.get(row.id, -1):
            self.add(row, location, rules)

    def older_ids(self) -> list[str]:
        """Return the ids of the results from older rules than ours. They are not published until they are approved."""
        return [contingency for contingency, rules in self._rules.items() if rules < self.provenance.rules]

    def rules_held(self) -> set[int]:
        """Return the numbers of the rules under which the results were made or last checked."""
        return set(self._rules.values())

    def approve(self, row: Row, explanation: Tree) -> None:
        """Note that our rules give an older result too, and take what they add to its row and its explanation."""
        self.rows[row.id] = row
        self._new_explanations[row.id] = explanation
        self._rules[row.id] = self.provenance.rules

    def reject(self, contingency: str) -> None:
        """Forget an older result, even if its file is read again."""
        del self.rows[contingency], self._locations[contingency], self._rules[contingency]
        self._rejected.add(contingency)

    def is_finished(self, contingency: str) -> bool:
        """Return whether a contingency is finished. One whose verdict is `error` is not: the next run tries again."""
        return contingency in self.rows and self.rows[contingency].verdict is not Verdict.ERROR

    def islands(self, contingency: str) -> Tree:
        """Read the islands of a contingency in `rows`, with their models and certificates, as a nested dictionary."""
        return self.whole_result(contingency).islands

    def whole_result(self, contingency: str) -> StoredContingency:
        """Read the whole result of a contingency in `rows`, wherever another process has moved it."""
        for _ in range(ATTEMPTS):
            location = self._locations[contingency]
            try:
                islands, explanation = read_result(location, self.files)
            except MovedError:
                self._look_up_again(location)
                continue
            explanation = self._new_explanations.get(contingency, explanation)
            return StoredContingency(self.rows[contingency], islands, explanation)
        raise ScreenerError(f"{output_of(location)}: other runs keep replacing it; the same command carries on")

    def _look_up_again(self, moved: Location) -> None:
        """Find anew all the results of the file that `moved` is in, which a publisher has put into a new table."""
        self.files.close()
        path = output_of(moved)
        names = [name for name, location in self._locations.items() if is_same_file(location, moved)]
        finished = {name for name in names if self.is_finished(name)}
        held_rules = {name: self._rules[name] for name in names}
        for name in names:
            del self.rows[name], self._locations[name], self._rules[name]

        def add_if_moved(row: Row, location: Location, rules: int) -> None:
            if row.id in held_rules:  # any other would count as stored, but come too late for a table being written
                self.add(row, location, rules)

        self._take_in(path, read_output(path), add_if_moved, skip_other_inputs=False)
        for name in names:
            if self._rules.get(name, -1) < held_rules[name] or (name in finished and not self.is_finished(name)):
                raise ScreenerError(f"{path}: its result for {name} was removed meanwhile; the same command carries on")

    def ids_to_publish(self) -> Iterator[str]:
        """Yield the ids of the results of our rules, in the order of the study's contingencies."""
        for contingency in self.provenance.ids:
            if self._rules.get(contingency) == self.provenance.rules:
                yield contingency
