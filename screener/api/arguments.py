"""The defaults that the public functions share with the command line, and arguments that take one value or several."""

from collections.abc import Iterable, Sequence
from os import PathLike
from pathlib import Path
from typing import TypeAlias

PROOF_TIME_LIMIT_S = 600.0  # core time for proving one certificate, after which it is undecided
CONTINGENCY_TIME_LIMIT_S = 3600.0  # wall time for screening one contingency, after which its verdict is `error`
CONTINGENCIES_DRAWN = 6  # how many of the worst contingencies a report has pictures of
COMPARISON_TOLERANCE = 0.02  # the change of margin, and the relative change of other figures, that `compare` overlooks

# One path, or several.
Paths: TypeAlias = str | PathLike[str] | Iterable[str | PathLike[str]]


def as_texts(one_or_several: str | Sequence[str]) -> Sequence[str]:
    """Return a sequence of texts, so that a caller may write `only="base"` for `only=["base"]`."""
    if isinstance(one_or_several, str):
        return [one_or_several]
    return one_or_several


def as_paths(one_or_several: Paths) -> list[Path]:
    """Return a list of paths, whether the caller gave one path or several."""
    if isinstance(one_or_several, str | PathLike):
        return [Path(one_or_several)]
    return [Path(path) for path in one_or_several]


def default_table_name(study: str | PathLike[str]) -> str:
    """Return the table that `submit` writes if it is given none: the study file's name with `.h5`, and no directory."""
    return f"{Path(study).stem}.h5"
