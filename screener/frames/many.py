"""The summaries of many tables, read side by side through Dask. No weights are read."""

from collections.abc import Sequence
from contextlib import ExitStack
from pathlib import Path
from typing import Any

import dask
import pandas as pd

from screener.engines.dask import connect
from screener.errors import InputError
from screener.frames.tables import summary_of


def _labelled(path: Path, label: str) -> pd.DataFrame:
    frame = summary_of(path)
    frame.insert(0, "table", label)
    return frame


def summary_of_many(paths: Sequence[Path], scheduler: Any = None) -> pd.DataFrame:
    """Each table's summary in turn, or a directory's tables', with its path in a first column."""
    paths = [each for path in paths for each in (sorted(path.glob("*.h5")) if path.is_dir() else [path])]
    if not paths:
        raise InputError("there is no table to summarise; a directory must hold .h5 files")
    parts = [dask.delayed(_labelled)(path.absolute() if scheduler else path, str(path)) for path in paths]
    with ExitStack() as stack:
        client = stack.enter_context(connect(scheduler)) if scheduler else "threads"
        frames: Sequence[pd.DataFrame] = dask.compute(*parts, scheduler=client)
    return pd.concat(frames, ignore_index=True)
