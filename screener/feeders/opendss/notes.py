"""Telling the user what became of the parts of an OpenDSS model, and which of its load has no supply.

`OpenDssFeeder` collects these sentences as its notes, which `screener inspect` prints.
"""

from collections import Counter
from collections.abc import Collection, Sequence

import numpy as np

from screener.errors import list_names, named_buses
from screener.feeders.feeder import generation_note
from screener.feeders.opendss.elements import activate_each_enabled, class_of, element_names
from screener.feeders.opendss.engine import Engine
from screener.feeders.opendss.loads import Device
from screener.feeders.opendss.supported_classes import CONTROL_CLASSES, MODELLED_CLASSES
from screener.grid.operating_point import OperatingPoint
from screener.grid.topology import loads_without_supply


def _list_counts(counts: Counter[str]) -> str:
    """Return text such as "plot (1), show (3)". Names with a count of zero are left out."""
    return ", ".join(f"{name} ({count})" for name, count in counts.items() if count > 0)


def script_notes(skipped: Counter[str], mode: str) -> list[str]:
    """Return the notes on the commands and options that were passed over, and on the mode that the script ends in."""
    notes = []
    if skipped.total() > 0:
        notes.append(f"these do not define the circuit, and are passed over: {_list_counts(skipped)}")
    if mode:
        notes.append(f"the model ends in mode={mode}, but is solved as a snapshot, to which no load shape applies")
    return notes


def _generated_kw(engine: Engine, units: Sequence[Device]) -> float:
    """Return the active power that these devices inject in the engine's last solution."""
    total_kw = 0.0
    for unit in units:
        engine.Circuit.SetActiveElement(unit.name)
        drawn_kw = engine.CktElement.Powers()[::2]  # the engine lists kW and kvar in turn, for each conductor
        total_kw -= sum(drawn_kw)
    return total_kw


def circuit_notes(engine: Engine, devices: Sequence[Device], tie_names: Collection[str]) -> list[str]:
    """Return the notes on generation, controls and disabled elements. The engine must have solved its circuit.

    `devices` are the loads and generating units. `tie_names` are the open branches, which are kept even if disabled.
    """
    notes = []
    generating_units = [device for device in devices if not device.name.lower().startswith("load.")]
    if generating_units:
        notes.append(generation_note(len(generating_units), _generated_kw(engine, generating_units)))

    controls = Counter(class_of(name) for name in activate_each_enabled(engine, CONTROL_CLASSES))
    if controls:
        notes.append(f"controls act in the pre-event power flow only: {_list_counts(controls)}")

    disabled = set(element_names(engine, MODELLED_CLASSES)) - set(activate_each_enabled(engine, MODELLED_CLASSES))
    left_out = sorted(disabled.difference(tie_names))
    if left_out:
        notes.append(f"{len(left_out)} disabled elements are left out, such as {', '.join(left_out[:3])}")
    return notes


def circuit_warnings(engine: Engine, open_devices: Sequence[Device], phases_represented: int) -> list[str]:
    """Return the notes on the loads and generators whose own terminals are open.

    `open_devices` are left out of the network. Each phase in the model stands for `phases_represented` real ones.
    """
    notes = []
    open_loads = [device for device in open_devices if device.nominal_kw > 0]
    if open_loads:
        total_kw = phases_represented * sum(load.nominal_kw * len(load.phase_conductors) for load in open_loads)
        buses = []
        for load in open_loads:
            engine.Circuit.SetActiveElement(load.name)
            buses.append(engine.CktElement.BusNames()[0].partition(".")[0].lower())
        notes.append(
            f"{total_kw:,.0f} kW of load at {named_buses(buses)} is open at its own terminals, and is left out: "
            f"{list_names([load.name.lower() for load in open_loads])}"
        )
    running = [name for name in activate_each_enabled(engine, ("generator",)) if engine.CktElement.IsOpen(1, 0)]
    if running:
        notes.append(f"OpenDSS keeps an open generator running; to take it out, disable it: {list_names(running)}")
    return notes


def supply_warnings(point: OperatingPoint, switched_by_controls: Sequence[str]) -> list[str]:
    """Return the note, if one is needed, on the load that has no supply before any event."""
    network = point.network
    loads = network.loads
    lost = loads_without_supply(network, point.wiring.intact.supplied) & (loads.nominal_kw > 0)
    if not lost.any():
        return []
    lost_kw = np.bincount(network.node_bus[loads.nodes[lost].max(axis=1)], weights=loads.nominal_kw[lost])
    largest_first = np.argsort(-lost_kw, kind="stable")[: np.count_nonzero(lost_kw)]
    buses = named_buses([network.buses[bus] for bus in largest_first])
    note = f"{lost_kw.sum():,.0f} kW of load is unsupplied before any event, at {buses}"
    if switched_by_controls:
        note += f"; controls switch {list_names(switched_by_controls)} in the power flow"
    return [note]
