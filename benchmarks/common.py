"""What the benchmarks share."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from screener.dynamics.model import Model
from screener.learn.effort import EFFORTS
from screener.screening.contingency import screen
from screener.study.method import Method
from screener.study.study import load_study

JOBS = Path(__file__).parent.parent / "jobs"
SHARED = Path(__file__).parent.parent.parent / "shared"
SEEDS = 3


def row(*cells: object) -> None:
    """Print one of a Markdown table."""
    print("| " + " | ".join(map(str, cells)) + " |", flush=True)


def header(*titles: str) -> None:
    """Start a table."""
    print()
    row(*titles)
    print("|---" * len(titles) + "|")


def figure(value: float) -> str:
    """To three digits."""
    return f"{float(f'{value:.3g}'):,g}"


def spread(values: Sequence[float], worst: Callable[[Sequence[float]], float], unit: str = "") -> str:
    """The median, and in brackets the worst if that differs."""
    middle, last = figure(float(np.median(values))) + unit, figure(worst(values)) + unit
    return middle + f" ({last})" * (last != middle)


def model_of(name: str, contingency: str = "base") -> Model:
    """That of a shipped study's contingency with one island."""
    study = replace(load_study(JOBS / f"{name}.toml"), method=Method("quadratic"))
    (island,) = screen(study, study.select([contingency])[0], EFFORTS["quick"]).islands
    assert island.model is not None
    return island.model
