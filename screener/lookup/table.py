"""The look-up for control rooms: a table's certificates in memory, asked whether measured states are proved stable.

`screener.open_table` returns the `Lookup` that is defined here. A *certificate* is a Lyapunov function V with a level
d*, which together bound a region of states that are proved to return to the equilibrium. The *margin* of a state x is
1 − V(x)/d*, and the state is *certified* if its margin is positive.

The docstrings of `Lookup` and of its public methods are part of `docs/api.md`.
"""

from collections.abc import Mapping, Sequence
from typing import Any

from screener.arrays import Bools, Floats
from screener.certificate.wellformed import certificate_flaw, model_flaw
from screener.errors import InputError, suggestion
from screener.lookup.margins import IslandRegions, MarginEvaluator
from screener.lookup.measurements import measurement_array
from screener.results.record import Row, StoredIsland, Verdict
from screener.results.table import TableFile


def island_regions_of(row: Row, islands: Sequence[StoredIsland]) -> list[IslandRegions] | None:
    """Return the proved regions of each island of a stored contingency, whose summary row is `row`.

    Return None if the contingency can certify no state: its screening failed, an island is missing from the table, or
    an island has no well-formed model. A malformed certificate is left out. An empty list means that no microgrid
    remains after the event, so that every state is certified.
    """
    if row.verdict is Verdict.ERROR or len(islands) != row.islands:
        return None
    if not islands and not row.verdict.is_proved:  # `is_proved` holds for `secure` and `violation`
        return None
    regions = []
    for island in islands:
        model = island.model
        if model is None or model_flaw(model):  # a flaw is a reason in words, or None if there is none
            return None
        well_formed = [each for each in island.certificates if not certificate_flaw(each, model.state_count)]
        regions.append(
            IslandRegions(
                names=model.state_names,
                references=model.reference_names,
                # Each state's measurement at the equilibrium, minus any reference angle.
                equilibrium=model.project(model.equilibrium_measurement),
                certificates=well_formed,
            )
        )
    return regions


class Lookup:
    """A table's certificates in memory, which say whether measured states are proved stable.

    `screener.open_table` makes one. It does not keep the file open, and threads may share it. It trusts the table's
    numbers, so use `screener.verify` first on a table from elsewhere.

    Attributes:
        contingencies: The contingencies' ids, as a tuple in the study's order. They are all the study's, or those that
            `only` chose. One that a partial table lacks is listed too, and is never certified.
        columns: The exact names of the measurements that those contingencies use, as a tuple.
    """

    def __init__(self, table: TableFile, only: Sequence[str] = ()) -> None:
        stored_regions = {}
        for index in table.indices(only):
            row = table.rows[index]
            stored_regions[row.id] = island_regions_of(row, table.islands(index))
        if only:
            self._regions_by_id = stored_regions
        else:
            # What a partial table lacks is listed with no regions. Otherwise a state could seem to be certified for
            # every contingency of the study.
            self._regions_by_id = {name: stored_regions.get(name) for name in table.provenance.ids}
        self._evaluator_of_all = MarginEvaluator(list(self._regions_by_id.values()))
        self._single_evaluators: dict[str, MarginEvaluator] = {}  # by the id as the caller spelled it
        self.contingencies: tuple[str, ...] = tuple(self._regions_by_id)
        self.columns: tuple[str, ...] = self._evaluator_of_all.columns

    def margins(self, measurements: Mapping[str, Any], contingency: str | None = None) -> Floats:
        """Compute each contingency's margin, 1 − V/d*, at measured states.

        A margin is positive only if it is proved that the microgrids settle when the contingency ends in that state. It
        is the margin of the worst island's best certificate, and is at most 1.

        Args:
            measurements: A mapping or a DataFrame with the names in `columns`, spelled exactly so:
                `<microgrid>.angle_rad` (unwrapped, in the frame of the pre-event power flow),
                `<microgrid>.omega_rad_s` (the offset from nominal frequency) and `<microgrid>.voltage_pu`. Each value
                is one number, or a sequence of samples. A single number among sequences holds for every sample. Other
                names are ignored.
            contingency: The id of one contingency, in any letter case. By default, all of `contingencies`.

        Returns:
            An array with a margin for each of `contingencies`. Sequences of samples add a first axis, and naming a
            `contingency` takes the last axis away. A margin is NaN where nothing is proved, or where a measurement that
            it needs is missing, masked, not finite, or 10⁹ or more in size.

        Raises:
            InputError: The contingency is unknown, a measurement is not a real number, the sequences differ in length
                or in their pandas index, or a column is there twice.

        Example:
            lookup = screener.open_table("table.h5")
            margins = lookup.margins({"MG1.angle_rad": 1.0, "MG1.omega_rad_s": 0.0})
            print(dict(zip(lookup.contingencies, margins)))
        """
        evaluator = self._evaluator_for(contingency)
        measured = measurement_array(measurements, evaluator.columns)
        margins: Floats
        if measured.ndim == 1:
            sequence_of_one_sample = measured[:, None]
            margins = evaluator.margins(sequence_of_one_sample)[0]
        else:
            margins = evaluator.margins(measured)
        if contingency is not None:
            margins = margins[..., 0]
        return margins

    def certified(self, measurements: Mapping[str, Any], contingency: str | None = None) -> Bools:
        """Say for each contingency whether measured states lie in its proved region.

        This speaks of stability alone. Whether the new steady state is within limits is in the contingency's verdict.
        False means that nothing is proved, and not that the state is unstable.

        Args:
            measurements: A mapping or a DataFrame with the names in `columns`, as for `margins`. Angles are in rad,
                frequency offsets in rad/s, and voltages in per unit.
            contingency: The id of one contingency, in any letter case. By default, all of `contingencies`.

        Returns:
            Booleans in the shape that `margins` returns: True where the margin is positive, and so False where it is
            NaN.

        Raises:
            InputError: The contingency is unknown, or the measurements are malformed, as for `margins`.

        Example:
            lookup = screener.open_table("table.h5")
            history = {"MG1.angle_rad": [1.0, 1.2, 4.0], "MG1.omega_rad_s": 0.0}
            print(lookup.certified(history, "base"))
        """
        return self.margins(measurements, contingency) > 0

    def _evaluator_for(self, contingency: str | None) -> MarginEvaluator:
        """Return the evaluator of one contingency, which is built on first use, or for None that of them all."""
        if contingency is None:
            return self._evaluator_of_all
        if contingency not in self._single_evaluators:
            regions = self._regions_by_id[self._stored_id(contingency)]
            self._single_evaluators[contingency] = MarginEvaluator([regions])
        return self._single_evaluators[contingency]

    def _stored_id(self, contingency: str) -> str:
        """Return the table's spelling of an id that is given in any letter case, or raise `InputError`."""
        if contingency in self._regions_by_id:
            return contingency
        for stored_id in self._regions_by_id:
            if stored_id.casefold() == contingency.casefold():
                return stored_id
        hint = suggestion(contingency, self._regions_by_id)
        raise InputError(f"the table has no contingency {contingency!r}{hint}")
