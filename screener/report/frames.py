"""Results as pandas tables."""

import logging
from collections.abc import Iterable, Mapping
from dataclasses import fields
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from screener.errors import InputError
from screener.report.measurements import read_measurements, take_measurements
from screener.results.lookup import columns_needed, margins
from screener.results.table import TableFile
from screener.screening.record import Row, Verdict

VERDICTS = pd.CategoricalDtype([str(verdict) for verdict in Verdict], ordered=True)

_log = logging.getLogger(__name__)


def frame_of(kind: Any, items: Iterable[Any]) -> pd.DataFrame:
    """A row for each instance of a dataclass, with the columns' types right even if there is none."""
    types = {field.name: field.type if field.type in (int, float) else str for field in fields(kind)}
    return pd.DataFrame([[getattr(item, name) for name in types] for item in items], columns=list(types)).astype(types)


def summary_frame(rows: Iterable[Row]) -> pd.DataFrame:
    """The worst verdict first, and within a verdict the lowest margin."""
    frame = frame_of(Row, rows).astype({"verdict": VERDICTS})
    return frame.sort_values(["verdict", "margin"], ascending=[False, True], na_position="first", ignore_index=True)


def summary_of(path: Path) -> pd.DataFrame:
    """A table's summary. A partial table comes with a warning, unless it is a shard."""
    with TableFile(path) as table:
        rows, provenance = table.rows, table.provenance
    if len(rows) < len(provenance.ids) and not provenance.shard:
        _log.warning("%s is partial: it has %d of %d contingencies", path, len(rows), len(provenance.ids))
    return summary_frame(rows)


def assessment_frame(
    table: TableFile, states: Path | Mapping[str, Any] | pd.DataFrame, contingency: str | None
) -> pd.DataFrame:
    """A row for each measurement and contingency, in the order of the measurements."""
    indices = range(len(table.rows)) if contingency is None else [table.index(contingency)]
    entries = [(table.rows[index], table.islands(index)) for index in indices]
    needs = [columns_needed(islands) for _, islands in entries]
    wanted = list(dict.fromkeys(name for names in needs for name in names))
    columns, count = (
        read_measurements(states, wanted) if isinstance(states, Path) else take_measurements(states, wanted)
    )
    if absent := [name for name in wanted if name not in columns]:
        origin = states if isinstance(states, Path) else "the measurements"
        problem = f"{origin}: there is no column {', '.join(absent[:5])}" + ", …" * (len(absent) > 5)
        if not any(names and all(name in columns for name in names) for names in needs):
            raise InputError(problem)
        _log.warning("%s; a contingency that needs one is not certified", problem)
    margin = np.array([margins(row, islands, columns, count) for row, islands in entries]).T.ravel()
    return pd.DataFrame(
        {
            "row": np.repeat(np.arange(count) + 1, len(entries)),
            "contingency": pd.Series([row.id for row, _ in entries] * count, dtype=str),
            "certified": margin > 0,
            "margin": margin,
        }
    )
