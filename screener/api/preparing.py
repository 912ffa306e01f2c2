"""Before a run."""

from os import PathLike
from pathlib import Path
from typing import Any

from screener.errors import InputError


def examples(directory: str | PathLike[str] = "examples") -> Path:
    """Copy the example studies, the batch scripts and the table's schema into a new directory."""
    from screener.shipped import copy_examples

    copy_examples(Path(directory))
    return Path(directory)


def init(feeder: str | PathLike[str], output: str | PathLike[str] = "study.toml") -> Path:
    """Write a commented study for a feeder, with assumed microgrids. An existing file is never replaced."""
    from screener.study.template import draft_study

    path = Path(output)
    try:
        if path.exists():
            raise FileExistsError
        path.parent.mkdir(parents=True, exist_ok=True)
        text = draft_study(Path(feeder), path)
        with path.open("x", encoding="utf-8") as stream:
            stream.write(text)
    except FileExistsError as error:
        raise InputError(f"{path}: exists already; choose another output") from error
    except OSError as error:
        raise InputError(f"{path}: cannot be written: {error.strerror}") from error
    return path


def inspect(path: str | PathLike[str]) -> dict[str, Any]:
    """The size, operating point and contingencies of a study, or of a bare feeder."""
    from screener.feeders.formats import is_feeder
    from screener.reports.tables.inspection import facts_of
    from screener.study.study import load_bare_feeder, load_study

    return facts_of((load_bare_feeder if is_feeder(Path(path)) else load_study)(Path(path)))
