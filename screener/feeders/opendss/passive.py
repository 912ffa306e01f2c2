"""Reading the passive elements of an OpenDSS circuit, and finding the ties among them.

`circuit.Circuit` keeps a `PassiveReader`, which follows the elements as controls change them. A tie is a branch that is
open before any event, and that a contingency may close. Its phases are opened, by a command or by a control, or it is
disabled, or it has a loose end (see `loose_ends`). Each tie is read with the admittance that it has when closed.

A stub is a tie as it stands while open: it still draws charging current from the end that is connected.
The engine (the OpenDSS solver) answers questions about one element at a time, which is called the active element.
"""

from collections.abc import Collection, Mapping, Sequence
from typing import NamedTuple

from screener.arrays import Bools
from screener.feeders.opendss.elements import (
    ElementReader,
    OpenConductor,
    Primitive,
    class_of,
    element_names,
    rebuild_matrices,
)
from screener.feeders.opendss.engine import Engine
from screener.feeders.opendss.loose_ends import ties_with_loose_ends
from screener.feeders.opendss.supported_classes import PASSIVE_CLASSES, TRANSFORMER_CLASSES

_REGULATED_CLASSES = (*TRANSFORMER_CLASSES, "capacitor", "fault")  # their admittances can change during a solution


class PassiveElements(NamedTuple):
    """The passive elements of a circuit, each by its name `class.name`."""

    closed: dict[str, Primitive]  # the branches and shunts that are in service
    ties: dict[str, Primitive]  # the open branches, as they are when closed
    stubs: dict[str, Primitive]  # the ties as they are while open; a disabled tie has no stub


def _switch_ties(
    engine: Engine, disabled: Sequence[str], opened: Mapping[str, Sequence[OpenConductor]], *, closed: bool
) -> None:
    """Close the disabled and the opened elements in the engine, or put them back as the model has them."""
    for name in disabled:
        engine.Circuit.SetActiveElement(name)
        engine.CktElement.Enabled(closed)
    for name, open_conductors in opened.items():
        engine.Circuit.SetActiveElement(name)
        for terminal, conductor in open_conductors:
            if closed:
                engine.CktElement.Close(terminal, conductor)
            else:
                engine.CktElement.Open(terminal, conductor)
    if disabled or opened:
        rebuild_matrices(engine)


class PassiveReader:
    """Reads every passive element, as it stands and as it is when closed. The engine's switches end as they began.

    `switched` has the names of the elements that a switch control, fuse, relay or recloser may open or close.

    Attributes:
        when_closed: Each element, in service or not, with all its conductors closed and any loose end connected.
    """

    def __init__(self, reader: ElementReader, switched: Collection[str]) -> None:
        self._reader = reader
        engine = reader.engine
        self._standing: dict[str, Primitive] = {}  # the enabled elements, with their conductors open or closed
        self._opened: dict[str, bool] = {}  # for each of those, whether open conductors have taken it out of service
        self._disabled: list[str] = []  # the disabled elements that could be ties
        open_conductors = {}
        for name in element_names(engine, PASSIVE_CLASSES):
            engine.Circuit.SetActiveElement(name)
            if engine.CktElement.Enabled():
                self._read_active(name)
                if self._has_an_open_conductor(name):
                    open_conductors[name] = reader.active_open_conductors()
                continue
            buses = reader.active_buses()
            could_be_a_tie = len(set(buses)) > 1 or class_of(name) == "line"
            if could_be_a_tie and reader.has_buses(buses):  # any other disabled element is left out
                self._disabled.append(name)
        self._controlled = [name for name in self._standing if name in switched or class_of(name) in _REGULATED_CLASSES]

        # The engine gives an element's closed admittance only while the element is closed.
        self.when_closed = dict(self._standing)
        _switch_ties(engine, self._disabled, open_conductors, closed=True)
        for name in (*open_conductors, *self._disabled):
            engine.Circuit.SetActiveElement(name)
            self.when_closed[name] = reader.read_active()
        _switch_ties(engine, self._disabled, open_conductors, closed=False)

        self._loose_ties = ties_with_loose_ends(reader, {name: self.when_closed[name] for name in self._standing})
        self.when_closed.update(self._loose_ties)

    def _has_an_open_conductor(self, name: str) -> bool:
        primitive = self._standing[name]
        return len(primitive.closed_conductors) * len(primitive.buses) < len(primitive.nodes)

    def _read_active(self, name: str) -> None:
        """Read the active element as it stands, and whether it is open."""
        self._standing[name] = self._reader.read_active()
        self._opened[name] = self._has_an_open_conductor(name) and not self._active_passes_supply(name)

    def _active_passes_supply(self, name: str) -> bool:
        """Return whether the active element, which has an open conductor, still joins two terminals by a phase."""
        primitive = self._standing[name]
        # An element's phases are its first conductors, and its neutrals follow.
        phase_count = self._reader.engine.CktElement.NumPhases()
        if class_of(name) not in TRANSFORMER_CLASSES:
            return bool((primitive.closed_conductors < phase_count).any())
        # A transformer with an open winding still joins its other windings.
        opened = set(self._reader.active_open_conductors())
        connected_buses = set()
        for terminal, bus in enumerate(primitive.buses, start=1):
            if any((terminal, phase) not in opened for phase in range(1, phase_count + 1)):
                connected_buses.add(bus)
        return len(connected_buses) > 1

    def follow_controls(self) -> None:
        """Read again the elements that a control can change. One that has not changed keeps its `Primitive`."""
        for name in self._controlled:
            before = self._standing[name]
            self._reader.engine.Circuit.SetActiveElement(name)
            self._read_active(name)
            if (self._standing[name].siemens == before.siemens).all():
                self._standing[name] = before

    def open_names(self) -> list[str]:
        """Return the elements that join nothing: those with a loose end, then the opened, then the disabled."""
        opened = [name for name, is_open in self._opened.items() if is_open and name not in self._loose_ties]
        return [*self._loose_ties, *opened, *self._disabled]

    def _joins_only_neutrals(self, name: str, is_phase: Bools) -> bool:
        """Return whether a line has all its phases open, though OpenDSS counts its closed neutral as a phase too."""
        if class_of(name) != "line" or not self._has_an_open_conductor(name):
            return False
        primitive = self._standing[name]
        start, end = primitive.conductor_ends.T
        carries_a_phase = is_phase[start] & is_phase[end]
        return bool(carries_a_phase.any() and not carries_a_phase[primitive.closed_conductors].any())

    def elements(self, branch_names: Collection[str], is_phase: Bools) -> PassiveElements:
        """Sort the ties from the elements in service, as last read. Only the elements in `branch_names` can be ties.

        `is_phase` (nodes + 1,) marks the phase nodes, and ends with an entry for GROUND.
        """
        open_names = self.open_names() + [name for name in self._standing if self._joins_only_neutrals(name, is_phase)]
        ties = {name: self.when_closed[name] for name in open_names if name in branch_names}
        return PassiveElements(
            closed={name: primitive for name, primitive in self._standing.items() if name not in ties},
            ties=ties,
            stubs={name: self._standing[name] for name in ties if name in self._standing},
        )
