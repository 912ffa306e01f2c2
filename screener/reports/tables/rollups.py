"""A summary's rows, counted by group."""

from collections.abc import Sequence

import pandas as pd

from screener.errors import InputError
from screener.reports.tables.tables import VERDICTS, worst_first

GROUPS = ("kind", "microgrid", "scenario", "table")


def rolled_up(summary: pd.DataFrame, by: Sequence[str]) -> pd.DataFrame:
    """Each group's verdicts and extremes. The group with the worst contingency comes first."""
    for name in by:
        if name not in GROUPS or name not in summary:
            raise InputError(f"rows are grouped by kind, microgrid, scenario or, for several, table; not by {name!r}")
    counts = {verdict: summary["verdict"] == verdict for verdict in VERDICTS.categories}
    groups = worst_first(summary.assign(**counts)).groupby(list(dict.fromkeys(by)), sort=False)
    return groups.agg(
        contingencies=("id", "size"),
        **{verdict: (verdict, "sum") for verdict in counts},
        lowest_margin=("margin", "min"),
        most_load_lost_kw=("load_lost_kw", "max"),
        shortest_certified_cct_s=("certified_cct_s", "min"),
        worst=("id", "first"),
    ).reset_index()
