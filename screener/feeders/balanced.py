"""Balanced networks with constant-power loads, such as those typed into a study."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import NamedTuple, Self

import numpy as np

from screener.arrays import Complexes
from screener.errors import InputError
from screener.grid.dispatch import NOT_CONVERGED
from screener.grid.microgrid import Microgrid
from screener.grid.network import GROUND, Branch, Element, Loads, Network, Port
from screener.grid.operating_point import OperatingPoint

_ROUNDS = 500
_COLLAPSED_PU = 0.05


class Line(NamedTuple):
    """A series impedance."""

    name: str
    start: str
    end: str
    impedance_pu: complex
    closed: bool


def _port(network: Network, bus: str) -> Port:
    return Port(network.nodes_of(bus), np.ones(1, complex))


@dataclass(frozen=True, eq=False)
class BalancedFeeder:
    """A feeder with one node a bus."""

    network: Network
    demand_pu: Complexes  # (loads,)
    hashes: Mapping[str, str] = field(default_factory=dict)
    ignores_case: bool = False

    @classmethod
    def of(
        cls,
        base_mva: float,
        buses: Sequence[str],
        lines: Sequence[Line],
        loads: Sequence[tuple[str, complex]],
        sources: Mapping[str, float],
    ) -> Self:
        """Build it from lines, (bus, power) loads and the voltages of stiff sources by bus."""
        node = {bus: np.array([index]) for index, bus in enumerate(buses)}
        branches = tuple(
            Branch(name, (start, end), Element.series(node[start], node[end], np.array([[1 / z]])), closed)
            for name, start, end, z, closed in lines
        )
        demand = np.array([power for _, power in loads], complex)
        ends = np.array([(node[bus][0], GROUND) for bus, _ in loads], np.int64).reshape(-1, 2)
        network = Network(
            base_mva=base_mva,
            buses=tuple(buses),
            node_bus=np.arange(len(buses)),
            is_phase=np.ones(len(buses), bool),
            branches=branches,
            shunts=(),
            loads=Loads(ends, demand.conj(), np.maximum(demand.real, 0) * base_mva * 1e3),
            terminals=(),
        )
        for bus, voltage in sources.items():
            network = network.with_terminal(bus, bus, _port(network, bus), None, voltage, is_grid=True)
        return cls(network, demand)

    def unfit_for_microgrid(self, bus: str) -> str | None:
        """Every bus has all its phases."""
        return None

    def solve(self, microgrids: Sequence[Microgrid]) -> OperatingPoint:
        """Adjust the loads' admittances until each draws its power at the voltage that results."""
        network = self.network
        for microgrid in microgrids:
            network = microgrid.connect(network, _port(network, microgrid.bus))
        for _ in range(_ROUNDS):
            point = OperatingPoint.of(network, microgrids)
            loads = network.loads
            magnitude = np.abs(point.voltages_pu[loads.nodes[:, 0]])
            magnitude[magnitude == 0] = 1.0  # not supplied: it keeps its nominal admittance
            if (magnitude < _COLLAPSED_PU).any():
                break
            admittance = self.demand_pu.conj() / magnitude**2
            noise = 1e-15 * max((np.abs(b.element.admittance).max() for b in network.branches), default=0.0)
            if np.allclose(admittance, loads.admittance, rtol=1e-11 + noise, atol=0):
                return point
            network = replace(network, loads=replace(loads, admittance=admittance))
        raise InputError(NOT_CONVERGED)
