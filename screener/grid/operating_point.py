"""The system before any event."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np

from screener.arrays import Bools, Complexes
from screener.grid.contingencies import INTACT
from screener.grid.dispatch import dispatch
from screener.grid.microgrid import Microgrid
from screener.grid.network import Network
from screener.grid.powerflow import Flow, power_terms
from screener.grid.reduction import Island, independent_parts, islands, node_voltages
from screener.grid.topology import Topology, switch, unsupplied_kw


@dataclass(frozen=True, eq=False)
class OperatingPoint:
    """A solved network. The k-th microgrid is its k-th terminal, and `flow` and `power_pu` are its set-points."""

    network: Network
    microgrids: tuple[Microgrid, ...]
    flow: Flow
    power_pu: Complexes  # (terminals,)
    voltages_pu: Complexes  # (nodes + 1,)
    supplied: Bools  # (nodes,)
    unsupplied_kw: float

    @classmethod
    def of(cls, network: Network, microgrids: Sequence[Microgrid]) -> Self:
        """Dispatch the microgrids on a network whose loads have their final admittances."""
        flow, parts = dispatch(network, microgrids)
        network = network.with_phasors(flow.phasors)
        power = np.zeros(len(network.terminals), complex)
        for part in parts:
            held = list(part.terminals)
            power[held] = power_terms(part.admittance, flow.phasors[held]).sum(axis=1)
        intact, voltages = switch(network, INTACT), node_voltages(network, parts)
        return cls(network, tuple(microgrids), flow, power, voltages, intact.supplied, unsupplied_kw(network, intact))

    @property
    def losses_kw(self) -> float:
        """Losses in the feeder's own elements, without the sources' coupling impedances."""
        network = self.network
        couplings = [terminal.coupling for terminal in network.terminals]
        elements = [element for element in switch(network, INTACT).elements if element not in couplings]
        voltages = [self.voltages_pu[element.nodes] for element in elements]
        total = sum(np.vdot(v, e.admittance @ v).real for e, v in zip(elements, voltages, strict=True))
        return float(total) * network.base_mva * 1e3

    def islands(self, topology: Topology) -> list[Island]:
        """The parts of a switched network that can be screened one by one."""
        count = len(self.microgrids)
        return [part for island in islands(self.network, topology) for part in independent_parts(island, count)]
