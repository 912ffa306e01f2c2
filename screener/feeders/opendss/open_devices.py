"""Making OpenDSS solve loads, PV systems and storage units whose own conductors are open, for `circuit.Circuit`.

A script opens one with `Open Load.x`, and so can a switch control, fuse, relay or recloser. The engine (the OpenDSS
solver) then reports the device's full current, and goes on injecting a part that is left from an earlier solution.
So a device with all its phases open is disabled in the engine, and a load with some open is rewired to the same effect.
"""

from collections.abc import Collection
from itertools import count

from screener.errors import InputError
from screener.feeders.opendss.elements import ElementReader, activate_each_enabled, class_of
from screener.feeders.opendss.engine import Engine

_OPENING_CLASSES = ("load", "pvsystem", "storage")  # OpenDSS keeps a generator running whatever is open
_FIRST_LOOSE_NODE = 9001  # far above the node numbers that models use
_CONSTANT_IMPEDANCE_MODEL = 2


def _active_is_open(engine: Engine) -> bool:
    """Return whether all the phases of the active device are open."""
    element = engine.CktElement
    return all(element.IsOpen(1, phase) for phase in range(1, element.NumPhases() + 1))


class OpenDevices:
    """The devices that are open, or that a control in `switched` may open. Make this before the circuit is read.

    Attributes:
        names: The devices that were open when `follow_controls` last looked.
    """

    def __init__(self, engine: Engine, switched: Collection[str]) -> None:
        self._engine = engine
        self._reader = ElementReader(engine)
        self._loose_nodes = count(_FIRST_LOOSE_NODE)
        self._watched = []
        self.names: set[str] = set()
        for name in activate_each_enabled(engine, _OPENING_CLASSES):
            if name in switched:
                self._watched.append(name)
            elif self._reader.active_has_an_open_conductor():
                if class_of(name) == "load" and not _active_is_open(engine):
                    self._rewire_active_load(name)
                else:
                    self._watched.append(name)

    def _rewire_active_load(self, name: str) -> None:
        """Lead each open conductor to a node of its own. As in OpenDSS, the load is then a constant impedance."""
        (terminal,) = self._reader.active_node_names()
        numbers = [number for _, number in terminal]
        for opened in self._reader.active_open_conductors():
            numbers[opened.conductor - 1] = next(self._loose_nodes)
            self._engine.CktElement.Close(opened.terminal, opened.conductor)
        bus = ".".join([terminal[0][0], *map(str, numbers)])
        self._engine.Text.Command(f'edit "{name}" bus1="{bus}" model={_CONSTANT_IMPEDANCE_MODEL}')

    def follow_controls(self) -> None:
        """Disable each device that is now open, and enable each that has closed again."""
        for name in self._watched:
            self._engine.Circuit.SetActiveElement(name)
            is_open = _active_is_open(self._engine)
            if is_open != (name in self.names):
                self._engine.CktElement.Enabled(not is_open)
                self.names ^= {name}

    def refuse_partly_open(self) -> None:
        """Refuse a device that is left with only some of its conductors open."""
        for name in self._watched:
            self._engine.Circuit.SetActiveElement(name)
            if name not in self.names and self._reader.active_has_an_open_conductor():
                raise InputError(
                    f"{name} is open on only some of its phases, for which OpenDSS has no consistent solution; "
                    "put the switch or fuse on a line that leads to it"
                )
