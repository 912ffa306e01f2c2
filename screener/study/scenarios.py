"""Operating scenarios: the same feeder and contingencies at other load levels and dispatches."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

from screener.grid.microgrid import Microgrid, Setpoint
from screener.study.events import read_setpoints
from screener.study.names import Names
from screener.study.table import Table, refuse_duplicates
from screener.study.units import Bases

SEPARATOR = "/"


@dataclass(frozen=True)
class Scenario:
    """A study without scenarios has one, with an empty name."""

    name: str
    load_scale: float
    microgrids: tuple[Microgrid, ...]


def _dispatched(microgrid: Microgrid, new: Setpoint, scale: float) -> Microgrid:
    old = microgrid.setpoint
    active = (old.angle_rad, None if old.p_pu is None else scale * old.p_pu)
    active = active if (new.angle_rad, new.p_pu) == (None, None) else (new.angle_rad, new.p_pu)
    reactive = old if (new.voltage_pu, new.q_pu) == (None, None) else new
    return replace(microgrid, setpoint=Setpoint(*active, reactive.voltage_pu, reactive.q_pu))


def read_scenarios(study: Table, microgrids: Sequence[Microgrid], bases: Bases) -> list[Scenario]:
    """Those of `[[scenario]]`."""
    rows, scenarios = study.rows("scenario", ("name", "load_scale", "dispatch_scale", "setpoints")), []
    refuse_duplicates(rows, "name", [row.text("name") for row in rows])
    for row in rows:
        if SEPARATOR in row.text("name"):
            raise row.error("name", f"must not hold {SEPARATOR!r}, which parts it from the contingency in an id")
        setpoints = read_setpoints(row, Names("microgrid", [microgrid.name for microgrid in microgrids]), bases)
        scale = row.number("dispatch_scale", default=1.0)
        changed = tuple(_dispatched(each, setpoints.get(each.name, Setpoint()), scale) for each in microgrids)
        scenarios.append(Scenario(row.text("name"), row.number("load_scale", "not negative", 1.0), changed))
    return scenarios or [Scenario("", 1.0, tuple(microgrids))]
