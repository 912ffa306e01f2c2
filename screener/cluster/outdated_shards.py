"""Deleting the results for other inputs from a table's shards, for `screener submit --overwrite`.

The merge job would refuse such results, and no new job replaces them if the number of shards has changed. A run on
another machine may be at work on a shard although neither its lock nor Slurm shows that. So, as for `screener run
--overwrite`, only what was there at the beginning is replaced. If there is more by the end, it is kept, and the
command is refused.
"""

import uuid
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

from screener.errors import InputError
from screener.results.contents import TableContents, read_output
from screener.results.journal.crash_counts import forget_crashes
from screener.results.journal.draft import open_draft
from screener.results.journal.lock import BusyError, locked
from screener.results.journal.log import Log, journal_directory
from screener.results.locations import current_version
from screener.results.provenance import Provenance
from screener.results.shards import outputs_in, shard_directory
from screener.results.stored import latest_provenance
from screener.results.table import FileVersion


@dataclass(frozen=True)
class OutdatedShard:
    """The files in which one shard had results for other inputs, when it was read."""

    path: Path  # the shard's table, which need not exist
    table_version: FileVersion | None  # None if there is no table, or if it is not outdated
    result_counts: dict[Path, int]  # by the path of each outdated log, how many results it had


def find_outdated_shards(table: Path, provenance: Provenance) -> list[OutdatedShard]:
    """Return the table's shards whose latest run had other inputs than `provenance`."""
    shards = []
    for path in outputs_in(shard_directory(table)):
        latest = latest_provenance(path)
        if latest is None or latest.fingerprint == provenance.fingerprint:
            continue
        output = read_output(path)
        version = None if output.table is None else output.table.version
        if isinstance(output.table, TableContents) and output.table.provenance.fingerprint == provenance.fingerprint:
            version = None
        result_counts = {
            log.path: len(entries)
            for log, header, entries in output.logs
            if header is None or header.provenance.fingerprint != provenance.fingerprint
        }
        shards.append(OutdatedShard(path, version, result_counts))
    return shards


def _delete_table(path: Path, version: FileVersion) -> None:
    """Delete the table at `path`, if it is still this version.

    Another may take its place between a look and a deletion. So it first gets a name that no run writes, and is looked
    at again there. If it then has to stay, it is a shard like any other under that name.
    """
    if current_version(path) != version:
        return
    moved = path.with_stem(f"{path.stem}-{uuid.uuid4().hex[:8]}")
    try:
        path.rename(moved)
    except FileNotFoundError:
        return
    if current_version(moved) == version:
        moved.unlink(missing_ok=True)


def _delete_shard(shard: OutdatedShard) -> None:
    """Delete those of a shard's outdated files that have not changed."""
    journal = journal_directory(shard.path)
    # Opening a draft removes any that a killed run has left, and unlocking removes the journal if it is empty then.
    with locked(journal), open_draft(journal):
        if shard.table_version is not None:
            _delete_table(shard.path, shard.table_version)
        for path, result_count in shard.result_counts.items():
            log = Log(path)
            log.result_count = result_count
            log.remove()
        forget_crashes(journal)


def _refusal(path: Path) -> InputError:
    return InputError(f"{path}: another run is writing it; wait for that, or choose another output")


def delete_outdated_shards(table: Path, provenance: Provenance, found: Sequence[OutdatedShard]) -> None:
    """Delete what `find_outdated_shards` has `found`. Raise `InputError` if any shard has gained outdated results."""
    found_by_path = {shard.path: shard for shard in found}
    # This first look is not what keeps new results safe. It lets a run that is seen at work keep its older ones too.
    for shard in find_outdated_shards(table, provenance):
        if shard != found_by_path.get(shard.path):
            raise _refusal(shard.path)
    for shard in found:
        try:
            _delete_shard(shard)
        except BusyError:
            raise _refusal(shard.path) from None
    if left := find_outdated_shards(table, provenance):
        raise _refusal(left[0].path)
