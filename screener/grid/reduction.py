"""Kron reduction: the admittance matrix between a network's sources, with every other node eliminated.

Screening asks an operating point's `Reducer` for the reduction after each contingency's switching, and during each
fault. The dynamic model of an island is built on its reduced matrix.

A node is one conductor of one bus. A terminal is an ideal balanced voltage source, either a microgrid or a grid, with
a single phasor. Its port is the nodes whose voltages it imposes. The free nodes are the others that a source affects.

- Y (nodes, nodes) is the nodal admittance matrix, loads included.
- T (nodes, terminals) is the transfer matrix. Column k holds the node voltages when terminal k is at 1 pu and the other
  terminals are at zero. Its rows at the ports are known, and the rest follow from Y T = 0 at the free nodes.
- The reduced matrix is Tᴴ Y T, where ᴴ is the conjugate transpose. Only the ports' rows contribute to the product.

Every phase is solved for before the result is projected onto the phasors, so the reduction is exact for balanced
sources even on an unbalanced feeder.

The intact Y is factorised once. Most events change only a few of its rows, and are solved with the same factors by
Woodbury's identity. The rest get a factorisation of their own.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.sparse.linalg import SuperLU

from screener.arrays import Bools, Complexes, Ints
from screener.grid.groups import Group
from screener.grid.nodal_matrix import MatrixChange, change_from_intact, factorise, nodal_matrix
from screener.grid.topology import Topology, Wiring

_MAX_UPDATED_NODES = 60  # if an event changes more rows of Y than this, a new factorisation is as quick as an update
_UPDATE_PASSES = 2  # cutting off the grid cancels digits in the first pass, which a second one restores

# An update is accepted if the current that it leaves at each free node is no more than a factorisation itself would
# leave. That is a fixed allowance plus the rounding error of the largest admittance in Y.
_ABSOLUTE_MISMATCH_PU = 1e-9
_RELATIVE_MISMATCH = 2e-15
_SHIFT_PU = 1e-6  # the error in any voltage beyond which a factorisation's own solution is corrected


@dataclass(frozen=True, eq=False)
class Island:
    """A part of the network that holds at least one source, and that no other part's microgrids affect.

    A stiff grid passes no disturbance on, so one grid can be a terminal of several islands. Its diagonal entry in
    `admittance` is that of the whole network, so the power computed for a grid need not be what it feeds this island.
    """

    terminals: tuple[int, ...]  # indices into the network's terminals, microgrids first
    admittance: Complexes  # (own terminals, own terminals): the reduced matrix
    nodes: Ints  # (own nodes,): their numbers in the network
    transfer: Complexes  # (own nodes, own terminals): the voltages at `nodes` are `transfer @ phasors`


@dataclass(frozen=True, eq=False)
class Reduction:
    """A whole network, switched or faulted, as its terminals see it."""

    topology: Topology  # what is in service; its `groups` are the sets of sources that affect each other
    admittance: Complexes  # (terminals, terminals): the reduced matrix, with zeros for a disconnected terminal
    transfer: Complexes  # (nodes, terminals): T, with zeros for a node that no source affects
    updated: bool  # True if it came from Woodbury's identity, and False if from a factorisation of its own

    @cached_property
    def islands(self) -> list[Island]:
        """The reduction split into an island for each of the topology's groups of sources."""
        return [
            Island(
                terminals=group.terminals,
                admittance=self.admittance[np.ix_(group.terminals, group.terminals)],
                nodes=group.nodes,
                transfer=self._transfer_of(group),
            )
            for group in self.topology.groups
        ]

    def _transfer_of(self, group: Group) -> Complexes:
        """Return the rows and columns of T that belong to one group of sources."""
        rows = self.transfer.take(group.nodes, axis=0)
        if group.terminals == tuple(range(len(self.admittance))):  # the usual case, which needs no second copy
            return rows
        return rows.take(group.terminals, axis=1)

    def voltages(self, phasors: Complexes) -> Complexes:
        """Return each node's voltage at these terminal phasors, and a last zero for the node number GROUND (-1)."""
        return np.append(self.transfer @ phasors, 0)


