"""Making and listing the files of a journal's directory, which processes on several machines may share.

A file's name is `TIME-RANDOM-MACHINE-PID.SUFFIX`: when it was made, in nanoseconds since 1970, and by which process.
So a later process on the same machine can tell that the maker has ended, without trusting a lock.
"""

import errno
import hashlib
import os
import time
import uuid
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import BinaryIO

GONE = (errno.ENOENT, errno.ESTALE)  # NFS gives the second for an open file that another machine has removed
_ATTEMPTS = 10  # to make a file in a directory that other runs remove whenever it is empty


@cache
def _this_machine() -> str:
    """Return a word that two processes share only if a process id means the same to both."""
    try:
        identity = Path("/proc/sys/kernel/random/boot_id").read_text() + str(Path("/proc/self/ns/pid").readlink())
    except OSError:
        identity = uuid.uuid4().hex
    return hashlib.sha256(identity.encode()).hexdigest()[:16]


def is_from_this_machine(path: Path) -> bool:
    """Return whether a file was certainly made on this machine, since it was last started."""
    maker, _, pid = path.stem.rpartition("-")
    return maker.endswith(f"-{_this_machine()}") and pid.isdecimal()


def maker_has_ended(path: Path) -> bool:
    """Return whether the process that made a file has certainly ended. Of one on another machine nothing is known."""
    return is_from_this_machine(path) and not _has_process(int(path.stem.rpartition("-")[2]))


def _has_process(pid: int) -> bool:
    """Return whether this machine has a process with this id."""
    try:
        os.kill(pid, 0)  # sends no signal
    except ProcessLookupError:
        return False
    except PermissionError:  # it is another user's
        return True
    return True


def create_file(directory: Path, suffix: str, *, buffered: bool) -> tuple[Path, BinaryIO]:
    """Make a new file in a journal's directory, and that too if need be. Return its path, and the file for writing."""
    path = directory / f"{time.time_ns():020d}-{uuid.uuid4().hex[:8]}-{_this_machine()}-{os.getpid()}{suffix}"
    attempts_left = _ATTEMPTS
    while True:
        try:
            with suppress(FileExistsError):
                directory.mkdir()
            return path, path.open("x+b", buffering=-1 if buffered else 0)
        except OSError as error:
            attempts_left -= 1
            if error.errno not in GONE or not attempts_left:
                raise


def files_in(directory: Path, suffix: str = "") -> list[Path]:
    """Return the files with this suffix, or all, in a journal's directory, the oldest first. It need not exist.

    This opens the directory, which makes NFS ask its server. `Path.exists` may answer from a cache that is a minute
    old, and `Path.glob` takes some failures for an empty directory.
    """
    try:
        return sorted(path for path in directory.iterdir() if path.name.endswith(suffix))
    except OSError as error:
        if error.errno in (*GONE, errno.ENOTDIR):
            return []
        raise
