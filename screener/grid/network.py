"""A linear network of any number of phases, in per unit.

A node is one conductor of one bus. A balanced network has one node a bus. Admittances are scaled so that
the sum of V conj(I) over the nodes is the total power on the study's base, whatever the number of phases.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np

from screener.arrays import Bools, Complexes, Floats, Ints

GROUND = -1

# Switches are typed with 1e-8 ohms or none at all. Admittances above this are lowered to it: that drops
# 1e-7 pu of voltage at rated current, and leaves nine digits for the rest of the matrix.
STIFFEST_PU = 1e7


@dataclass(frozen=True, eq=False)
class Element:
    """Anything with a primitive admittance: currents into it are `admittance @ V[nodes]`."""

    nodes: Ints  # (k,), GROUND allowed
    admittance: Complexes  # (k, k)
    paths: Ints  # (p, 2): the pairs of nodes between which it carries supply

    @classmethod
    def series(cls, start: Ints, end: Ints, admittance: Complexes) -> Self:
        """Conductors from `start` to `end`, with the series admittance matrix `admittance`."""
        stiffness = max(1.0, float(np.abs(admittance).max()) / STIFFEST_PU)
        primitive = np.kron([[1, -1], [-1, 1]], admittance / stiffness).astype(complex)
        return cls(np.concatenate([start, end]), primitive, np.column_stack([start, end]))


@dataclass(frozen=True, eq=False)
class Branch:
    """A line, switch or transformer that can be opened or closed."""

    name: str
    buses: tuple[str, ...]
    element: Element
    closed: bool
    is_switch: bool = False
    stub: Element | None = None  # what a normally open branch still charges from its connected end


@dataclass(frozen=True, eq=False)
class Loads:
    """Constant admittances, one for each phase of each load."""

    nodes: Ints  # (l, 2): it is connected between these
    admittance: Complexes  # (l,)
    nominal_kw: Floats  # (l,); zero for the feeder's own generation


@dataclass(frozen=True, eq=False)
class Port:
    """Where a source connects: the nodes of a bus, and their voltages for a phasor of 1."""

    nodes: Ints
    phasors: Complexes


@dataclass(frozen=True, eq=False)
class Terminal:
    """An ideal source, behind `coupling` or else directly on its bus."""

    name: str
    bus: str
    port: Port
    coupling: Element | None
    phasor: complex
    is_grid: bool


@dataclass(frozen=True, eq=False)
class Network:
    """A feeder with its loads as admittances. Microgrids come first among the terminals."""

    base_mva: float
    buses: tuple[str, ...]
    bus_kv: Floats  # (buses,): the voltage base, line to line; zero if it is not known
    node_bus: Ints  # (nodes,): index into `buses`
    is_phase: Bools  # (nodes,): False for neutrals and for nodes inside a source
    branches: tuple[Branch, ...]
    shunts: tuple[Element, ...]
    loads: Loads
    terminals: tuple[Terminal, ...]

    @property
    def size(self) -> int:
        """The number of nodes."""
        return len(self.node_bus)

    @cached_property
    def branch_index(self) -> dict[str, int]:
        """Each branch's position, by name."""
        return {branch.name: index for index, branch in enumerate(self.branches)}

    def nodes_of(self, bus: str) -> Ints:
        """The phase nodes of a bus."""
        return np.flatnonzero((self.node_bus == self.buses.index(bus)) & self.is_phase)

    def with_terminal(
        self, name: str, bus: str, port: Port, admittance: Complexes | None, phasor: complex, *, is_grid: bool
    ) -> Self:
        """Add a source at `port`, behind the series `admittance` (phases, phases) if there is one."""
        network, coupling = self, None
        if admittance is not None:
            inner = self.size + np.arange(len(port.nodes))
            coupling = Element.series(inner, port.nodes, admittance)
            network = replace(
                self,
                node_bus=np.concatenate([self.node_bus, self.node_bus[port.nodes]]),
                is_phase=np.concatenate([self.is_phase, np.zeros(len(inner), bool)]),
            )
            port = Port(inner, port.phasors)
        terminals = [*self.terminals, Terminal(name, bus, port, coupling, phasor, is_grid)]
        return replace(network, terminals=tuple(sorted(terminals, key=lambda terminal: terminal.is_grid)))

    def with_phasors(self, phasors: Sequence[complex] | Complexes) -> Self:
        """The same network with other voltages at its terminals."""
        pairs = zip(self.terminals, phasors, strict=True)
        return replace(self, terminals=tuple(replace(old, phasor=complex(new)) for old, new in pairs))
