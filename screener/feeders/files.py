"""Finding, reading and hashing the files that make up a feeder model.

The readers of all three formats read through a `FileSet`. Its hashes go into the results table, which thereby records
exactly which input it was computed from.
"""

import hashlib
import os
from pathlib import Path

from screener.errors import InputError
from screener.text import DOS_END_OF_FILE, decode, read_bytes


def _find_in_any_case(directory: Path, name: str) -> Path | None:
    """Return the directory's entry of this name, or else its only entry that differs in letter case alone."""
    try:
        if (directory / name).exists():
            return directory / name
        matches = [path for path in directory.iterdir() if path.name.casefold() == name.casefold()]
    except (OSError, ValueError):
        return None
    return matches[0] if len(matches) == 1 else None


def find_file(directory: Path, name: str) -> Path | None:
    """Return the file that the path `name` leads to from `directory`, or None if there is no such file.

    Most models are written on Windows, so the path may be in any letter case and use either kind of slash.
    """
    path = directory
    for part in Path(name.replace("\\", "/")).parts:
        found = _find_in_any_case(path, part)
        if found is None:
            return None
        path = found
    return path if path.is_file() else None


class FileSet:
    """Reads a model's files and remembers the hash of each."""

    def __init__(self, master_file: Path) -> None:
        self._root = master_file.resolve().parent
        self.hashes: dict[str, str] = {}  # SHA-256, by the file's path from the master file's directory

    def content(self, path: Path) -> bytes:
        """Return the bytes of one of the model's files, and record their hash."""
        if path.exists() and not path.is_file():
            raise InputError(f"{path}: is not a regular file")
        content = read_bytes(path)
        name = Path(os.path.relpath(path.resolve(), self._root)).as_posix()
        self.hashes[name] = hashlib.sha256(content).hexdigest()
        return content

    def text(self, path: Path) -> str:
        """Return a file's text without the stray control characters that old editors leave, and record its hash."""
        text = decode(self.content(path), path, is_feeder_model=True)
        return text.replace("\0", " ").replace(DOS_END_OF_FILE, " ")
