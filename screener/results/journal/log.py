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
from typing import BinaryIO, NamedTuple

from screener.errors import InputError
from screener.results.description import FeederDescription
from screener.results.durable import sync
from screener.results.journal.line import decode_row, is_whole
from screener.results.provenance import Provenance
from screener.results.record import Row

JOURNAL_VERSION = 1


def journal_directory(table: Path) -> Path:
    """Where a table's journal is."""
    return table.with_name(table.name + ".journal")


def logs(directory: Path) -> list[Path]:
    """The journal's logs, the oldest first."""
    return sorted(directory.glob("*.log"))


class Header(NamedTuple):
    """Whose results a log holds, and how many its run set out to add."""

    provenance: Provenance
    to_do: int


@dataclass(frozen=True)
class Entry:
    """Where a record's line is."""

    row: Row
    log: "Log"
    offset: int
    size: int

    def line(self) -> bytes:
        """Read it."""
        return os.pread(self.log.stream.fileno(), self.size, self.offset)


class Log:
    """An open log. It can still be read after another process has published and removed it."""

    def __init__(self, path: Path, stream: BinaryIO) -> None:
        self.path, self.stream = path, stream
        self.size = 0  # so much has been read or written

    @classmethod
    def create(cls, directory: Path, header: Header) -> "Log":
        """A new log, for appending."""
        directory.mkdir(exist_ok=True)
        path = directory / f"{time.time_ns():020d}-{uuid.uuid4().hex[:8]}.log"
        log = cls(path, path.open("x+b", buffering=0))
        fields = {"journal_version": JOURNAL_VERSION, "to_do": header.to_do, **asdict(header.provenance)}
        log._write(json.dumps(fields).encode() + b"\n")
        sync(directory)
        sync(directory.parent)
        return log

    @property
    def started(self) -> float:
        """When it was made, in seconds since 1970."""
        return int(self.path.name.partition("-")[0]) / 1e9

    def read_header(self) -> Header | None:
        """None if the run was killed before it wrote that."""
        line = self.stream.readline()
        self.size = len(line)
        try:
            fields = json.loads(line)
            if fields.pop("journal_version") > JOURNAL_VERSION:
                raise InputError(f"{self.path}: was written by a newer screener; install that to carry on")
            to_do = fields.pop("to_do")
            return Header(Provenance(**fields | {"atlas": FeederDescription(**fields["atlas"])}), to_do)
        except (ValueError, KeyError, TypeError, AttributeError):
            if line.endswith(b"\n") and self.stream.read(1):
                raise InputError(
                    f"{self.path}: its first line is damaged; remove the file to do its work again"
                ) from None
            return None

    def read_entries(self) -> Iterator[Entry]:
        """The whole records that follow the header."""
        for line in self.stream:
            if is_whole(line):
                yield Entry(decode_row(line), self, self.size, len(line))
            self.size += len(line)

    def _write(self, line: bytes) -> None:
        rest = memoryview(line)
        while rest:
            rest = rest[self.stream.write(rest) :]
        os.fsync(self.stream.fileno())
        self.size += len(line)

    def append(self, line: bytes) -> Entry:
        """Add a record's line. It is on disk when this returns."""
        entry = Entry(decode_row(line), self, self.size, len(line))
        self._write(line)
        return entry
