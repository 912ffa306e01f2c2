"""The example studies, batch scripts and schema that ship in the package."""

import shutil
from pathlib import Path

from screener.errors import InputError

_DATA = Path(__file__).parent / "data"


def copy_examples(directory: Path) -> None:
    """Copy them into a new or empty directory. The copies can be edited even if the installation cannot."""
    try:
        if directory.exists() and (not directory.is_dir() or any(directory.iterdir())):
            raise InputError(f"{directory}: exists already; choose a new or empty directory")
        for source in filter(Path.is_file, _DATA.glob("*/*")):
            target = directory / source.relative_to(_DATA)
            target.parent.mkdir(parents=True, exist_ok=True)
            shutil.copyfile(source, target)
    except OSError as error:
        raise InputError(f"{directory}: cannot be written: {error.strerror}") from error
