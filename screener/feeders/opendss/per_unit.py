"""Converting the admittances of an OpenDSS circuit from siemens to per unit, for `circuit.Circuit`.

A node is one conductor of one bus, and a primitive is an element's own admittance matrix. A positive-sequence model
(`Set CktModel=Positive`) holds one phase of a balanced three-phase circuit, and so a third of each power.
"""

from dataclasses import dataclass

import numpy as np

from screener.arrays import Complexes, Floats, Ints
from screener.feeders.opendss.elements import Primitive
from screener.grid.network import STIFFEST_PU

_HEAVY_LOAD_PU = 100


@dataclass(frozen=True, eq=False)
class PerUnit:
    """The bases of a circuit."""

    node_volts: Floats  # (nodes + 1,): each node's base, line to neutral, and a last entry for GROUND (-1)
    base_va: float  # the power in the model that is 1 pu: the study's base, or a third of it in positive sequence
    load_pu: float  # the circuit's whole nominal load

    def admittance(self, nodes: Ints, siemens: Complexes) -> Complexes:
        """Convert an admittance matrix between these nodes to per unit."""
        volts = self.node_volts[nodes]
        return np.outer(volts, volts) * siemens / self.base_va

    def _stiffest_siemens(self, nodes: Ints) -> float:
        """Return the largest series admittance that an element at these nodes may have."""
        # On a base that is far too small for the load, the usual limit would give switches noticeable losses.
        stiffest_pu = STIFFEST_PU * self.load_pu if self.load_pu > _HEAVY_LOAD_PU else STIFFEST_PU
        return float(stiffest_pu * self.base_va / self.node_volts[nodes].max() ** 2)

    def limit_stiffness(self, nodes: Ints, series_siemens: Complexes) -> Complexes:
        """Return a series admittance (conductors, conductors) with no mode stiffer than `STIFFEST_PU`.

        The other modes keep their admittance: a source with no zero-sequence impedance keeps its positive-sequence one.
        """
        stiffest = self._stiffest_siemens(nodes)
        if np.abs(series_siemens).max() <= stiffest:
            return series_siemens
        left, modes, right = np.linalg.svd(series_siemens)
        limited = (left * np.minimum(modes, stiffest)) @ right
        return np.where(series_siemens != 0, limited, 0)  # rounding must not couple conductors that were apart

    def series_element(self, primitive: Primitive) -> Complexes:
        """Convert the matrix of a line, reactor or capacitor, and keep a near-ideal one from swamping the network's."""
        nodes = primitive.nodes
        stiffest = self._stiffest_siemens(nodes)
        if np.abs(primitive.siemens).max() <= stiffest:
            return self.admittance(nodes, primitive.siemens)
        two_port = np.array([[1, -1], [-1, 1]])
        series = primitive.series_siemens
        siemens = np.kron(two_port, self.limit_stiffness(nodes, series))
        # An ideal switch has no charging, and the difference below would hold only its rounding.
        is_ideal = np.count_nonzero(np.linalg.svdvals(series) > stiffest) == len(primitive.closed_conductors)
        if not is_ideal:
            siemens += primitive.siemens - np.kron(two_port, series)
        return self.admittance(nodes, siemens)
