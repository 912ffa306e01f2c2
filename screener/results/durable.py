"""Making changes to directories survive a crash."""

import os
from contextlib import suppress
from pathlib import Path


def sync(directory: Path) -> None:
    """Flush a directory's entries, where the file system can."""
    with suppress(OSError):
        descriptor = os.open(directory, os.O_RDONLY)
        try:
            os.fsync(descriptor)
        finally:
            os.close(descriptor)
