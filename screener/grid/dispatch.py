"""The pre-event power flow, which finds the source voltages at which every microgrid meets its set-points.

`OperatingPoint.of` calls `dispatch` with the islands of the intact network. The loads are constant admittances by then,
so each island is just an admittance matrix between its terminals. A terminal is an ideal voltage source: a microgrid or
a connection to the grid. Each one fixes either its angle or its P, and either its voltage magnitude or its Q.

An island with no grid needs a reference: a microgrid that holds the angle, and supplies whatever the others leave.
Something must hold the voltage too. `reference_setpoints` chooses a reference where the study has not.
"""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from screener.arrays import Complexes
from screener.errors import InputError
from screener.grid.groups import Group
from screener.grid.microgrid import Microgrid, Setpoint
from screener.grid.network import Network, Terminal
from screener.grid.powerflow import TerminalEquation, TerminalVoltages, solve_flow
from screener.grid.reduction import Island

_NOMINAL_VOLTAGE_PU = 1.0


class NotConvergedError(InputError):
    """The pre-event power flow has no solution that could be found. The study's loader adds the likely cause."""

    def __init__(self, message: str = "the pre-event power flow does not converge") -> None:
        super().__init__(message)


def setpoint_equation(value: float | None, power: float | None) -> TerminalEquation | None:
    """Return the power-flow equation that holds a terminal at a set-point, or None if both arguments are None.

    `value` is an angle or a voltage magnitude, and takes precedence. `power` is the P or Q that goes with it.
    The equation, or *law*, reads `state`·(angle or magnitude) + `power`·(P or Q) = `target`.
    """
    if value is not None:
        return TerminalEquation(target=value, state=1.0)
    if power is not None:
        return TerminalEquation(target=power, power=1.0)
    return None


def reference_setpoints(
    network: Network, islands: Sequence[Island | Group], microgrids: Sequence[Microgrid]
) -> dict[str, Setpoint]:
    """Return, by name, the new set-point of each microgrid that must hold more than it was told to, for lack of a grid.

    The microgrids are connected to the network, and `islands` are those before any event.
    """
    by_name = {microgrid.name: microgrid for microgrid in microgrids}
    setpoints = {}
    for island in islands:
        terminals = [network.terminals[index] for index in island.terminals]
        if any(terminal.is_grid for terminal in terminals):
            continue
        members = [by_name[terminal.name] for terminal in terminals]
        reference = _reference_among(members)
        setpoint = _setpoint_as_reference(reference, members)
        if setpoint != reference.setpoint:
            setpoints[reference.name] = setpoint
    return setpoints


def _reference_among(members: Sequence[Microgrid]) -> Microgrid:
    """Return an island's first microgrid that holds an angle, or else the first of those with the largest rating."""
    for microgrid in members:
        if microgrid.setpoint.angle_rad is not None:
            return microgrid
    if all(microgrid.rating_pu is None for microgrid in members):
        raise InputError(
            f"microgrid {members[0].name!r} is not connected to a source, and no microgrid connected to it "
            "has angle_rad or a rating: give one of them angle_rad in place of p_pu"
        )
    return max(members, key=lambda microgrid: microgrid.rating_pu or 0.0)


def _setpoint_as_reference(reference: Microgrid, members: Sequence[Microgrid]) -> Setpoint:
    """Return what the reference holds: an angle, and nominal voltage too unless the island's `members` settle that.

    They do if one holds a voltage, or if the study gives both an angle and reactive power that the island must absorb.
    """
    setpoint = reference.setpoint
    has_angle = setpoint.angle_rad is not None
    has_voltage = any(microgrid.setpoint.voltage_pu is not None for microgrid in members)
    has_reactive_power = any(microgrid.setpoint.q_pu for microgrid in members)
    if not has_angle:
        setpoint = replace(setpoint, angle_rad=0.0, p_pu=None)
    if not has_voltage and not (has_angle and has_reactive_power):
        setpoint = replace(setpoint, voltage_pu=_NOMINAL_VOLTAGE_PU, q_pu=None)
    return setpoint


