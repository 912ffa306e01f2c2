"""A stored contingency whose islands can be drawn and simulated."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Self

import numpy as np

from screener.arrays import Floats
from screener.certificate.lyapunov import Certificate
from screener.certificate.wellformed import certificate_flaw, model_flaw
from screener.dynamics.model import UNITS, Model
from screener.errors import InputError, suggestion
from screener.results.record import Row
from screener.results.table import TableFile

_WORDS = ("angle", "ω", "voltage")


@dataclass(frozen=True, eq=False)
class Island:
    """One that has an equilibrium."""

    model: Model
    event_state: Floats
    certificates: tuple[Certificate, ...]

    def label(self, state: int) -> str:
        """For an axis of deviations."""
        model = self.model
        quantity, reference = model.layout.quantity[state], model.reference_names[state].rpartition(".")[0]
        against = f" against {reference}" * bool(reference)
        return f"{model.microgrids[model.layout.owner[state]]} {_WORDS[quantity]}{against} ({UNITS[quantity]})"


@dataclass(frozen=True, eq=False)
class Case:
    """Its islands come worst first."""

    row: Row
    islands: tuple[Island, ...]
    method: str

    @classmethod
    def read(cls, table: TableFile, index: int) -> Self:
        """One with no such island is refused."""
        row, islands = table.rows[index], []
        for record in sorted(table.islands(index), key=lambda each: (-each.verdict.severity, each.margin)):
            model, state = record.model, record.initial_state
            if model is None or state is None or model_flaw(model) or state.shape != (model.states,):
                continue
            usable = tuple(each for each in record.certificates if not certificate_flaw(each, model.states))
            islands += [Island(model, state, usable)] * bool(np.isfinite(state).all())
        if not islands:
            raise InputError(f"{row.id} has no dynamics to show: {row.detail or row.verdict}")
        return cls(row, tuple(islands), table.provenance.atlas.method)

    def find(self, name: str) -> tuple[Island, int]:
        """A state's island and position, from its name in any letter case."""
        known = {own: (island, k) for island in self.islands for k, own in enumerate(island.model.state_names)}
        for own in [name] if name in known else known:
            if own.casefold() == name.casefold():
                return known[own]
        hint = suggestion(name, known) or f"; it has {', '.join(list(known)[:6])}" + ", …" * (len(known) > 6)
        raise InputError(f"{self.row.id} has no state {name!r}{hint}")

    def choose(self, names: Sequence[str]) -> tuple[Island, tuple[int, ...]]:
        """The island of two named states, with their positions; for none, the worst island."""
        if not names:
            return self.islands[0], ()
        found = [self.find(name) for name in names]
        if len(set(found)) != len(found) or len(found) != min(2, found[0][0].model.states):
            raise InputError(f"give two different states, not {', '.join(names)}")
        if found[0][0] is not found[-1][0]:
            raise InputError(f"{' and '.join(names)} lie in different islands of {self.row.id}, which share no region")
        return found[0][0], tuple(state for _, state in found)


def read_case(path: Path, contingency: str) -> Case:
    """A table's contingency, by its id."""
    with TableFile(path) as table:
        return Case.read(table, table.index(contingency))
