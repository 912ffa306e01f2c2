"""Finished contingencies, made durable one by one until the table is published.

The journal is a directory beside the table. Every run appends to a log of its own, so no two processes ever
write to one file, which NFS would not order. A log starts with a line of JSON that says whose results it holds.
A kill can tear only a log's last line, and a torn line is passed over.
"""

import json
import os
import time
import uuid
from collections.abc import Iterator
from dataclasses import asdict, dataclass
from pathlib import Path

from screener.errors import InputError
from screener.results.durable import sync
from screener.results.line import decode_row, is_whole
from screener.results.provenance import Provenance
from screener.screening.record import Row

JOURNAL_VERSION = 1


def journal_directory(table: Path) -> Path:
    """Where a table's journal is."""
    return table.with_name(table.name + ".journal")


@dataclass(frozen=True)
class Entry:
    """Where a record's line is."""

    row: Row
    log: Path
    offset: int

    def line(self) -> bytes:
        """Read it."""
        with self.log.open("rb") as stream:
            stream.seek(self.offset)
            return stream.readline()


def logs(directory: Path) -> list[Path]:
    """The journal's logs, the oldest first."""
    return sorted(directory.glob("*.log"))


def read_header(log: Path) -> Provenance | None:
    """Whose results the log holds; None if the run was killed before it wrote that."""
    with log.open("rb") as stream:
        try:
            header = json.loads(stream.readline())
            if header.pop("journal_version") > JOURNAL_VERSION:
                raise InputError(f"{log}: was written by a newer screener; install that to carry on")
            return Provenance(**header)
        except (ValueError, KeyError, TypeError, AttributeError):
            return None


def read_entries(log: Path) -> Iterator[Entry]:
    """The log's whole records."""
    with log.open("rb") as stream:
        offset = len(stream.readline())
        for line in stream:
            if is_whole(line):
                yield Entry(decode_row(line), log, offset)
            offset += len(line)


class Log:
    """A new log, open for appending."""

    def __init__(self, directory: Path, provenance: Provenance) -> None:
        self.path = directory / f"{time.time_ns():020d}-{uuid.uuid4().hex[:8]}.log"
        self._stream = self.path.open("xb", buffering=0)
        self._write(json.dumps({"journal_version": JOURNAL_VERSION, **asdict(provenance)}).encode() + b"\n")
        sync(directory)
        sync(directory.parent)

    def _write(self, line: bytes) -> None:
        rest = memoryview(line)
        while rest:
            rest = rest[self._stream.write(rest) :]
        os.fsync(self._stream.fileno())

    def append(self, line: bytes) -> Entry:
        """Add a record's line. It is on disk when this returns."""
        offset = self._stream.tell()
        self._write(line)
        return Entry(decode_row(line), self.path, offset)

    def close(self) -> None:
        """Release the file."""
        self._stream.close()