def dispatch(network: Network, islands: Sequence[Island], microgrids: Sequence[Microgrid]) -> TerminalVoltages:
    """Solve each island of the intact network, and return the voltages of all the network's terminals.

    The angles are not wrapped to ±π. An `InputError` says if an island has no angle reference or no solution.
    """
    microgrid_setpoints = {microgrid.name: microgrid.setpoint for microgrid in microgrids}
    microgrid_setpoints |= reference_setpoints(network, islands, microgrids)
    angle_rad = np.zeros(len(network.terminals))
    voltage_pu = np.zeros(len(network.terminals))
    for island in islands:
        flow = _solve_island(network, island, microgrid_setpoints)
        angle_rad[list(island.terminals)] = flow.angle_rad
        voltage_pu[list(island.terminals)] = flow.voltage_pu
    return TerminalVoltages(angle_rad, voltage_pu)


def _solve_island(network: Network, island: Island, microgrid_setpoints: Mapping[str, Setpoint]) -> TerminalVoltages:
    """Return the voltages of one island's terminals, in the island's own order."""
    terminals = [network.terminals[index] for index in island.terminals]
    setpoints = [_setpoint_of(terminal, microgrid_setpoints) for terminal in terminals]

    # A pre-event set-point gives one value of each pair, so each list gets exactly one law for each terminal.
    active_laws = []
    reactive_laws = []
    for setpoint in setpoints:
        active_law = setpoint_equation(setpoint.angle_rad, setpoint.p_pu)
        if active_law is not None:
            active_laws.append(active_law)
        reactive_law = setpoint_equation(setpoint.voltage_pu, setpoint.q_pu)
        if reactive_law is not None:
            reactive_laws.append(reactive_law)

    start = _initial_guess(island.admittance, setpoints)
    flow = solve_flow(island.admittance, active_laws, reactive_laws, start)
    if flow is None:
        raise NotConvergedError
    return flow


def _setpoint_of(terminal: Terminal, microgrid_setpoints: Mapping[str, Setpoint]) -> Setpoint:
    """Return what a terminal holds fixed. A grid is a slack bus: it holds its angle and its magnitude."""
    if terminal.is_grid:
        return Setpoint(angle_rad=float(np.angle(terminal.phasor)), voltage_pu=abs(terminal.phasor))
    return microgrid_setpoints[terminal.name]


def _initial_guess(admittance: Complexes, setpoints: Sequence[Setpoint]) -> TerminalVoltages:
    """Return the voltages from which Newton's method starts. At least one set-point must give an angle.

    Given angles and magnitudes are used as they are, and other magnitudes are 1 pu. The other angles are those at which
    their terminals would inject no current. Unlike a flat start, these follow the phase shifts of transformers.
    """
    angle_rad = np.zeros(len(setpoints))
    voltage_pu = np.ones(len(setpoints))
    for index, setpoint in enumerate(setpoints):
        if setpoint.angle_rad:  # None and 0 both leave the entry at zero
            angle_rad[index] = setpoint.angle_rad
        if setpoint.voltage_pu is not None:
            voltage_pu[index] = setpoint.voltage_pu

    given = np.array([setpoint.angle_rad is not None for setpoint in setpoints])
    if given.all():
        return TerminalVoltages(angle_rad, voltage_pu)

    # Zero current at the unknown terminals means Y[unknown, unknown] V[unknown] = −Y[unknown, given] V[given].
    unknown = ~given
    phasors = voltage_pu * np.exp(1j * angle_rad)
    currents_from_given = admittance[unknown][:, given] @ phasors[given]
    open_circuit_phasors = np.linalg.lstsq(admittance[unknown][:, unknown], -currents_from_given)[0]

    # The given angles may lie beyond ±π, so the others are placed within π of their mean.
    mean_angle_rad = angle_rad[given].mean()
    offsets_rad = np.angle(open_circuit_phasors * np.exp(-1j * mean_angle_rad))
    angle_rad[unknown] = mean_angle_rad + offsets_rad
    return TerminalVoltages(angle_rad, voltage_pu)
