"""Reading the passive elements of an OpenDSS circuit, and finding the ties among them.

`circuit.Circuit` calls `read_passive_elements` once. A tie is a branch that is open before any event, and that a
contingency may close. Models write one in three ways: with its phases opened, disabled, or led to a dummy bus
`X_open` in place of the bus `X`. Each tie is read with the admittance that it has when closed.

A stub is a tie as it stands while open: it still draws charging current from the end that is connected.
The engine (the OpenDSS solver) answers questions about one element at a time, which is called the active element.
"""

from collections import Counter
from collections.abc import Mapping, Sequence
from typing import NamedTuple

from screener.feeders.opendss.elements import (
    ElementReader,
    OpenConductor,
    Primitive,
    activate_each_enabled,
    element_names,
    rebuild_matrices,
)
from screener.feeders.opendss.engine import Engine
from screener.feeders.opendss.supported_classes import DEVICE_CLASSES, PASSIVE_CLASSES

_DUMMY_BUS_SUFFIX = "_open"


class PassiveElements(NamedTuple):
    """The passive elements of a circuit, each by its name `class.name`."""

    closed: dict[str, Primitive]  # the branches and shunts that are in service
    ties: dict[str, Primitive]  # the open branches, as they are when closed
    stubs: dict[str, Primitive]  # the ties as they are while open; a disabled tie has no stub


def _ties_to_dummy_buses(reader: ElementReader, closed: Mapping[str, Primitive]) -> dict[str, Primitive]:
    """Find the elements that lead to a bus `X_open` which nothing else touches, and read each as if it led to `X`."""
    elements_at_bus: Counter[str] = Counter()
    for primitive in closed.values():
        elements_at_bus.update(set(primitive.buses))
    for _ in activate_each_enabled(reader.engine, DEVICE_CLASSES):
        elements_at_bus[reader.active_buses()[0]] += 1

    ties = {}
    for name, primitive in closed.items():
        intended_buses = tuple(
            bus.removesuffix(_DUMMY_BUS_SUFFIX) if elements_at_bus[bus] == 1 else bus for bus in primitive.buses
        )
        if intended_buses != primitive.buses and reader.has_buses(intended_buses) and len(set(intended_buses)) > 1:
            reader.engine.Circuit.SetActiveElement(name)
            ties[name] = reader.read_active(intended_buses)
    return ties


def _switch_ties(
    engine: Engine, disabled: Sequence[str], opened: Mapping[str, Sequence[OpenConductor]], *, closed: bool
) -> None:
    """Close the disabled and the opened ties in the engine, or put them back as the model has them."""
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
    rebuild_matrices(engine)


def read_passive_elements(reader: ElementReader) -> PassiveElements:
    """Read every passive element, and sort the ties from those in service. The engine's switches end as they began."""
    engine = reader.engine
    closed = {}
    stubs = {}
    disabled = []  # the names of the ties that are disabled
    opened = {}  # the open conductors of each tie that has all its phases open
    for name in element_names(engine, PASSIVE_CLASSES):
        engine.Circuit.SetActiveElement(name)
        if not engine.CktElement.Enabled():
            buses = reader.active_buses()
            if len(set(buses)) > 1 and reader.has_buses(buses):  # any other disabled element is left out
                disabled.append(name)
            continue
        primitive = reader.read_active()
        # An element's phases are its first conductors, and its neutrals follow.
        # `closed_conductors` has the positions, from 0, of those that are closed at both ends.
        has_a_closed_phase = (primitive.closed_conductors < engine.CktElement.NumPhases()).any()
        if primitive.is_series and not has_a_closed_phase:
            opened[name] = reader.active_open_conductors()
            stubs[name] = primitive
        else:
            closed[name] = primitive

    ties = _ties_to_dummy_buses(reader, closed)
    for name in ties:
        stubs[name] = closed.pop(name)

    # The engine gives a tie's closed admittance only while the tie is closed.
    _switch_ties(engine, disabled, opened, closed=True)
    for name in (*opened, *disabled):
        engine.Circuit.SetActiveElement(name)
        ties[name] = reader.read_active()
    _switch_ties(engine, disabled, opened, closed=False)
    return PassiveElements(closed=closed, ties=ties, stubs=stubs)
