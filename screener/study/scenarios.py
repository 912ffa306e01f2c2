"""The `[[scenario]]` tables of a study: the same feeder and contingencies at other load levels and dispatches.

`screener.study.study` solves a pre-event power flow for each scenario, and gives each its own copy of every
contingency.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

from screener.grid.microgrid import Microgrid, Setpoint
from screener.study.names import Names
from screener.study.setpoints import read_new_setpoints
from screener.study.table import StudyTable, refuse_duplicates
from screener.study.units import Bases

SEPARATOR = "/"  # between the scenario and the contingency in an id, as in "peak/line:l1"

_SCENARIO_KEYS = ("name", "load_scale", "dispatch_scale", "setpoints")


@dataclass(frozen=True)
class Scenario:
    """One operating condition from which the contingencies start."""

    name: str  # empty for the only scenario of a study that defines none
    load_scale: float  # the factor on the feeder's loads
    microgrids: tuple[Microgrid, ...]  # all the study's microgrids, with this scenario's set-points


def without_scenario(contingency_id: str, scenario: str) -> str:
    """Return a contingency's id without the name of its scenario: "line:l1" for "peak/line:l1"."""
    return contingency_id.removeprefix(scenario + SEPARATOR) if scenario else contingency_id


def read_scenarios(study: StudyTable, microgrids: Sequence[Microgrid], bases: Bases) -> list[Scenario]:
    """Return the study's scenarios. A study that defines none has one, with no name, which changes nothing."""
    rows = study.rows("scenario", _SCENARIO_KEYS)
    if not rows:
        return [Scenario(name="", load_scale=1.0, microgrids=tuple(microgrids))]
    refuse_duplicates(rows, "name", [row.text("name") for row in rows])
    return [_read_scenario(row, microgrids, bases) for row in rows]


def _read_scenario(row: StudyTable, microgrids: Sequence[Microgrid], bases: Bases) -> Scenario:
    """Read one `[[scenario]]`, and apply its dispatch to the microgrids."""
    name = row.text("name")
    if SEPARATOR in name:
        raise row.error("name", f"must not hold {SEPARATOR!r}, which parts it from the contingency in an id")
    microgrid_names = Names("microgrid", [microgrid.name for microgrid in microgrids])
    new_setpoints = read_new_setpoints(row, microgrid_names, bases)
    dispatch_scale = row.number("dispatch_scale", default=1.0)
    load_scale = row.number("load_scale", "not negative", default=1.0)

    redispatched = []
    for microgrid in microgrids:
        changes = new_setpoints.get(microgrid.name, Setpoint())
        setpoint = _changed_setpoint(microgrid.setpoint, changes, dispatch_scale)
        redispatched.append(replace(microgrid, setpoint=setpoint))
    return Scenario(name=name, load_scale=load_scale, microgrids=tuple(redispatched))


def _changed_setpoint(setpoint: Setpoint, changes: Setpoint, dispatch_scale: float) -> Setpoint:
    """Return a microgrid's set-point in a scenario.

    A new angle or P replaces the old angle or P, whichever was given. Likewise, a new voltage or Q replaces the old
    voltage or Q. None marks a value that is not given. `dispatch_scale` multiplies only a P that is not replaced.
    """
    if changes.angle_rad is not None or changes.p_pu is not None:
        setpoint = replace(setpoint, angle_rad=changes.angle_rad, p_pu=changes.p_pu)
    elif setpoint.p_pu is not None:
        setpoint = replace(setpoint, p_pu=dispatch_scale * setpoint.p_pu)
    if changes.voltage_pu is not None or changes.q_pu is not None:
        setpoint = replace(setpoint, voltage_pu=changes.voltage_pu, q_pu=changes.q_pu)
    return setpoint
