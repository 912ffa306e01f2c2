"""The system before any event."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Self

import numpy as np

from screener.arrays import Complexes
from screener.grid.dispatch import dispatch
from screener.grid.microgrid import Microgrid
from screener.grid.network import Network
from screener.grid.powerflow import Flow, power_terms
from screener.grid.reduction import Reducer
from screener.grid.topology import Wiring


@dataclass(frozen=True, eq=False)
class OperatingPoint:
    """A solved network. The k-th microgrid is its k-th terminal, and `flow` and `power_pu` are its set-points."""

    network: Network
    microgrids: tuple[Microgrid, ...]
    flow: Flow
    power_pu: Complexes  # (terminals,)
    voltages_pu: Complexes  # (nodes + 1,)

    @classmethod
    def of(cls, network: Network, microgrids: Sequence[Microgrid]) -> Self:
        """Dispatch the microgrids on a network whose loads have their final admittances."""
        reduction = Reducer(Wiring(network)).intact
        flow = dispatch(network, reduction.islands, microgrids)
        power = power_terms(reduction.admittance, flow.phasors).sum(axis=1)
        return cls(network.with_phasors(flow.phasors), tuple(microgrids), flow, power, reduction.voltages(flow.phasors))

    @cached_property
    def wiring(self) -> Wiring:
        """For switching."""
        return Wiring(self.network)

    @cached_property
    def reducer(self) -> Reducer:
        """For reducing what has been switched."""
        return Reducer(self.wiring)

    def __getstate__(self) -> dict[str, Any]:
        """A factorisation cannot be pickled, so each process makes its own."""
        return {name: value for name, value in vars(self).items() if name not in ("wiring", "reducer")}

    @property
    def losses_kw(self) -> float:
        """Losses in the feeder's branches, without its shunts and the sources' coupling impedances."""
        others = {*self.network.shunts, *(terminal.coupling for terminal in self.network.terminals)}
        elements = [element for element in self.wiring.intact.elements if element not in others]
        voltages = [self.voltages_pu[element.nodes] for element in elements]
        total = sum(np.vdot(v, e.admittance @ v).real for e, v in zip(elements, voltages, strict=True))
        return float(total) * self.network.base_mva * 1e3
