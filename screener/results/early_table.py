"""Writing results into the coming table while a run goes on, so that little is left to write when it ends.

The *early table* is a file `NAME.early` beside the run's log `NAME.log`. It only saves time. No other process reads it,
and all that it holds is in the log too, so it may fail or be removed at any moment: the table is then written from the
journal. To publish, its run makes it a draft (see `screener.results.journal.draft`), and adds what it lacks.
"""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import BinaryIO

from screener.results.journal.draft import Draft, make_draft_of
from screener.results.journal.files import files_in, maker_has_ended
from screener.results.journal.line import decode_explanation, decode_islands
from screener.results.journal.log import log_paths
from screener.results.provenance import Provenance
from screener.results.record import Row
from screener.results.table_writer import StoredContingency, TableWriter

_SUFFIX = ".early"


class EarlyTable:
    """A run's early table. It takes results from `start_beside` until `as_draft` or `close`."""

    def __init__(self) -> None:
        self._path: Path | None = None
        self._stream: BinaryIO | None = None
        self._writer: TableWriter | None = None
        self._is_given_up = False

    @property
    def has_file(self) -> bool:
        """Whether it takes up room on the disk."""
        return self._stream is not None

    def start_beside(self, log_path: Path, provenance: Provenance) -> None:
        """Start anew, with an empty file beside this log, unless it has been given up."""
        self.close()
        if not self._is_given_up:
            with self._giving_up_on_failure():
                self._path = log_path.with_suffix(_SUFFIX)
                self._stream = self._path.open("x+b")
                self._writer = TableWriter(self._stream, provenance)

    def add(self, row: Row, line: bytes) -> None:
        """Write the result that has this row, and this line in the log."""
        if self._writer is not None:
            with self._giving_up_on_failure():
                self._writer.add(StoredContingency(row, decode_islands(line), decode_explanation(line)))

    @contextmanager
    def _giving_up_on_failure(self) -> Iterator[None]:
        """Give up if the block fails or is interrupted, which may leave a result half written."""
        try:
            yield
        except Exception:  # HDF5 fails in many ways; a cause that lasts is reported when the table is published
            self.give_up()
        except BaseException:
            self.give_up()
            raise

    def as_draft(self) -> Draft | None:
        """Make the file a draft. Return None if there is no file, or if another process has removed it."""
        if self._path is not None and self._stream is not None:
            with self._giving_up_on_failure():
                return make_draft_of(self._path, self._stream)
        return None

    def writer_for(self, rows: Mapping[str, Row]) -> TableWriter | None:
        """Return the file's writer, or None if there is none or it has written a result that is not among `rows`."""
        if self._writer is not None and any(rows.get(name) is not row for name, row in self._writer.rows.items()):
            self._writer.close()
            self._writer = None
        return self._writer

    def give_up(self) -> None:
        """Remove the file, and never start another."""
        self._is_given_up = True
        self.close()

    def close(self) -> None:
        """Release the file, and remove it unless it has become a draft."""
        if self._writer is not None:
            self._writer.close()
        if self._stream is not None:
            with suppress(OSError):
                self._stream.close()
        if self._path is not None:
            with suppress(OSError):
                self._path.unlink()
        self._path = None
        self._stream = None
        self._writer = None


def remove_early_tables(directory: Path, *, only_abandoned: bool) -> None:
    """Remove the early tables in a journal's directory: all, or only those whose run has ended or whose log is gone."""
    early_paths = files_in(directory, _SUFFIX)  # these are listed first, because each is made after its log
    log_names = {path.stem for path in log_paths(directory)}
    for path in early_paths:
        if not only_abandoned or path.stem not in log_names or maker_has_ended(path):
            with suppress(OSError):
                path.unlink()
