"""The OpenDSS classes of circuit elements that a feeder may hold, grouped by what becomes of them.

`circuit.Circuit` reads each group in its own way, and first calls `refuse_unsupported_elements` for all the rest.
"""

from screener.errors import InputError
from screener.feeders.opendss.elements import activate_each_enabled, class_of
from screener.feeders.opendss.engine import Engine

TRANSFORMER_CLASSES = ("transformer", "autotrans")
# These become branches and shunts, with the admittance matrices that OpenDSS gives them.
PASSIVE_CLASSES = ("line", *TRANSFORMER_CLASSES, "reactor", "capacitor", "fault")
# These become constant admittances at their solved voltages.
DEVICE_CLASSES = ("load", "generator", "pvsystem", "storage")
# Everything that has a place in the network. A `vsource` becomes a grid source.
MODELLED_CLASSES = (*PASSIVE_CLASSES, *DEVICE_CLASSES, "vsource")
# These controls open and close the element that they name as `switchedobj`.
SWITCHING_CLASSES = ("swtcontrol", "relay", "recloser", "fuse")
# These act in OpenDSS during the pre-event power flow, and are not modelled after it.
CONTROL_CLASSES = (
    "regcontrol",
    "capcontrol",
    "invcontrol",
    "expcontrol",
    "storagecontroller",
    "gendispatcher",
    *SWITCHING_CLASSES,
)

_POSITIVE_SEQUENCE_MODEL = 1  # OpenDSS's code for `CktModel=Positive`


def refuse_unsupported_elements(engine: Engine) -> None:
    """Refuse a circuit that has an enabled element of any other class, such as a current source."""
    classes_in_circuit = {class_of(name.lower()) for name in engine.Circuit.AllElementNames()}
    unsupported_classes = classes_in_circuit - {*MODELLED_CLASSES, *CONTROL_CLASSES}
    name = next(activate_each_enabled(engine, unsupported_classes), None)
    if name is not None:
        raise InputError(f"{name} is of a class that cannot be modelled; disable it or replace it")


def phases_represented(engine: Engine) -> int:
    """Return how many phases each one in the model stands for: 3 in a positive-sequence model, and otherwise 1."""
    if engine.Settings.CktModel() != _POSITIVE_SEQUENCE_MODEL:
        return 1
    for name in activate_each_enabled(engine, (*PASSIVE_CLASSES, *DEVICE_CLASSES)):
        if engine.CktElement.NumPhases() > 1:
            raise InputError(
                f"{name} has {engine.CktElement.NumPhases()} phases, but with CktModel=Positive one phase stands for "
                "all three; give it phases=1 and a third of its power, or remove that option"
            )
    return 3
