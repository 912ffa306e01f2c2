"""A file for HDF5 to write through that keeps every failure from it, for `screener.results.table_writer`.

If a write fails in the middle of one of HDF5's calls, as on a full disk, HDF5 can never close that file again. So it is
told that each write has worked, and the failure is raised as an ordinary `OSError` once its call is over.
"""

import os
import signal
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from typing import BinaryIO


class ShieldedFile:
    """The methods that h5py needs of a Python file. Make every call to HDF5 within `reporting_failure`."""

    def __init__(self, stream: BinaryIO) -> None:
        self._stream = stream  # only its descriptor is used
        self._position = 0
        self._failure: OSError | None = None
        self._is_writing = True
        self._unwritten: list[tuple[int, bytes]] = []  # what HDF5 has written since then and may read back, by position

    @contextmanager
    def reporting_failure(self) -> Iterator[None]:
        """After the block, raise the file's first failure, if it has had one."""
        with _ctrl_c_held_back():
            try:
                yield
            finally:
                if self._failure is not None:
                    raise self._failure

    def stop_writing(self) -> None:
        """Leave the file as it is from now on."""
        self._is_writing = False

    def _fail(self, error: OSError) -> None:
        """Note a failure, and write no more."""
        self._failure = self._failure or error
        self.stop_writing()

    def seek(self, offset: int, whence: int = os.SEEK_SET) -> int:
        """Go to a position. h5py looks for the end only when it opens the file, which is empty then."""
        self._position = offset if whence == os.SEEK_SET else 0
        return self._position

    def tell(self) -> int:
        """Return the position."""
        return self._position

    def write(self, data: memoryview) -> int:
        """Write bytes at the position, or else keep them in memory."""
        rest = memoryview(data)
        size = len(rest)
        while rest and self._is_writing:
            try:
                written = os.pwrite(self._stream.fileno(), rest, self._position)
            except OSError as error:
                self._fail(error)
            else:
                self._position += written
                rest = rest[written:]
        if rest:
            self._unwritten.append((self._position, bytes(rest)))
            self._position += len(rest)
        return size

    def read(self, size: int) -> bytes:
        """Return the bytes at the position as HDF5 wrote them, with zeros where it wrote none."""
        start = self._position
        content = bytearray(size)
        if not self._stream.closed:
            try:
                os.preadv(self._stream.fileno(), [content], start)
            except OSError as error:
                self._fail(error)
        for position, data in self._unwritten:
            first = max(start, position)
            end = min(start + size, position + len(data))
            if first < end:
                content[first - start : end - start] = data[first - position : end - position]
        self._position += size
        return bytes(content)

    def truncate(self, size: int) -> None:
        """Set the file's length."""
        if self._is_writing:
            try:
                os.ftruncate(self._stream.fileno(), size)
            except OSError as error:
                self._fail(error)

    def flush(self) -> None:
        """Do nothing, since nothing is buffered."""


@contextmanager
def _ctrl_c_held_back() -> Iterator[None]:
    """Raise `KeyboardInterrupt` only after the block. In one of the file's methods, it would be a failure for HDF5."""
    is_main_thread = threading.current_thread() is threading.main_thread()
    if not is_main_thread or signal.getsignal(signal.SIGINT) is not signal.default_int_handler:
        yield
        return
    received = []
    signal.signal(signal.SIGINT, lambda number, _: received.append(number))
    try:
        yield
    finally:
        signal.signal(signal.SIGINT, signal.default_int_handler)
        if received:
            raise KeyboardInterrupt
