"""Keeping a second run away from an output. A lock ends with its process, so it is never stale."""

import errno
import fcntl
import os
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import BinaryIO

_ATTEMPTS = 10
_PAUSE_S = 0.1


class BusyError(Exception):
    """Another process holds the lock."""


def _taken(descriptor: int, mode: int) -> bool | None:
    """Whether it was; None where the file system has no locks."""
    try:
        fcntl.flock(descriptor, mode | fcntl.LOCK_NB)
    except OSError as error:
        return False if error.errno in (errno.EAGAIN, errno.EACCES) else None
    return True


def _acquire(path: Path) -> tuple[BinaryIO, bool]:
    for _ in range(_ATTEMPTS):  # `is_locked` holds it for a moment, and a run that ends removes it
        path.parent.mkdir(parents=True, exist_ok=True)
        with suppress(FileNotFoundError):
            stream = path.open("ab")
            taken = _taken(stream.fileno(), fcntl.LOCK_EX)
            if taken is not False and os.fstat(stream.fileno()).st_nlink:
                return stream, bool(taken)
            stream.close()
        time.sleep(_PAUSE_S)
    raise BusyError


@contextmanager
def locked(directory: Path) -> Iterator[bool]:
    """Hold a journal's lock, and say if the file system has locks. A journal that is left empty is removed."""
    path = directory / "lock"
    stream, has_locks = _acquire(path)
    try:
        yield has_locks
    finally:
        with suppress(OSError), stream:
            if list(directory.iterdir()) == [path]:
                path.unlink()
        with suppress(OSError):  # NFS keeps a trace of a file until it is closed
            directory.rmdir()


def is_locked(directory: Path) -> bool | None:
    """Whether a run is at work on this journal; None if that cannot be told."""
    try:
        with (directory / "lock").open("rb") as stream:
            taken = _taken(stream.fileno(), fcntl.LOCK_SH)
    except OSError:
        return False
    return None if taken is None else not taken
