"""What a table keeps of its feeder and its events, so that a report needs no other file."""

from collections.abc import Sequence
from dataclasses import asdict, dataclass
from typing import Self

import numpy as np

from screener.results.tree import Tree

NOWHERE = -1

_NUMBERS = {
    **dict.fromkeys(("bus_x", "bus_y"), np.float64),
    **dict.fromkeys(("branch_from", "branch_to", "microgrid_bus", "source_bus", "event_branch", "event_bus"), np.int64),
    "branch_closed": np.bool_,
}


@dataclass(frozen=True)
class FeederDescription:
    """Plain lists, as in `results_schema/table.json`. Buses and branches are referred to by position."""

    buses: Sequence[str]
    bus_x: Sequence[float]
    bus_y: Sequence[float]
    branches: Sequence[str]
    branch_from: Sequence[int]
    branch_to: Sequence[int]
    branch_closed: Sequence[bool]
    microgrids: Sequence[str]
    microgrid_bus: Sequence[int]
    source_bus: Sequence[int]
    events: Sequence[str]  # in words, for each of the study's contingencies
    event_branch: Sequence[int]
    event_bus: Sequence[int]
    notes: Sequence[str]
    method: str
    limits: dict[str, float]

    def tree(self) -> Tree:
        """For the table."""
        return {k: np.array(v, _NUMBERS[k]) if k in _NUMBERS else v for k, v in asdict(self).items()}

    @classmethod
    def of_tree(cls, tree: Tree) -> Self:
        """The inverse of `tree`."""
        return cls(**tree | {name: tree[name].tolist() for name in _NUMBERS})
