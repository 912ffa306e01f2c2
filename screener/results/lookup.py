"""Margins of measured states, from a table's certificates."""

from collections.abc import Mapping

import numpy as np

from screener.arrays import Floats
from screener.certificate.lyapunov import best_margin
from screener.certificate.wellformed import certificate_flaw, model_flaw
from screener.dynamics.model import QUANTITIES
from screener.screening.record import IslandRecord, Row


def columns_needed(islands: tuple[IslandRecord, ...]) -> list[str]:
    """The measurements that a contingency's models use."""
    models = [island.model for island in islands if island.model and not model_flaw(island.model)]
    return list(dict.fromkeys(name for m in models for name in (*m.state_names, *m.reference_names) if name))


def margins(row: Row, islands: tuple[IslandRecord, ...], columns: Mapping[str, Floats], count: int) -> Floats:
    """The worst island's margin for each of `count` measurements; NaN where one is missing or nothing is proved."""
    missing = np.full(count, np.nan)
    if len(islands) != row.islands or not (islands or row.verdict.is_proved):
        return missing
    worst = np.ones(count)
    for island in islands:
        if island.model is None or model_flaw(island.model):
            return missing
        usable = [c for c in island.certificates if not certificate_flaw(c, island.model.states)]
        names = [f"{name}.{quantity}" for quantity in QUANTITIES for name in island.microgrids]
        with np.errstate(invalid="ignore", over="ignore"):
            states = island.model.deviation(np.column_stack([columns.get(name, missing) for name in names]))
        worst = np.minimum(worst, best_margin(usable, states))
    return worst
