"""List what changed from one results table to another, for `screener compare`.

The inputs are the tables' summaries: data frames with a row for each contingency, whose `verdict` is a category that is
ordered from the best to the worst. Contingencies are matched by their `id`.
"""

from typing import Any

import numpy as np
import pandas as pd

from screener.arrays import Bools
from screener.errors import InputError

# The kinds of change, in the order in which they are listed.
_CHANGES = pd.CategoricalDtype(["worse", "removed", "added", "better", "changed"], ordered=True)

_COLUMNS = [
    "id",
    "change",
    "old_verdict",
    "new_verdict",
    "old_margin",
    "new_margin",
    "old_certified_cct_s",
    "new_certified_cct_s",
    "old_load_lost_kw",
    "new_load_lost_kw",
    "detail",  # from the new table
]

_ABSENT = -1  # pandas' code for a missing category; here, for the verdict of a contingency that one table lacks


def _side_by_side(old: pd.DataFrame, new: pd.DataFrame) -> pd.DataFrame:
    """Return a row for each id in either summary, with each column twice: as `old_…` and as `new_…`."""
    old_columns = old.set_index("id").add_prefix("old_")
    new_columns = new.set_index("id").add_prefix("new_")
    both: pd.DataFrame = pd.concat([old_columns, new_columns], axis=1)
    return both.rename_axis("id").reset_index()


def _numbers_moved(both: pd.DataFrame, tolerance: float) -> Bools:
    """Return, for each side-by-side row, whether its margin, certified clearing time or lost load moved."""
    is_same = np.isclose(both["new_margin"], both["old_margin"], rtol=0.0, atol=tolerance, equal_nan=True)
    for name in ("certified_cct_s", "load_lost_kw"):
        is_same &= np.isclose(both[f"new_{name}"], both[f"old_{name}"], rtol=tolerance, atol=0.0, equal_nan=True)
    return ~is_same


def _kind_of_change(both: pd.DataFrame, tolerance: float) -> "pd.Series[str]":
    """Return the kind of change of each side-by-side row, or a missing value where nothing changed."""
    old_severity = both["old_verdict"].cat.codes
    new_severity = both["new_verdict"].cat.codes
    conditions: dict[str, Any] = {  # the first that holds decides
        "added": old_severity == _ABSENT,
        "removed": new_severity == _ABSENT,
        "worse": new_severity > old_severity,
        "better": new_severity < old_severity,
        "changed": _numbers_moved(both, tolerance),
    }
    kinds = pd.Series(np.select(list(conditions.values()), np.array(list(conditions)), default=""))
    return kinds.where(kinds != "")


def changes(old: pd.DataFrame, new: pd.DataFrame, tolerance: float) -> pd.DataFrame:
    """Return the contingencies whose verdict changed, that only one summary has, or whose numbers moved.

    A margin must move by more than `tolerance`, and a certified critical clearing time (CCT) or a lost load by more
    than that share of its old value. Within each kind of change, the worst new verdict comes first, and then the
    largest loss of margin.
    """
    if not tolerance >= 0:  # written so that NaN is refused too
        raise InputError(f"the tolerance must not be negative, but is {tolerance}")
    both = _side_by_side(old, new)
    both = both.assign(
        change=_kind_of_change(both, tolerance).astype(_CHANGES),
        detail=both["new_detail"].fillna(""),
        margin_lost=both["old_margin"] - both["new_margin"],
    )
    changed = both.dropna(subset="change")
    changed = changed.sort_values(
        ["change", "new_verdict", "margin_lost"], ascending=[True, False, False], ignore_index=True
    )
    return changed.reindex(columns=_COLUMNS)
