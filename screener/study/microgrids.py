"""The microgrids of a study."""

import logging
from dataclasses import replace

from screener.feeders.feeder import Feeder
from screener.grid.microgrid import Microgrid, Setpoint
from screener.study.table import Names, Table, refuse_duplicates

VOLTAGE_DROOP_PERCENT = 5.0
VOLTAGE_TIME_S = 1.0

_log = logging.getLogger(__name__)

SETPOINT_KEYS = ("angle_rad", "p_pu", "voltage_pu", "q_pu")
_GAINS = {"angle": ("m_a", "d_a"), "frequency": ("m_f", "d_f")}
MICROGRID_KEYS = (
    *("name", "bus", "control", "m_a", "d_a", "m_f", "d_f", "m_v", "d_v"),
    *SETPOINT_KEYS,
    *("coupling_r_pu", "coupling_x_pu", "rating_pu", "boundary"),
)


def read_setpoint(row: Table, *, complete: bool) -> Setpoint:
    """One of each pair of set-point keys; a pair may be absent unless it must be `complete`."""
    for pair in (("angle_rad", "p_pu"), ("voltage_pu", "q_pu")):
        given = sum(key in row for key in pair)
        if given == 2 or (complete and not given):
            raise row.error("", f"give one of {pair[0]} and {pair[1]}" + (", not both" if given else ""))
    return Setpoint(
        row.optional("angle_rad"), row.optional("p_pu"), row.optional("voltage_pu", "positive"), row.optional("q_pu")
    )


def _microgrid(row: Table, buses: Names, branches: Names, *, voltage_dynamics: bool) -> Microgrid:
    control = row.text("control").lower()
    if control not in _GAINS:
        raise row.error("control", f'must be "angle" or "frequency", not {control!r}')
    m_key, d_key = _GAINS[control]
    for key in (key for gains in _GAINS.values() for key in gains):
        if key in row and key not in (m_key, d_key):
            raise row.error(key, f'does not apply to control = "{control}", which takes {m_key} and {d_key}')
    has_droop = "m_v" in row or "d_v" in row
    droop = (row.number("m_v", "positive"), row.number("d_v", "not negative")) if has_droop else None
    return Microgrid(
        name=row.text("name"),
        bus=buses.find(row, "bus", row.text("bus")),
        frequency_droop=control == "frequency",
        m_active=row.number(m_key, "positive"),
        d_active=row.number(d_key, "not negative"),
        voltage_droop=droop if voltage_dynamics else None,
        setpoint=read_setpoint(row, complete=True),
        coupling_pu=complex(
            row.number("coupling_r_pu", "not negative", 0.0), row.number("coupling_x_pu", "not negative", 0.0)
        ),
        rating_pu=row.optional("rating_pu", "positive"),
        boundary=branches.find_all(row, "boundary"),
    )


def _with_usual_voltage_droop(rows: list[Table], microgrids: tuple[Microgrid, ...]) -> tuple[Microgrid, ...]:
    completed = []
    for row, microgrid in zip(rows, microgrids, strict=True):
        if microgrid.rating_pu is None:
            raise row.error("m_v", "voltage_dynamics is true, but no microgrid has m_v and d_v; give them, or a rating")
        completed.append(
            replace(microgrid, voltage_droop=(VOLTAGE_TIME_S, VOLTAGE_DROOP_PERCENT / 100 / microgrid.rating_pu))
        )
    _log.warning(
        "no microgrid has m_v and d_v, so each gets a voltage droop of %g %% and %g s",
        VOLTAGE_DROOP_PERCENT,
        VOLTAGE_TIME_S,
    )
    return tuple(completed)


def read_microgrids(rows: list[Table], feeder: Feeder, *, voltage_dynamics: bool) -> tuple[Microgrid, ...]:
    """The microgrids, each checked against the feeder and the others."""
    network = feeder.network
    buses = Names("bus", network.buses, ignore_case=feeder.ignores_case)
    branches = Names("branch", network.branch_index, ignore_case=feeder.ignores_case)
    microgrids = tuple(_microgrid(row, buses, branches, voltage_dynamics=voltage_dynamics) for row in rows)
    if voltage_dynamics and not any(microgrid.voltage_droop for microgrid in microgrids):
        microgrids = _with_usual_voltage_droop(rows, microgrids)
    refuse_duplicates(rows, "name", [microgrid.name for microgrid in microgrids])
    ideal = {terminal.bus: "the grid source" for terminal in network.terminals if terminal.coupling is None}
    for row, microgrid in zip(rows, microgrids, strict=True):
        if reason := feeder.unfit_for_microgrid(microgrid.bus):
            raise row.error("bus", f"{microgrid.bus!r} {reason}")
        if not microgrid.coupling_pu:
            if microgrid.bus in ideal:
                raise row.error(
                    "bus",
                    f"this and {ideal[microgrid.bus]} are two ideal sources on bus {microgrid.bus!r}; "
                    "give it a coupling_x_pu",
                )
            ideal[microgrid.bus] = repr(microgrid.name)
    return microgrids
