"""The contingencies that a study defines itself."""

from collections.abc import Sequence

from screener.feeders.feeder import Feeder
from screener.grid.contingencies import Contingency, Fault
from screener.grid.microgrid import Microgrid, Setpoint
from screener.grid.network import Network
from screener.study import selection
from screener.study.microgrids import SETPOINT_KEYS, read_setpoint
from screener.study.names import FeederNames, Names
from screener.study.table import Table, refuse_duplicates
from screener.study.units import Bases

_KEYS = ("name", "island", "open", "close", "setpoints", "fault_bus", "clearing_time_s")


def read_setpoints(row: Table, microgrids: Names, bases: Bases) -> dict[str, Setpoint]:
    """The table `setpoints`, by microgrid."""
    table = row.table("setpoints", None)
    return {
        microgrids.find(row, "setpoints", name): read_setpoint(table.table(name, SETPOINT_KEYS), bases, complete=False)
        for name in table
    }


def _event(
    row: Table, network: Network, known: FeederNames, microgrids: Sequence[Microgrid], bases: Bases
) -> Contingency:
    names, branches = Names("microgrid", [microgrid.name for microgrid in microgrids]), known.branches
    island = names.find_all(row, "island")
    opened, closed = branches.find_all(row, "open"), branches.find_all(row, "close")
    for key, listed in (("open", opened), ("close", closed)):
        for name in listed:
            if network.branches[network.branch_index[name]].closed == (key == "close"):
                raise row.error(key, f"branch {name!r} is already {'closed' if key == 'close' else 'open'}")
    boundaries = tuple(name for microgrid in microgrids if microgrid.name in island for name in microgrid.boundary)
    if both := [name for name in closed if name in boundaries]:
        raise row.error("close", f"branch {both[0]!r} is in the boundary of a microgrid that islands")
    setpoints, fault = read_setpoints(row, names, bases), None
    if idle := [name for name in island if name in setpoints]:
        raise row.error("setpoints", f"{idle[0]!r} islands in this contingency, so it can have none")
    if "fault_bus" in row or "clearing_time_s" in row:
        fault = Fault(
            known.buses.find(row, "fault_bus", row.text("fault_bus")), row.number("clearing_time_s", "not negative")
        )
    return Contingency(
        id=row.text("name"),
        kind="study",
        island=island,
        open=tuple(dict.fromkeys(opened + boundaries)),
        close=closed,
        setpoints=setpoints,
        fault=fault,
    )


def read_contingencies(
    study: Table, feeder: Feeder, microgrids: Sequence[Microgrid], bases: Bases
) -> tuple[Contingency, ...]:
    """The N-1 list, then the study's own."""
    table = study.table("contingencies", selection.KEYS)
    standard = selection.standard_contingencies(table, feeder.network, microgrids)
    rows = study.rows("contingency", _KEYS)
    known = FeederNames.of(feeder)
    own = [_event(row, feeder.network, known, microgrids, bases) for row in rows]
    refuse_duplicates(rows, "name", [event.id for event in own])
    taken = {event.id.casefold() for event in standard}
    for row, event in zip(rows, own, strict=True):
        if event.id.casefold() in taken:
            raise row.error("name", f"{event.id!r} is a duplicate of a standard contingency's id")
    exposed = {
        microgrid.bus: microgrid.name
        for microgrid in microgrids
        if microgrid.voltage_droop and not microgrid.coupling_pu
    }
    for event in (*standard, *own):
        if event.fault and event.fault.bus in exposed:
            problem = f"its fault would draw unbounded Q from {exposed[event.fault.bus]!r}; give that a coupling_x_pu"
            raise study.error(event.id, problem)
    return (*standard, *own)
