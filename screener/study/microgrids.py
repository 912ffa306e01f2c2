"""The microgrids of a study."""

import logging
from dataclasses import replace

from screener.feeders.feeder import Feeder
from screener.grid.microgrid import Microgrid, Setpoint
from screener.study.names import FeederNames
from screener.study.table import Table, refuse_duplicates
from screener.study.units import ALTERNATIVES, DEFAULTS, Bases, Quantities

MAX_MICROGRIDS = 500

SETPOINT_KEYS = ("angle_rad", "p_pu", "p_kw", "voltage_pu", "q_pu", "q_kvar")
TEXT_KEYS = ("name", "bus", "control", "boundary")
MICROGRID_KEYS = tuple(dict.fromkeys((*TEXT_KEYS, *SETPOINT_KEYS, *ALTERNATIVES, *ALTERNATIVES.values())))

_GAINS = {"frequency": ("m_f", "d_f"), "angle": ("m_a", "d_a")}

_log = logging.getLogger(__name__)


def read_setpoint(row: Table, bases: Bases, *, complete: bool) -> Setpoint:
    """One of each pair of set-point keys; a pair may be absent unless it must be `complete`."""
    quantities, values = Quantities(row, bases), []
    for state, power in (("angle_rad", "p_pu"), ("voltage_pu", "q_pu")):
        pair = [row.optional(state, "positive" if state == "voltage_pu" else "any"), quantities.given(power)]
        if None not in pair:
            raise row.error("", f"give one of {state} and {power if power in row else ALTERNATIVES[power]}, not both")
        if complete and pair == [None, None]:
            if not quantities.has_defaults:
                raise row.error("", f"give one of {state}, {power} and {ALTERNATIVES[power]}")
            pair[1] = quantities.usual(power)
        values += pair
    return Setpoint(*values)


def _control(row: Table, quantities: Quantities) -> str:
    """The control as given, or else as the gains imply."""
    implied = [control for control, keys in _GAINS.items() if any(map(quantities.has, keys))]
    control = row.choice("control", (*implied, *(c for c in _GAINS if c not in implied)))
    for key in (
        key for other in implied if other != control for gain in _GAINS[other] for key in (gain, ALTERNATIVES[gain])
    ):
        if key in row:
            own = [ALTERNATIVES[gain] if quantities.has_defaults else gain for gain in _GAINS[control]]
            raise row.error(key, f'does not apply to control = "{control}", which takes {" and ".join(own)}')
    return control


def _microgrid(row: Table, names: FeederNames, bases: Bases, *, voltage_dynamics: bool) -> Microgrid:
    quantities = Quantities(row, bases)
    control, droop = _control(row, quantities), None
    if quantities.has("m_v") or quantities.has("d_v") or quantities.has_defaults:
        droop = (quantities.value("m_v", "positive"), quantities.value("d_v", "not negative"))
    return Microgrid(
        name=row.text("name"),
        bus=names.buses.find(row, "bus", row.text("bus")),
        frequency_droop=control == "frequency",
        m_active=quantities.value(_GAINS[control][0], "positive"),
        d_active=quantities.value(_GAINS[control][1], "not negative"),
        voltage_droop=droop if voltage_dynamics else None,
        setpoint=read_setpoint(row, bases, complete=True),
        coupling_pu=complex(*(quantities.value(f"coupling_{part}_pu", "not negative", 0.0) for part in "rx")),
        rating_pu=quantities.given("rating_pu", "positive"),
        boundary=names.branches.find_all(row, "boundary"),
    )


def _with_usual_voltage_droop(row: Table, microgrid: Microgrid, bases: Bases) -> Microgrid:
    if microgrid.rating_pu is None:
        raise row.error("m_v", "voltage_dynamics is true, but no microgrid has m_v and d_v; give them, or a rating")
    quantities = Quantities(row, bases)
    return replace(microgrid, voltage_droop=(quantities.usual("m_v"), quantities.usual("d_v")))


def _check_places(rows: list[Table], microgrids: list[Microgrid], feeder: Feeder) -> None:
    ideal = {terminal.bus: "the grid source" for terminal in feeder.network.terminals if terminal.coupling is None}
    for row, microgrid in zip(rows, microgrids, strict=True):
        if reason := feeder.unfit_for_microgrid(microgrid.bus):
            raise row.error("bus", f"{microgrid.bus!r} {reason}")
        if not microgrid.coupling_pu:
            if microgrid.bus in ideal:
                problem = f"this and {ideal[microgrid.bus]} are two ideal sources on bus {microgrid.bus!r}"
                raise row.error("bus", f"{problem}; give it a coupling_x_pu")
            ideal[microgrid.bus] = repr(microgrid.name)


def read_microgrids(
    rows: list[Table], feeder: Feeder, bases: Bases, *, voltage_dynamics: bool
) -> tuple[Microgrid, ...]:
    """The microgrids, each checked against the feeder and the others."""
    names = FeederNames.of(feeder)
    microgrids = [_microgrid(row, names, bases, voltage_dynamics=voltage_dynamics) for row in rows]
    refuse_duplicates(rows, "name", [microgrid.name for microgrid in microgrids])
    _check_places(rows, microgrids, feeder)
    if voltage_dynamics and not any(microgrid.voltage_droop for microgrid in microgrids):
        microgrids = [_with_usual_voltage_droop(*pair, bases) for pair in zip(rows, microgrids, strict=True)]
        usual = (DEFAULTS["voltage_droop_percent"], DEFAULTS["voltage_time_s"])
        _log.warning("no microgrid has m_v and d_v, so each gets a voltage droop of %g %% and %g s", *usual)
    return tuple(microgrids)
