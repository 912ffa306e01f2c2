"""The look-up for control rooms: margins of measured states, from a table's certificates."""

from collections.abc import Mapping, Sequence
from typing import Any

from screener.arrays import Bools, Floats
from screener.certificate.wellformed import certificate_flaw, model_flaw
from screener.errors import InputError, suggestion
from screener.lookup.margins import IslandRegions, MarginEvaluator
from screener.lookup.measurements import readings
from screener.results.record import Row, StoredIsland, Verdict
from screener.results.table import TableFile


def island_regions_of(row: Row, islands: Sequence[StoredIsland]) -> list[IslandRegions] | None:
    """None if the contingency failed, or an island is missing or has no sound model."""
    if row.verdict is Verdict.ERROR or len(islands) != row.islands or not (islands or row.verdict.is_proved):
        return None
    gauges = []
    for island in islands:
        if (model := island.model) is None or model_flaw(model):
            return None
        usable = [each for each in island.certificates if not certificate_flaw(each, model.states)]
        gauges.append(IslandRegions(model.state_names, model.reference_names, model.project(model.at_rest), usable))
    return gauges


class Lookup:
    """A table's certificates in memory. `screener.open_table` makes one, which threads may share."""

    def __init__(self, table: TableFile, only: Sequence[str] = ()) -> None:
        rows = {index: table.rows[index] for index in table.indices(only)}
        self._gauges = {row.id: island_regions_of(row, table.islands(index)) for index, row in rows.items()}
        if not only:  # or else all of a partial table could be certified
            self._gauges = {name: self._gauges.get(name) for name in table.provenance.ids}
        self._banks: dict[str | None, MarginEvaluator] = {None: MarginEvaluator(list(self._gauges.values()))}
        self.contingencies: tuple[str, ...] = tuple(self._gauges)
        self.columns: tuple[str, ...] = self._banks[None].columns

    def _bank(self, contingency: str | None) -> MarginEvaluator:
        if contingency is not None and contingency not in self._banks:
            name = next((name for name in self._gauges if name.casefold() == contingency.casefold()), None)
            if name is None:
                raise InputError(f"the table has no contingency {contingency!r}{suggestion(contingency, self._gauges)}")
            self._banks[contingency] = MarginEvaluator(
                [self._gauges[contingency if contingency in self._gauges else name]]
            )
        return self._banks[contingency]

    def margins(self, measurements: Mapping[str, Any], contingency: str | None = None) -> Floats:
        """1 − V/d*, in the order of `contingencies`, for a mapping or a DataFrame with the names in `columns`.

        Sequences of k measurements add a first axis, and naming a contingency takes the last one away. A margin is
        NaN where nothing is proved, or where a measurement that it needs is missing or not finite.
        """
        bank = self._bank(contingency)
        measured = readings(measurements, bank.columns)
        margins = bank.margins(measured) if measured.ndim > 1 else bank.margins(measured[:, None])[0]
        return margins if contingency is None else margins[..., 0]

    def certified(self, measurements: Mapping[str, Any], contingency: str | None = None) -> Bools:
        """Whether each of those margins is positive."""
        return self.margins(measurements, contingency) > 0
