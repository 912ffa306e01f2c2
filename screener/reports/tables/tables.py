"""Summaries and assessments."""

import logging
from collections.abc import Iterable, Mapping
from dataclasses import fields
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from screener.errors import InputError
from screener.lookup.margins import MarginEvaluator
from screener.lookup.table import island_regions_of
from screener.reports.tables.measurements import read_measurements, take_measurements
from screener.results.record import Row, Verdict
from screener.results.table import TableFile

VERDICTS = pd.CategoricalDtype([str(verdict) for verdict in Verdict], ordered=True)

_log = logging.getLogger(__name__)


def frame_of(kind: Any, items: Iterable[Any]) -> pd.DataFrame:
    """A row for each instance of a dataclass, with the columns' types right even if there is none."""
    types = {field.name: field.type if field.type in (int, float) else str for field in fields(kind)}
    return pd.DataFrame([[getattr(item, name) for name in types] for item in items], columns=list(types)).astype(types)


def worst_first(frame: pd.DataFrame) -> pd.DataFrame:
    """By verdict, and within a verdict by margin."""
    return frame.sort_values(["verdict", "margin"], ascending=[False, True], na_position="first", ignore_index=True)


def summary_frame(rows: Iterable[Row]) -> pd.DataFrame:
    """A typed row for each, the worst first."""
    return worst_first(frame_of(Row, rows).astype({"verdict": VERDICTS}))


def _warn_if_partial(table: TableFile) -> None:
    if (held := len(table.rows)) < (total := len(table.provenance.ids)):
        _log.warning("%s is partial: it has %d of %d contingencies", table.path, held, total)


def summary_of(path: Path) -> pd.DataFrame:
    """A table's summary. A partial table comes with a warning, unless it is a shard."""
    with TableFile(path) as table:
        if not table.provenance.shard:
            _warn_if_partial(table)
        return summary_frame(table.rows)


def assessment_frame(
    table: TableFile, states: Path | Mapping[str, Any] | pd.DataFrame, contingency: str | None
) -> pd.DataFrame:
    """A row for each measurement and contingency, in the order of the measurements."""
    indices = table.indices([] if contingency is None else [contingency])
    entries = [island_regions_of(table.rows[index], table.islands(index)) for index in indices]
    bank = MarginEvaluator(entries)
    wanted, microgrids = list(bank.columns), table.provenance.atlas.microgrids
    if isinstance(states, Path):
        columns, count = read_measurements(states, wanted, microgrids)
    else:
        columns, count = take_measurements(states, wanted, microgrids)
    if contingency is None:
        _warn_if_partial(table)
    if absent := [name for name in wanted if name not in columns]:
        origin = states if isinstance(states, Path) else "the measurements"
        problem = f"{origin}: there is no column {', '.join(absent[:5])}" + ", …" * (len(absent) > 5)
        needs = ({name for g in gauges or () for name in (*g.names, *g.references) if name} for gauges in entries)
        if not any(names and names <= columns.keys() for names in needs):
            raise InputError(problem)
        _log.warning("%s; a contingency that needs one is not certified", problem)
    measured = np.array([columns.get(name, np.full(count, np.nan)) for name in wanted]).reshape(len(wanted), count)
    margin = bank.margins(measured).ravel()
    return pd.DataFrame(
        {
            "row": np.repeat(np.arange(count) + 1, len(entries)),
            "contingency": pd.Series([table.rows[index].id for index in indices] * count, dtype=str),
            "certified": margin > 0,
            "margin": margin,
        }
    )
