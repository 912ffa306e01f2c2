"""Read the summaries of several results tables into one data frame, for `screener summary` with more than one table.

Dask reads the tables side by side, in local threads or on a cluster. Only each table's summary rows are read, and none
of its certificates.
"""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import dask
import pandas as pd

from screener.errors import InputError
from screener.reports.tables.summary import summary_of


def tables_in(paths: Sequence[Path]) -> list[Path]:
    """Return the paths, with each directory replaced by the `.h5` files in it, in the order of their names."""
    tables = []
    for path in paths:
        if path.is_dir():
            tables += sorted(path.glob("*.h5"))
        else:
            tables.append(path)
    if not tables:
        raise InputError("there is no table to summarise; a directory must hold .h5 files")
    return tables


def _labelled_summary(path: Path, label: str) -> pd.DataFrame:
    """Return the summary of one table, with `label` in a first column named `table`."""
    frame = summary_of(path)
    frame.insert(0, "table", label)
    return frame


def summary_of_many(paths: Sequence[Path], client: Any = None) -> pd.DataFrame:
    """Return the tables' summaries one after another, with each table's path in a first column named `table`.

    `client` is a Dask client whose workers read the tables. Without one, local threads do.
    """
    tasks = []
    for path in paths:
        path_to_read = path if client is None else path.absolute()  # a worker may have another working directory
        tasks.append(dask.delayed(_labelled_summary)(path_to_read, label=str(path)))
    scheduler = "threads" if client is None else client
    frames: Sequence[pd.DataFrame] = dask.compute(*tasks, scheduler=scheduler)
    return pd.concat(frames, ignore_index=True)
