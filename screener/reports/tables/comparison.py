"""What changed from one table to another."""

import numpy as np
import pandas as pd

from screener.errors import InputError

CHANGES = pd.CategoricalDtype(["worse", "removed", "added", "better", "changed"], ordered=True)

_NUMBERS = ("margin", "certified_cct_s", "load_lost_kw")


def changes(old: pd.DataFrame, new: pd.DataFrame, tolerance: float) -> pd.DataFrame:
    """The contingencies whose verdict changed, that only one summary has, or whose numbers moved.

    A margin must move by more than `tolerance`, and a clearing time or a lost load by more than that share.
    """
    if not tolerance >= 0:
        raise InputError(f"the tolerance must not be negative, but is {tolerance}")
    names = ("verdict", *_NUMBERS)
    sides = [old.set_index("id").add_prefix("old_"), new.set_index("id").add_prefix("new_")]
    both: pd.DataFrame = pd.concat(sides, axis=1).rename_axis("id").reset_index()
    before, after = (both[f"{side}_verdict"].cat.codes for side in ("old", "new"))
    moved = np.zeros(len(both), bool)
    for name in _NUMBERS:
        relative, absolute = (0.0, tolerance) if name == "margin" else (tolerance, 0.0)
        moved |= ~np.isclose(both[f"new_{name}"], both[f"old_{name}"], relative, absolute, equal_nan=True)
    cases = {"added": before < 0, "removed": after < 0, "worse": after > before, "better": after < before}
    change = np.select([*cases.values(), moved], [*cases, "changed"], "")
    both = both.assign(
        change=pd.Series(change).where(change != ""),
        detail=both["new_detail"].fillna(""),
        drop=both["old_margin"] - both["new_margin"],
    )
    pairs = (f"{side}_{name}" for name in names for side in ("old", "new"))
    found = both.astype({"change": CHANGES}).dropna(subset="change")
    found = found.sort_values(["change", "new_verdict", "drop"], ascending=[True, False, False], ignore_index=True)
    return found.reindex(columns=["id", "change", *pairs, "detail"])
