"""Replacing a table without undoing what another process has just published, and without trusting a lock.

A *draft* is a new table that is being written in the journal's directory. A publisher takes these steps in order:

1. It makes its own draft: an empty file, or the early table that it has filled during its run, renamed.
2. It removes every other draft.
3. It reads the table and the logs, and sees to it that its draft has all their results.
4. It renames the draft to the table's name. That fails if the draft has been removed, and then it starts again.

If step 4 succeeds, no other table was put in place after step 3. For another publisher's draft was either there at
step 2, and was removed, or it was made later, and then its own step 2 removed ours before it could rename anything.
So every table holds all that the one before it held, however long a publisher is held up between two steps.
"""

import os
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import BinaryIO, NamedTuple

from screener.results.durable import sync_directory
from screener.results.journal.files import create_file, files_in, maker_has_ended

_SUFFIX = ".draft"
_PATIENCE_S = 5.0  # another publisher's draft that has not grown for this long counts as abandoned
_POLL_S = 0.05


class DraftRemovedError(Exception):
    """Another publisher has removed our draft."""


class Draft(NamedTuple):
    """A table that is being written. `open_draft` gives one."""

    path: Path
    stream: BinaryIO

    def rename_to(self, table: Path) -> None:
        """Put the draft in the table's place. A reader finds the old table or the new one, never a part."""
        self.stream.flush()
        os.fsync(self.stream.fileno())
        self.stream.close()
        self.path.replace(table)
        sync_directory(table.parent)


def _sizes_of_drafts(directory: Path) -> dict[Path, int]:
    """Return the size of each draft whose publisher may still be at work."""
    sizes = {}
    for path in files_in(directory, _SUFFIX):
        if not maker_has_ended(path):
            with suppress(OSError), path.open("rb") as stream:  # NFS may tell an old size of a file that is not opened
                sizes[path] = os.fstat(stream.fileno()).st_size
    return sizes


def wait_for_other_publishers(directory: Path, check_for_stop: Callable[[], None]) -> None:
    """Wait while a draft is growing, so that publishers take turns. This only saves work: nothing depends on it."""
    earlier_sizes: dict[Path, int] = {}
    changed_at_s = time.monotonic()
    while sizes := _sizes_of_drafts(directory):
        if sizes != earlier_sizes:
            earlier_sizes = sizes
            changed_at_s = time.monotonic()
        elif time.monotonic() - changed_at_s > _PATIENCE_S:
            return
        check_for_stop()
        time.sleep(_POLL_S)


def make_draft_of(path: Path, stream: BinaryIO) -> Draft:
    """Take step 1 with an open file of this process in a journal's directory. Give the result to `open_draft`."""
    return Draft(path.replace(path.with_suffix(_SUFFIX)), stream)


@contextmanager
def open_draft(directory: Path, begun: Draft | None = None) -> Iterator[Draft]:
    """Take steps 1 and 2 in a journal's directory. The block takes the others, or else the draft is thrown away.

    The draft is `begun`, if that is given, and otherwise empty.
    If the block fails because another publisher has removed the draft, `DraftRemovedError` is raised.
    """
    path, stream = begun or create_file(directory, _SUFFIX, buffered=True)
    try:
        with stream:
            for other in files_in(directory, _SUFFIX):
                if other != path:
                    other.unlink(missing_ok=True)
            yield Draft(path, stream)
    except Exception as error:  # on NFS, any call to HDF5 can fail once its file is gone, each in its own way
        if path not in files_in(directory, _SUFFIX):
            raise DraftRemovedError from error
        raise
    finally:
        path.unlink(missing_ok=True)
