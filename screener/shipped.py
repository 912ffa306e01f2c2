"""Copying out the example studies, Slurm scripts and table schema that are installed with the package.

This serves `screener examples`, for users who have installed the package without a checkout of its repository.
"""

import shutil
from pathlib import Path

from screener.errors import InputError

_DATA_DIRECTORY = Path(__file__).parent / "data"  # holds jobs/, slurm/ and results_schema/


def copy_examples(directory: Path) -> None:
    """Copy the shipped folders into a new or empty directory."""
    try:
        if directory.exists() and not _is_empty_directory(directory):
            raise InputError(f"{directory}: exists already; choose a new or empty directory")
        for source in _DATA_DIRECTORY.glob("*/*"):
            if not source.is_file():
                continue
            target = directory / source.relative_to(_DATA_DIRECTORY)
            target.parent.mkdir(parents=True, exist_ok=True)
            # Permissions are not copied, so the copies can be edited even if the installation is read-only.
            shutil.copyfile(source, target)
    except OSError as error:
        raise InputError(f"{directory}: cannot be written: {error.strerror}") from error


def _is_empty_directory(path: Path) -> bool:
    return path.is_dir() and not any(path.iterdir())
