"""The OpenDSS classes of circuit elements that a feeder may hold, grouped by what becomes of them.

`circuit.Circuit` reads each group in its own way, and first calls `refuse_unsupported_elements` for all the rest.
"""

from screener.errors import InputError
from screener.feeders.opendss.elements import activate_each_enabled, class_of
from screener.feeders.opendss.engine import Engine

# These become branches and shunts, with the admittance matrices that OpenDSS gives them.
PASSIVE_CLASSES = ("line", "transformer", "autotrans", "reactor", "capacitor", "fault")
# These become constant admittances at their solved voltages.
DEVICE_CLASSES = ("load", "generator", "pvsystem", "storage")
# Everything that has a place in the network. A `vsource` becomes a grid source.
MODELLED_CLASSES = (*PASSIVE_CLASSES, *DEVICE_CLASSES, "vsource")
# These act in OpenDSS during the pre-event power flow, and are not modelled after it.
CONTROL_CLASSES = (
    "regcontrol",
    "capcontrol",
    "swtcontrol",
    "invcontrol",
    "expcontrol",
    "storagecontroller",
    "gendispatcher",
    "relay",
    "recloser",
    "fuse",
)


def refuse_unsupported_elements(engine: Engine) -> None:
    """Refuse a circuit that has an enabled element of any other class, such as a current source."""
    classes_in_circuit = {class_of(name.lower()) for name in engine.Circuit.AllElementNames()}
    unsupported_classes = classes_in_circuit - {*MODELLED_CLASSES, *CONTROL_CLASSES}
    name = next(activate_each_enabled(engine, unsupported_classes), None)
    if name is not None:
        raise InputError(f"{name} is of a class that cannot be modelled; disable it or replace it")
