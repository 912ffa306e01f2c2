"""The files that make up a feeder model: finding, reading and hashing them."""

import hashlib
import os
from pathlib import Path

from screener.errors import InputError
from screener.text import decode, read_bytes


def _entry(directory: Path, name: str) -> Path | None:
    """The directory's entry of this name, or else its only one that differs in letter case alone."""
    try:
        if (directory / name).exists():
            return directory / name
        alike = [path for path in directory.iterdir() if path.name.casefold() == name.casefold()]
    except (OSError, ValueError):
        return None
    return alike[0] if len(alike) == 1 else None


def locate(directory: Path, name: str) -> Path | None:
    """The file that a model written on Windows means by `name`: any letter case, either slash."""
    found: Path | None = directory
    for part in Path(name.replace("\\", "/")).parts:
        found = _entry(found, part) if found else None
    return found if found and found.is_file() else None


class FileSet:
    """Reads a model's files and remembers their hashes."""

    def __init__(self, entry: Path) -> None:
        self._root = entry.resolve().parent
        self.hashes: dict[str, str] = {}

    def content(self, path: Path) -> bytes:
        """The bytes of one of the model's files."""
        if path.exists() and not path.is_file():
            raise InputError(f"{path}: is not a regular file")
        content = read_bytes(path)
        name = Path(os.path.relpath(path.resolve(), self._root)).as_posix()
        self.hashes[name] = hashlib.sha256(content).hexdigest()
        return content

    def text(self, path: Path) -> str:
        """Its text, without the stray control characters that old editors leave."""
        return decode(self.content(path), path, is_model=True).replace("\0", " ").replace("\x1a", " ")
