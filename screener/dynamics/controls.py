"""The droop controls of a group of microgrids."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from screener.arrays import Bools, Complexes, Floats
from screener.grid.microgrid import Microgrid
from screener.grid.operating_point import OperatingPoint


class Controls(NamedTuple):
    """Gains, each of shape (microgrids,). With δ and E measured from their set-points:

    angle droop      m_active δ' + δ = d_active (P* − P)
    frequency droop  δ' = ω,  m_active ω' + d_active ω = P* − P
    voltage droop    m_voltage E' + E = d_voltage (Q* − Q);  without it, E is constant
    """

    frequency_droop: Bools
    m_active: Floats
    d_active: Floats
    voltage_droop: Bools
    m_voltage: Floats
    d_voltage: Floats


class Plant(NamedTuple):
    """Sources on a reduced network, with the set-points of all terminals. Microgrids come first.

    Its state is a *measurement*, of shape (3 × microgrids,): all angles, then all ω, then all magnitudes.
    """

    admittance: Complexes  # (t, t)
    controls: Controls
    angle_rad: Floats  # (t,)
    voltage_pu: Floats  # (t,)
    power_pu: Complexes  # (t,): P* + jQ*


def controls_of(microgrids: Sequence[Microgrid]) -> Controls:
    """Gather the microgrids' gains."""
    droops = [microgrid.voltage_droop or (1.0, 0.0) for microgrid in microgrids]
    return Controls(
        np.array([microgrid.frequency_droop for microgrid in microgrids], bool),
        np.array([microgrid.m_active for microgrid in microgrids], float),
        np.array([microgrid.d_active for microgrid in microgrids], float),
        np.array([microgrid.voltage_droop is not None for microgrid in microgrids], bool),
        np.array([m for m, _ in droops], float),
        np.array([d for _, d in droops], float),
    )


def drifts(controls: Controls, terminals: int) -> bool:
    """Whether nothing fixes the island's angles: it has no grid, and only frequency droop."""
    return terminals == len(controls.m_active) and bool(controls.frequency_droop.all())


def held_plant(point: OperatingPoint, terminals: Sequence[int], admittance: Complexes) -> Plant:
    """These terminals on a reduced network, with their pre-event set-points."""
    held = list(terminals)
    controls = controls_of([point.microgrids[index] for index in held if index < len(point.microgrids)])
    angle, voltage = point.flow.angle_rad[held], point.flow.voltage_pu[held]
    return Plant(np.ascontiguousarray(admittance), controls, angle, voltage, point.power_pu[held])


def at_setpoints(plant: Plant) -> Floats:
    """The measurement with every microgrid at its set-points."""
    count = len(plant.controls.m_active)
    return np.concatenate([plant.angle_rad[:count], np.zeros(count), plant.voltage_pu[:count]])
