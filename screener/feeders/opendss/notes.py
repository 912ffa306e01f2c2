"""Telling the user what became of the parts of an OpenDSS model that are neither branches nor loads.

`OpenDssFeeder` collects these sentences as its notes, which `screener inspect` prints.
"""

from collections import Counter
from collections.abc import Collection, Sequence

from screener.feeders.feeder import generation_note
from screener.feeders.opendss.elements import activate_each_enabled, class_of, element_names
from screener.feeders.opendss.engine import Engine
from screener.feeders.opendss.loads import Device
from screener.feeders.opendss.supported_classes import CONTROL_CLASSES, MODELLED_CLASSES


def _list_counts(counts: Counter[str]) -> str:
    """Return text such as "plot (1), show (3)". Names with a count of zero are left out."""
    return ", ".join(f"{name} ({count})" for name, count in counts.items() if count > 0)


def script_notes(skipped: Counter[str]) -> list[str]:
    """Return the note, if one is needed, on the commands and options of the script that were passed over."""
    if skipped.total() == 0:
        return []
    return [f"these do not define the circuit, and are passed over: {_list_counts(skipped)}"]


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
