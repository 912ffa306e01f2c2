"""The pre-event power flow: microgrid voltages that meet their set-points on a linear network."""

from collections.abc import Mapping, Sequence

import numpy as np

from screener.arrays import Complexes, Floats
from screener.errors import InputError
from screener.grid.microgrid import Microgrid, Setpoint
from screener.grid.network import Network
from screener.grid.powerflow import Flow, Law, solve_flow
from screener.grid.reduction import Island

NOT_CONVERGED = (
    "the pre-event power flow does not converge; check the loads, the impedances "
    "and the microgrids' p_pu and q_pu against base_mva"
)


def pinned(value: float | None, power: float | None) -> Law | None:
    """The law that fixes an angle or magnitude at `value`, or else its power; None if neither is given."""
    if value is not None:
        return Law(value, state=1.0)
    return None if power is None else Law(power, power=1.0)


def _start(admittance: Complexes, setpoints: Sequence[Setpoint]) -> Flow:
    """The given values, and for the rest the angles at which no current flows: these follow phase shifts."""
    voltage = np.array([1.0 if s.voltage_pu is None else s.voltage_pu for s in setpoints])
    angle = np.array([s.angle_rad or 0.0 for s in setpoints])
    given = np.array([s.angle_rad is not None for s in setpoints])
    pull = admittance[~given][:, given] @ (voltage * np.exp(1j * angle))[given]
    idle = np.linalg.lstsq(admittance[~given][:, ~given], -pull)[0] if not given.all() else pull
    centre = angle[given].mean()
    angle[~given] = centre + np.angle(idle * np.exp(-1j * centre))
    return Flow(angle, voltage)


def _island_flow(network: Network, island: Island, wanted: Mapping[str, Setpoint]) -> Flow:
    terminals = [network.terminals[index] for index in island.terminals]
    setpoints = [
        Setpoint(angle_rad=float(np.angle(t.phasor)), voltage_pu=abs(t.phasor)) if t.is_grid else wanted[t.name]
        for t in terminals
    ]
    if all(setpoint.angle_rad is None for setpoint in setpoints):
        raise InputError(
            f"microgrid {terminals[0].name!r} is not connected to a source, and no microgrid connected to it "
            "has angle_rad: give one of them angle_rad in place of p_pu"
        )
    active = [law for s in setpoints if (law := pinned(s.angle_rad, s.p_pu))]
    reactive = [law for s in setpoints if (law := pinned(s.voltage_pu, s.q_pu))]
    flow = solve_flow(island.admittance, active, reactive, _start(island.admittance, setpoints))
    if flow is None:
        raise InputError(NOT_CONVERGED)
    return flow


def dispatch(network: Network, parts: Sequence[Island], microgrids: Sequence[Microgrid]) -> Flow:
    """The voltages of all terminals of the intact network, with unwrapped angles."""
    angle: Floats = np.zeros(len(network.terminals))
    voltage = np.zeros_like(angle)
    for part in parts:
        flow = _island_flow(network, part, {microgrid.name: microgrid.setpoint for microgrid in microgrids})
        angle[list(part.terminals)], voltage[list(part.terminals)] = flow.angle_rad, flow.voltage_pu
    return Flow(angle, voltage)
