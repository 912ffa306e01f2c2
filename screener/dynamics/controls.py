"""The droop controls and current limiters of an island's microgrids, and the island as a system to simulate.

The network is reduced to its *terminals*: the microgrids' voltage sources first, then any stiff grids. The classes
here are named tuples of arrays, because compiled kernels take them.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from screener.arrays import Bools, Complexes, Floats
from screener.grid.microgrid import Microgrid
from screener.grid.operating_point import OperatingPoint

_NO_VOLTAGE_DROOP = (1.0, 0.0)  # m_voltage and d_voltage of a microgrid whose magnitude is constant


class Controls(NamedTuple):
    """The droop gains of some microgrids, each of shape (microgrids,).

    With a prime for the rate of change, a microgrid's angle δ, frequency offset ω and magnitude E obey

    angle droop      m_active·δ′ = d_active·(P_set − P) − (δ − δ_set)
    frequency droop  δ′ = ω,  m_active·ω′ = (P_set − P) − d_active·ω
    voltage droop    m_voltage·E′ = d_voltage·(Q_set − Q) − (E − E_set);  without it, E is constant
    """

    frequency_droop: Bools  # false for angle droop
    m_active: Floats  # a time constant in s; for frequency droop, the inertia in pu·s²/rad
    d_active: Floats  # a droop gain in rad/pu; for frequency droop, the damping in pu·s/rad
    voltage_droop: Bools
    m_voltage: Floats  # a time constant in s; 1 without voltage droop
    d_voltage: Floats  # a droop gain in pu/pu; 0 without voltage droop


class Limiters(NamedTuple):
    """The current limiters of an island's microgrids. Each array has the shape (microgrids,)."""

    limit_pu: Floats  # I_max; infinite for an ideal source
    coupling_pu: Complexes  # z; zero for an ideal source


class Plant(NamedTuple):
    """An island's sources on its reduced network, with the set-points of all terminals.

    Its state is a *measurement*, of shape (3 × microgrids,): all angles, then all ω, then all magnitudes. These are
    the values themselves, not deviations from an equilibrium.
    """

    admittance: Complexes  # (terminals, terminals), per unit
    controls: Controls
    angle_rad: Floats  # (terminals,): a microgrid's δ_set, or a stiff grid's fixed angle
    voltage_pu: Floats  # (terminals,): a microgrid's E_set, or a stiff grid's fixed magnitude
    power_pu: Complexes  # (terminals,): P_set + jQ_set
    limiters: Limiters | None = None  # None if every microgrid is an ideal source


def controls_of(microgrids: Sequence[Microgrid]) -> Controls:
    """Gather the microgrids' gains into arrays."""
    voltage_gains = [
        _NO_VOLTAGE_DROOP if microgrid.voltage_droop is None else microgrid.voltage_droop for microgrid in microgrids
    ]
    return Controls(
        frequency_droop=np.array([microgrid.frequency_droop for microgrid in microgrids], bool),
        m_active=np.array([microgrid.m_active for microgrid in microgrids], float),
        d_active=np.array([microgrid.d_active for microgrid in microgrids], float),
        voltage_droop=np.array([microgrid.voltage_droop is not None for microgrid in microgrids], bool),
        m_voltage=np.array([m_voltage for m_voltage, _ in voltage_gains], float),
        d_voltage=np.array([d_voltage for _, d_voltage in voltage_gains], float),
    )


def limiters_of(microgrids: Sequence[Microgrid]) -> Limiters | None:
    """Gather the microgrids' limiters into arrays. None if all of them are ideal sources."""
    limit_pu = np.full(len(microgrids), np.inf)
    coupling_pu = np.zeros(len(microgrids), complex)
    for index, microgrid in enumerate(microgrids):
        if microgrid.current_limit_pu is not None:
            limit_pu[index] = microgrid.current_limit_pu
            coupling_pu[index] = microgrid.coupling_pu
    if np.isinf(limit_pu).all():
        return None
    return Limiters(limit_pu, coupling_pu)


def drifts(controls: Controls, terminals: int) -> bool:
    """Whether all the island's angles can turn together, because it has no grid and only frequency droop."""
    has_grid = terminals != len(controls.m_active)
    return not has_grid and bool(controls.frequency_droop.all())


def held_plant(point: OperatingPoint, terminals: Sequence[int], admittance: Complexes) -> Plant:
    """The island of these terminals of the feeder, on a reduced network, holding their pre-event set-points.

    `terminals` are positions among all the feeder's terminals, microgrids first, in the order of `admittance`. The
    set-points are the angles, magnitudes and powers that they have at the operating point.
    """
    members = list(terminals)
    microgrids = [point.microgrids[index] for index in members if index < len(point.microgrids)]
    return Plant(
        admittance=np.ascontiguousarray(admittance),
        controls=controls_of(microgrids),
        angle_rad=point.flow.angle_rad[members],
        voltage_pu=point.flow.voltage_pu[members],
        power_pu=point.power_pu[members],
        limiters=limiters_of(microgrids),
    )


def at_setpoints(plant: Plant) -> Floats:
    """The measurement with every microgrid at its set-points, and at the nominal frequency."""
    microgrids = len(plant.controls.m_active)
    return np.concatenate([plant.angle_rad[:microgrids], np.zeros(microgrids), plant.voltage_pu[:microgrids]])