class Reducer:
    """Reduces one network after any event. The attribute `intact` is its reduction before any."""

    def __init__(self, wiring: Wiring) -> None:
        self._wiring = wiring
        self._factorised = _FactorisedNetwork(wiring.intact)
        largest_admittance_pu = np.abs(self._factorised.matrix.data).max(initial=0.0)
        self._tolerance_pu = _ABSOLUTE_MISMATCH_PU + _RELATIVE_MISMATCH * largest_admittance_pu
        self.intact = self._factorised.reduction

    def reduce(self, topology: Topology, *, update: bool = True) -> Reduction:
        """Return the reduction after an event's switching. `update=False` forces a new factorisation."""
        has_same_loads = topology.wiring.network.loads is self._wiring.network.loads
        if update and has_same_loads:
            reduction = self._reduce_by_update(topology)
            if reduction is not None:
                return reduction
        return _FactorisedNetwork(topology).reduction

    def faulted(self, bus: str) -> Reduction:
        """Return the reduction of the intact network with all phases of a bus held at zero volts.

        An ideal source on that bus then delivers no active power, as it would behind any pure reactance.
        """
        return _FactorisedNetwork(self._wiring.intact, faulted_nodes=self._wiring.network.nodes_of(bus)).reduction

    def _reduce_by_update(self, topology: Topology) -> Reduction | None:
        """Reduce a switched network with the intact one's factors. Return None if that is slow or inaccurate."""
        intact = self._factorised
        imposed, is_free = _source_conditions(topology)
        # `change.admittance` (k, k) is what the switching adds to Y, in the rows and columns `change.nodes` (k,).
        change = change_from_intact(topology)
        has_new_free_nodes = (is_free & ~intact.is_free).any()  # the intact factors have no rows for such nodes
        if intact.factors is None or has_new_free_nodes or len(change.nodes) > _MAX_UPDATED_NODES:
            return None

        port_nodes = _port_nodes(topology)
        is_live = is_free.copy()
        is_live[port_nodes] = True
        woodbury = _WoodburyCorrection(intact, change, is_live)

        # Each pass takes a solution of the intact network and corrects it for the switching. The first starts from the
        # intact T of the terminals that remain. The next starts from the voltages that cancel the mismatch left over.
        is_connected = imposed[port_nodes].any(axis=0)
        intact_solution = self.intact.transfer
        if not is_connected.all():
            intact_solution = np.where(is_connected, intact_solution, 0)
        transfer = None
        for _ in range(_UPDATE_PASSES):
            try:
                corrected = woodbury.corrected(intact_solution)
            except np.linalg.LinAlgError:
                return None
            transfer = corrected if transfer is None else transfer + corrected
            transfer[~is_live] = 0

            currents = intact.matrix @ transfer
            currents[change.nodes] += change.admittance @ transfer[change.nodes]
            if (np.abs(currents).max(axis=1)[is_free] <= self._tolerance_pu).all():
                admittance = imposed[port_nodes].conj().T @ currents[port_nodes]
                return Reduction(topology=topology, admittance=admittance, transfer=transfer, updated=True)

            currents[~is_free] = 0  # only at the free nodes is a current a mismatch
            intact_solution = np.zeros_like(imposed)
            intact_solution[intact.is_free] = intact.factors.solve(-currents[intact.is_free])
        return None


class _SourceConditions(NamedTuple):
    """Which node voltages the connected sources impose, and which have to be solved for."""

    imposed: Complexes  # (nodes, terminals): the rows of T at the ports, and zeros elsewhere
    is_free: Bools  # (nodes,)


def _port_nodes(topology: Topology) -> Ints:
    """Return the nodes whose voltages the connected sources impose, in ascending order."""
    network = topology.wiring.network
    is_port = np.zeros(network.size, bool)
    for index in topology.terminals:
        is_port[network.terminals[index].port.nodes] = True
    return np.flatnonzero(is_port)


