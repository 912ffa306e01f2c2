"""The summaries of many tables, read side by side through Dask. No weights are read."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import dask
import pandas as pd

from screener.errors import InputError
from screener.reports.tables.tables import summary_of


def _labelled(path: Path, label: str) -> pd.DataFrame:
    frame = summary_of(path)
    frame.insert(0, "table", label)
    return frame


def tables_in(paths: Sequence[Path]) -> list[Path]:
    """The given tables, with each directory replaced by the tables in it."""
    paths = [each for path in paths for each in (sorted(path.glob("*.h5")) if path.is_dir() else [path])]
    if not paths:
        raise InputError("there is no table to summarise; a directory must hold .h5 files")
    return paths


def summary_of_many(paths: Sequence[Path], client: Any = None) -> pd.DataFrame:
    """Each table's summary in turn, with its path in a first column. Without a Dask client, threads read them."""
    parts = [dask.delayed(_labelled)(path.absolute() if client else path, str(path)) for path in paths]
    frames: Sequence[pd.DataFrame] = dask.compute(*parts, scheduler=client or "threads")
    return pd.concat(frames, ignore_index=True)
