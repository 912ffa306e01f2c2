"""The logs in which runs save their finished contingencies, one by one, until the table is written.

The journal is a directory beside the table. Every run appends to a log of its own there, because a network file system
(NFS) can garble what two processes append to one file. `screener.results.store` writes a log, and
`screener.results.stored` reads them all.

A log's first line, its header, is JSON that says from which inputs the results were made. Each further line is one
contingency's result (see `screener.results.journal.line`). A run that is killed can leave only its last line
incomplete, and readers pass over such a line.
"""

import json
import os
import time
import uuid
from collections.abc import Iterator
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import BinaryIO, NamedTuple

from screener.errors import InputError
from screener.results.description import FeederDescription
from screener.results.durable import sync_directory
from screener.results.journal.line import decode_row, is_whole
from screener.results.provenance import Provenance
from screener.results.record import Row

JOURNAL_VERSION = 1  # the format of the logs that this release writes, and the newest that it reads


def journal_directory(table: Path) -> Path:
    """Return the directory of a table's journal, such as `night.h5.journal` for `night.h5`."""
    return table.with_name(table.name + ".journal")


def log_paths(directory: Path) -> list[Path]:
    """Return the logs in a journal's directory, the oldest first. A log's name starts with the time of its creation."""
    return sorted(directory.glob("*.log"))


class LogHeader(NamedTuple):
    """The first line of a log."""

    provenance: Provenance  # the inputs that the log's results were made from
    to_do: int  # how many contingencies the run set out to screen


@dataclass(frozen=True)
class LogEntry:
    """One contingency's result in a log. Only its summary row is kept in memory; the rest is read when needed."""

    row: Row  # the contingency's line in the summary
    log: "Log"  # the log that holds the result
    offset_bytes: int  # where in that log the result's line starts
    size_bytes: int  # the line's length, with its newline

    def read_line(self) -> bytes:
        """Read the result's whole line from the log."""
        return os.pread(self.log.stream.fileno(), self.size_bytes, self.offset_bytes)


class Log:
    """An open log. It can still be read after another process has published its results and removed the file."""

    def __init__(self, path: Path, stream: BinaryIO) -> None:
        self.path = path
        self.stream = stream
        self.size_bytes = 0  # how much of the file this process has read or written

    @classmethod
    def create(cls, directory: Path, header: LogHeader) -> "Log":
        """Start a new log in the journal's `directory`. Its header is on disk when this returns."""
        directory.mkdir(exist_ok=True)
        path = directory / f"{time.time_ns():020d}-{uuid.uuid4().hex[:8]}.log"
        log = cls(path, path.open("x+b", buffering=0))
        fields = {"journal_version": JOURNAL_VERSION, "to_do": header.to_do, **asdict(header.provenance)}
        log._write_to_disk(json.dumps(fields).encode() + b"\n")
        sync_directory(directory)
        sync_directory(directory.parent)
        return log

    @property
    def started(self) -> float:
        """The time at which the log was created, in seconds since 1970."""
        created_ns = int(self.path.name.partition("-")[0])
        return created_ns / 1e9

    def read_header(self) -> LogHeader | None:
        """Read the log's first line. Return None if its run was killed before that line was complete.

        A header in a newer format raises `InputError`. So does a damaged one that results follow, because nothing then
        says from which inputs they were made.
        """
        line = self.stream.readline()
        self.size_bytes = len(line)
        try:
            return self._parse_header(line)
        except (ValueError, KeyError, TypeError, AttributeError):
            results_follow = line.endswith(b"\n") and self.stream.read(1) != b""
            if results_follow:
                message = f"{self.path}: its first line is damaged; remove the file to do its work again"
                raise InputError(message) from None
            return None

    def _parse_header(self, line: bytes) -> LogHeader:
        """Rebuild the header that `create` wrote as `line`."""
        fields = json.loads(line)
        if fields.pop("journal_version") > JOURNAL_VERSION:
            raise InputError(f"{self.path}: was written by a newer screener; install that to carry on")
        to_do = fields.pop("to_do")
        fields["atlas"] = FeederDescription(**fields["atlas"])
        return LogHeader(Provenance(**fields), to_do)

    def read_entries(self) -> Iterator[LogEntry]:
        """Yield an entry for each undamaged line. Call `read_header` first."""
        for line in self.stream:
            if is_whole(line):
                yield self._next_entry(line)
            self.size_bytes += len(line)

    def append(self, line: bytes) -> LogEntry:
        """Add one contingency's line to the log. It is on disk when this returns."""
        entry = self._next_entry(line)
        self._write_to_disk(line)
        return entry

    def _next_entry(self, line: bytes) -> LogEntry:
        """Return the entry of a line that starts just after what has been read or written so far."""
        return LogEntry(row=decode_row(line), log=self, offset_bytes=self.size_bytes, size_bytes=len(line))

    def _write_to_disk(self, line: bytes) -> None:
        """Write a whole line, and wait until the disk has it."""
        unwritten = memoryview(line)
        while unwritten:  # an unbuffered write may take only a part
            written_bytes = self.stream.write(unwritten)
            unwritten = unwritten[written_bytes:]
        os.fsync(self.stream.fileno())
        self.size_bytes += len(line)