def _source_conditions(topology: Topology) -> _SourceConditions:
    """Return the imposed voltages and the free nodes of a topology. A node that no source affects has neither role."""
    network = topology.wiring.network
    imposed = np.zeros((network.size, len(network.terminals)), complex)
    is_free = np.zeros(network.size, bool)
    for group in topology.groups:
        is_free[group.nodes] = True
    for index in topology.terminals:
        port = network.terminals[index].port
        imposed[port.nodes, index] = port.phasors
        is_free[port.nodes] = False
    return _SourceConditions(imposed, is_free)


class _FactorisedNetwork:
    """A topology that is reduced by a factorisation of its own, with any `faulted_nodes` held at zero volts.

    Attributes:
        matrix: Y.
        is_free: (nodes,): True for the free nodes.
        factors: The LU factors of Y's block at the free nodes, or None if no node is free.
        reduction: The result.
    """

    def __init__(self, topology: Topology, faulted_nodes: Ints | None = None) -> None:
        self.matrix = nodal_matrix(topology.wiring.network, topology.elements)
        imposed, is_free = _source_conditions(topology)
        if faulted_nodes is not None:
            imposed[faulted_nodes] = 0
            is_free[faulted_nodes] = False
        self.is_free = is_free

        self.factors: SuperLU | None = None
        transfer = imposed.copy()
        if is_free.any():
            self.factors = factorise(self.matrix[is_free][:, is_free])
            # No current is injected at a free node, so Y[free, free] T[free] = −Y[free, ports] T[ports].
            transfer[is_free] = self.factors.solve(-(self.matrix[is_free] @ imposed))
        currents = self.matrix @ transfer
        # Pivoting on a stiff switch leaves tiny currents at other nodes. They can shift an ungrounded winding, which
        # only a tiny admittance holds to earth. If they do, one more solution cancels them.
        if self.factors is not None and np.abs(self.factors.solve(currents[is_free].sum(axis=1))).max() > _SHIFT_PU:
            transfer[is_free] -= self.factors.solve(currents[is_free])
            currents = self.matrix @ transfer
        admittance = imposed.conj().T @ currents
        self.reduction = Reduction(topology=topology, admittance=admittance, transfer=transfer, updated=False)


class _WoodburyCorrection:
    """Turns voltages of the intact network into those of the switched one, which is the compensation method.

    Switching adds a small block ΔY to Y, and so draws extra currents at the changed nodes. Let Z hold the intact
    network's voltages for a unit current into each changed free node. By Woodbury's identity, the intact voltages V
    become V − Z (I + ΔY Z)⁻¹ ΔY V, where I is the identity matrix.

    `is_live` (nodes,) marks the ports and the free nodes of the switched network.
    """

    def __init__(self, intact: _FactorisedNetwork, change: MatrixChange, is_live: Bools) -> None:
        assert intact.factors is not None
        self._changed_nodes = change.nodes
        was_free = intact.is_free[change.nodes]
        count = was_free.sum()

        # Entries between two dead nodes are left out, so a part that has lost its sources keeps its end of the opened
        # branch. That cannot affect the live nodes, and it stops the dead part floating, which would be singular.
        touches_live = is_live[change.nodes] | is_live[change.nodes, None]
        self._admittance_change = np.where(touches_live, change.admittance, 0)[was_free]  # ΔY, in the free nodes' rows

        # Z starts as the unit currents, and is solved for in place because it has a row for every node.
        self._impedances = np.zeros((len(is_live), count), complex)
        self._impedances[change.nodes[was_free], np.arange(count)] = 1
        self._impedances[intact.is_free] = intact.factors.solve(self._impedances[intact.is_free])

        self._compensation_matrix = np.eye(count) + self._admittance_change @ self._impedances[change.nodes]  # I + ΔY Z

    def corrected(self, voltages: Complexes) -> Complexes:
        """Return V − Z (I + ΔY Z)⁻¹ ΔY V for the intact voltages V (nodes, terminals)."""
        currents_at_intact_voltages = self._admittance_change @ voltages[self._changed_nodes]
        compensating_currents = np.linalg.solve(self._compensation_matrix, currents_at_intact_voltages)
        corrected: Complexes = self._impedances @ -compensating_currents
        corrected += voltages  # in place, since it has a row for every node
        return corrected
