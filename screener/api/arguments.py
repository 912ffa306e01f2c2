"""Defaults, and arguments that take one value or several."""

from collections.abc import Iterable, Sequence
from os import PathLike
from pathlib import Path
from typing import TypeAlias

PROOF_TIME_LIMIT_S = 600.0  # core time for one certificate
CONTINGENCY_TIME_LIMIT_S = 3600.0
WORST_DRAWN = 6
TOLERANCE = 0.02

Paths: TypeAlias = str | PathLike[str] | Iterable[str | PathLike[str]]


def texts(some: str | Sequence[str]) -> Sequence[str]:
    """One text, or several."""
    return [some] if isinstance(some, str) else some


def paths(some: Paths) -> list[Path]:
    """One path, or several."""
    return [Path(some)] if isinstance(some, str | PathLike) else [Path(each) for each in some]
