"""Reading a microgrid's set-points from a study.

Set-points come in two pairs, and at most one value of each pair may be given: the angle or the active power, and the
voltage magnitude or the reactive power. A power may be in per unit, or in kW or kvar.

A `[[microgrid]]` needs a value from each pair. A `[[contingency]]` or a `[[scenario]]` gives only those that change.
"""

from typing import NamedTuple

from screener.grid.microgrid import Setpoint
from screener.study.names import Names
from screener.study.table import Sign, StudyTable
from screener.study.units import PLANNER_KEY, Bases, Quantities

SETPOINT_KEYS = ("angle_rad", "p_pu", "p_kw", "voltage_pu", "q_pu", "q_kvar")


class _KeyPair(NamedTuple):
    """Two set-point keys that exclude each other."""

    state_key: str  # the angle or the voltage magnitude
    state_sign: Sign  # the sign that this value must have
    power_key: str  # the per-unit key of the power that may be given in its place


_ACTIVE = _KeyPair(state_key="angle_rad", state_sign="any", power_key="p_pu")
_REACTIVE = _KeyPair(state_key="voltage_pu", state_sign="positive", power_key="q_pu")


def read_setpoint(table: StudyTable, bases: Bases, *, complete: bool) -> Setpoint:
    """Read the set-point keys of one table. If it must be `complete`, each pair needs a value or a default."""
    angle_rad, p_pu = _read_pair(table, _ACTIVE, bases, required=complete)
    voltage_pu, q_pu = _read_pair(table, _REACTIVE, bases, required=complete)
    return Setpoint(angle_rad=angle_rad, p_pu=p_pu, voltage_pu=voltage_pu, q_pu=q_pu)


def read_new_setpoints(row: StudyTable, microgrid_names: Names, bases: Bases) -> dict[str, Setpoint]:
    """Read the `setpoints` of a contingency or scenario, such as `{ MG1 = { p_kw = 100 } }`, by microgrid name."""
    by_microgrid = row.table("setpoints", allowed_keys=None)
    setpoints = {}
    for spelling in by_microgrid:
        name = microgrid_names.find(row, "setpoints", spelling)
        if name in setpoints:
            raise row.error("setpoints", f"{spelling!r} is a duplicate: {name!r} is given more than once")
        setpoints[name] = read_setpoint(by_microgrid.table(spelling, SETPOINT_KEYS), bases, complete=False)
    return setpoints


def _read_pair(table: StudyTable, keys: _KeyPair, bases: Bases, *, required: bool) -> tuple[float | None, float | None]:
    """Return a pair's angle or magnitude, and its power in per unit. At least one of the two is None."""
    quantities = Quantities(table, bases)
    planner_key = PLANNER_KEY[keys.power_key]
    state = table.optional_number(keys.state_key, keys.state_sign)
    power_pu = quantities.given(keys.power_key)
    if state is not None and power_pu is not None:
        written_key = keys.power_key if keys.power_key in table else planner_key
        raise table.error("", f"give one of {keys.state_key} and {written_key}, not both")
    if required and state is None and power_pu is None:
        if not quantities.has_defaults:  # defaults apply to a microgrid that gives `rating_kva`
            raise table.error("", f"give one of {keys.state_key}, {keys.power_key} and {planner_key}")
        power_pu = quantities.default(keys.power_key)
    return state, power_pu
