"""Writing files so that a crash, or a slip of the hand, loses nothing."""

import os
import uuid
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path

from screener.errors import InputError, ScreenerError


def sync(directory: Path) -> None:
    """Flush a directory's entries, where the file system can."""
    with suppress(OSError):
        descriptor = os.open(directory, os.O_RDONLY)
        try:
            os.fsync(descriptor)
        finally:
            os.close(descriptor)


def check_output(path: Path, suffixes: Sequence[str], source: Path) -> None:
    """Refuse a name under which a table or a study might be replaced."""
    if path.suffix.lower() not in suffixes:
        raise InputError(f"{path}: the output's name must end in {' or '.join(suffixes)}")
    if path.is_dir() or (path.exists() and source.exists() and path.samefile(source)):
        raise InputError(f"{path}: is a directory, or the table itself; choose another output")


def write_whole(path: Path, content: bytes) -> None:
    """Replace a file at once, or not at all."""
    draft = path.with_name(f".{uuid.uuid4().hex}.draft")
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        draft.write_bytes(content)
        draft.replace(path)
    except OSError as error:
        with suppress(OSError):
            draft.unlink()
        kind = (
            InputError if isinstance(error, PermissionError | NotADirectoryError | FileExistsError) else ScreenerError
        )
        raise kind(f"{path}: cannot be written: {error.strerror}") from error
