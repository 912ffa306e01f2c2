"""Reading tables."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Any

from screener.api.arguments import TOLERANCE, Paths, paths, texts

if TYPE_CHECKING:
    import pandas as pd

    from screener.lookup.table import Lookup


def summary(table: Paths, *, by: str | Sequence[str] = (), scheduler: Any = None) -> pd.DataFrame:
    """A row for each contingency, the worst first; or counts `by` kind, microgrid, scenario or table.

    Several tables, or a directory of them, are read through Dask, on `scheduler` if one is given, and the rows get a
    column `table`.
    """
    from screener.reports.tables.rollups import rolled_up
    from screener.reports.tables.tables import summary_of

    if isinstance(table, str | PathLike) and not Path(table).is_dir() and scheduler is None:
        frame = summary_of(Path(table))
    else:
        from screener.reports.tables.many import summary_of_many, tables_in

        tables = tables_in(paths(table))
        if scheduler:
            from screener.engines.dask import connect

            with connect(scheduler) as client:
                frame = summary_of_many(tables, client)
        else:
            frame = summary_of_many(tables)
    return rolled_up(frame, texts(by)) if by else frame


def compare(old: str | PathLike[str], new: str | PathLike[str], *, tolerance: float = TOLERANCE) -> pd.DataFrame:
    """A row for each contingency that is worse, removed, added, better, or changed by more than `tolerance`."""
    from screener.reports.tables.comparison import changes
    from screener.reports.tables.tables import summary_of

    return changes(summary_of(Path(old)), summary_of(Path(new)), tolerance)


def assess(
    table: str | PathLike[str],
    states: str | PathLike[str] | Mapping[str, Any] | pd.DataFrame,
    *,
    contingency: str | None = None,
) -> pd.DataFrame:
    """Whether each measured state lies in each contingency's proved region.

    `states` is a CSV file, a DataFrame or a mapping, with columns such as `MG1.angle_rad`.
    """
    from screener.reports.tables.tables import assessment_frame
    from screener.results.table import TableFile

    with TableFile(Path(table)) as file:
        return assessment_frame(file, Path(states) if isinstance(states, str | PathLike) else states, contingency)


def open_table(table: str | PathLike[str], *, only: str | Sequence[str] = ()) -> Lookup:
    """Load a table's certificates for fast look-ups. The file is not needed afterwards."""
    from screener.lookup.table import Lookup
    from screener.results.table import TableFile

    with TableFile(Path(table)) as file:
        return Lookup(file, texts(only))
