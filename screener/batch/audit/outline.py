"""What a stored study says without its feeder file: its limits, its microgrids, and the events that it names.

`screener verify` falls back on this when it cannot find a study's files. Nothing here needs a power flow.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, fields
from pathlib import Path
from typing import NamedTuple

from screener.batch.audit.inputs import stored_top_level, study_name
from screener.feeders.feeder import Feeder
from screener.grid.limits import Limits
from screener.grid.microgrid import Microgrid
from screener.results.provenance import Provenance
from screener.study.method import read_method
from screener.study.microgrid_sheet import read_microgrid_sheet
from screener.study.microgrids import MICROGRID_KEYS, read_microgrids
from screener.study.names import Names
from screener.study.network import read_network
from screener.study.scenarios import SEPARATOR
from screener.study.table import StudyTable
from screener.study.units import Bases
from screener.text import read_bytes

_TRIAL_FREQUENCIES_HZ = (50.0, 60.0)  # any two, to see which gains depend on a frequency that only the feeder gives


class NamedEvent(NamedTuple):
    """An event that the study defines itself."""

    islanded: tuple[str, ...]  # the names of the microgrids that island
    clearing_time_s: float | None  # None if it has no fault


@dataclass(frozen=True, eq=False)
class Outline:
    """The part of a study that needs no feeder."""

    name: str
    method: str
    limits: Limits
    scenarios: Sequence[str]  # their names; a single empty one if the study defines none
    named_events: Mapping[str, NamedEvent]  # by id without the scenario
    microgrid_names: Sequence[str]  # the table's own, if the study's sheet is missing
    # The microgrids by name, for each of two nominal frequencies, which are equal if the study gives one. Both are
    # empty if the sheet is missing.
    microgrids: tuple[Mapping[str, Microgrid], ...]

    def id_in(self, scenario: str, event_id: str) -> str:
        """Return the id that an event has in a scenario."""
        return f"{scenario}{SEPARATOR}{event_id}" if scenario else event_id


def _stand_in_feeder(rows: Sequence[StudyTable], base_mva: float) -> Feeder:
    """Make up a feeder that has the buses and branches which these microgrids name, so that they can be read."""
    buses = dict.fromkeys(row.text("bus") for row in rows)
    branches = dict.fromkeys(name for row in rows for name in row.names("boundary"))
    hub = max(buses, key=len) + " hub"  # longer than every other name, and so unlike it
    impedance = {"from": hub, "r_pu": 0.0, "x_pu": 1.0}
    lines = [{**impedance, "to": bus} for bus in buses]
    lines += [{**impedance, "to": next(iter(buses)), "name": name} for name in branches]
    values = {"network": {"base_mva": base_mva}, "line": lines}
    return read_network(StudyTable(Path(), location="", values=values, allowed_keys=None), Path(), list(buses))


def _read_microgrids(top_level: StudyTable, sheet: Path | None) -> tuple[dict[str, Microgrid], ...]:
    """Read the microgrids, for `Outline.microgrids`."""
    rows = top_level.rows("microgrid", MICROGRID_KEYS)
    if sheet is not None:
        rows += read_microgrid_sheet(sheet, read_bytes(sheet))
    elif "microgrid_table" in top_level:
        return {}, {}
    if not rows:
        raise top_level.error("[[microgrid]]", "the study has none")

    network = top_level.table("network", allowed_keys=None)
    base_mva = network.number("base_mva", "positive", default=1.0)
    feeder = _stand_in_feeder(rows, base_mva)
    model_table = top_level.table("model", allowed_keys=None)
    readings = []
    for trial_hz in _TRIAL_FREQUENCIES_HZ:
        bases = Bases(mva=base_mva, frequency_hz=network.number("frequency_hz", "positive", default=trial_hz))
        microgrids = read_microgrids(rows, feeder, bases, model_table)
        readings.append({microgrid.name: microgrid for microgrid in microgrids})
    return tuple(readings)


def read_outline(provenance: Provenance, sheet: Path | None) -> Outline:
    """Read a table's stored study as far as that needs no feeder. `sheet` is its microgrid sheet, if that was found."""
    top_level = stored_top_level(provenance)
    microgrids = _read_microgrids(top_level, sheet)
    names = list(microgrids[0] or provenance.atlas.microgrids)

    limits = top_level.table("limits", [limit.name for limit in fields(Limits)])
    named_events = {}
    for row in top_level.rows("contingency", allowed_keys=None):
        islanded = Names("microgrid", names).read_list(row, "island")
        named_events[row.text("name")] = NamedEvent(islanded, row.optional_number("clearing_time_s"))
    return Outline(
        name=top_level.text("name", default=study_name(provenance).stem),
        method=read_method(top_level).name,
        limits=Limits(**{key: limits.number(key) for key in limits}),
        scenarios=[row.text("name") for row in top_level.rows("scenario", allowed_keys=None)] or [""],
        named_events=named_events,
        microgrid_names=names,
        microgrids=microgrids,
    )
