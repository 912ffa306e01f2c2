"""Choosing the voltage base of each bus of an OpenDSS circuit, for `circuit.Circuit` to convert it to per unit.

OpenDSS chooses a bus's base from its voltage at no load. For a dead bus, such as one behind an open tie, that is only
a guess. So a dead bus takes the base of the live buses in its voltage zone: the buses that lines join to it, open or
closed, with no transformer between.
"""

from collections.abc import Iterable, Mapping

import numpy as np

from screener.arrays import Bools, Floats, Ints
from screener.errors import InputError
from screener.feeders.opendss.elements import ElementReader, Primitive
from screener.feeders.opendss.passive import PassiveElements
from screener.grid.graph import chain, components


def _label_connected_buses(bus_index: Mapping[str, int], elements: Iterable[Primitive]) -> Ints:
    """Return a label for each bus, which is equal for buses that these elements join."""
    bus_pairs = []
    for element in elements:
        bus_pairs.append(chain([bus_index[bus] for bus in element.buses]))
    return components(len(bus_index), bus_pairs)


def _live_buses(bus_index: Mapping[str, int], passive: PassiveElements, sources: Iterable[Primitive]) -> Bools:
    """Return, for each bus, whether closed branches join it to a source."""
    island_of_bus = _label_connected_buses(bus_index, passive.closed.values())
    islands_with_a_source = [island_of_bus[bus_index[source.buses[0]]] for source in sources]
    return np.isin(island_of_bus, islands_with_a_source)


def _engine_base_volts(reader: ElementReader) -> Floats:
    """Return OpenDSS's own line-to-neutral base for each bus, or zero where it has none."""
    engine = reader.engine
    base_volts = np.zeros(len(reader.bus_index))
    for bus in engine.Circuit.AllBusNames():
        engine.Circuit.SetActiveBus(bus)
        base_volts[reader.bus_index[bus]] = 1e3 * engine.Bus.kVBase()
    return base_volts


def bus_base_volts(reader: ElementReader, passive: PassiveElements, sources: Iterable[Primitive]) -> dict[str, float]:
    """Return the line-to-neutral voltage base of each bus, by name. A bus for which none is found is bad input."""
    # `passive.closed` has the elements in service, and `passive.ties` the open branches, each by its `class.name`.
    lines = [element for name, element in (passive.closed | passive.ties).items() if name.startswith("line.")]
    zone_of_bus = _label_connected_buses(reader.bus_index, lines)
    engine_volts = _engine_base_volts(reader)
    is_trusted = _live_buses(reader.bus_index, passive, sources) & (engine_volts > 0)
    # If the trusted buses of a zone differ in their bases, the last one's is taken.
    volts_of_zone = dict(zip(zone_of_bus[is_trusted], engine_volts[is_trusted], strict=True))

    base_volts = {}
    for bus, index in reader.bus_index.items():
        volts = engine_volts[index]
        if not is_trusted[index] and zone_of_bus[index] in volts_of_zone:
            volts = volts_of_zone[zone_of_bus[index]]
        if not volts > 0:
            raise InputError(f"bus {bus} has no voltage base; end the model with CalcVoltageBases")
        base_volts[bus] = volts
    return base_volts
