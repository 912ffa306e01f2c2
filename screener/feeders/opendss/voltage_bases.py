"""Choosing the voltage base of each bus of an OpenDSS circuit, for `circuit.Circuit` to convert it to per unit.

OpenDSS gives each bus the nearest base in the model's list `VoltageBases`, however far off that is, and only guesses
for a dead bus. A wrong base would hide a low voltage, or invent a high one. So each voltage zone (the buses that lines
and regulators join, open or closed) gets one base. That is OpenDSS's if the zone's nameplates bear it out, and
otherwise the rating of its largest transformer or source. All bases here are from line to neutral.
"""

from collections import Counter, defaultdict
from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np

from screener.arrays import Floats
from screener.errors import InputError, named_buses
from screener.feeders.opendss.elements import ElementReader
from screener.feeders.opendss.nameplates import Nameplates, RatedPhase
from screener.feeders.opendss.services import NominalVoltages

# How far a base may be from a nameplate that bears it out. A 420 V winding may feed a 400 V service, but 12.47 kV is
# not a base for 13.2 kV. Where no load is connected, a winding may be as far off as 433 V is from 400 V.
_TOLERANCE = 0.051
_TOLERANCE_WITHOUT_LOADS = 0.1
_MISRATED_LOAD_RATIO = 1.25  # a load whose rating is off its service's by this factor is named


class _Rating(NamedTuple):
    """The base that one nameplate calls for."""

    base_volts: float
    kva: float


class VoltageBases(NamedTuple):
    """The line-to-neutral voltage base of each bus by its name, and notes for the user on any that were corrected."""

    volts: dict[str, float]
    notes: list[str]


def _engine_base_volts(reader: ElementReader) -> Floats:
    """Return OpenDSS's own base for each bus, or zero where it has none."""
    engine = reader.engine
    base_volts = np.zeros(len(reader.bus_index))
    for bus in engine.Circuit.AllBusNames():
        engine.Circuit.SetActiveBus(bus)
        base_volts[reader.bus_index[bus]] = 1e3 * engine.Bus.kVBase()
    return base_volts


def _ratings_by_zone(
    nameplates: Nameplates, nominal: NominalVoltages, phases: Iterable[RatedPhase]
) -> dict[int, list[_Rating]]:
    """Return the bases that these rated phases call for, by their voltage zone."""
    ratings = defaultdict(list)
    for phase in phases:
        ratings[nameplates.zone_of(phase)].append(_Rating(phase.volts / nominal.between(*phase.nodes), phase.kva))
    return ratings


def _zone_base(engine_volts: Sequence[float], supplies: Sequence[_Rating], devices: Sequence[_Rating]) -> float:
    """Return a zone's base, or zero if nothing gives one.

    `engine_volts` are OpenDSS's bases for its buses, `supplies` the ratings of its windings and sources, and `devices`
    those of its loads and generators. A few loads often have a wrong rating, so only their median counts.
    """
    listed = [volts for volts, _ in Counter(engine_volts).most_common() if volts > 0]
    rated = [rating.base_volts for rating in sorted(supplies, key=lambda rating: -rating.kva)]
    tolerance = _TOLERANCE_WITHOUT_LOADS
    if devices:
        rated.append(float(np.quantile([rating.base_volts for rating in devices], 0.5, method="lower")))
        tolerance = _TOLERANCE
    for volts in listed:
        if any(abs(rated_volts / volts - 1) <= tolerance for rated_volts in rated):
            return volts
    return next(iter([*rated, *listed]), 0.0)


def _misrated_load_notes(
    nameplates: Nameplates, nominal: NominalVoltages, buses: Sequence[str], base_volts: Floats
) -> list[str]:
    """Return the note, if one is needed, on loads whose rated voltage is not that of their service."""
    misrated: dict[str, None] = {}  # an ordered set of buses
    for phase in nameplates.devices:
        bus = nameplates.node_bus[phase.nodes[0]]
        ratio = phase.volts / (base_volts[bus] * nominal.between(*phase.nodes))
        if not 1 / _MISRATED_LOAD_RATIO < ratio < _MISRATED_LOAD_RATIO:
            misrated[buses[bus]] = None
    if not misrated:
        return []
    where = named_buses(list(misrated))
    return [
        f"at {where}, the kV of a load or generator is far from the nominal voltage between its nodes, so OpenDSS does "
        "not give it its stated power"
    ]


def bus_base_volts(reader: ElementReader, nameplates: Nameplates) -> VoltageBases:
    """Choose the base of every bus, and note those that are not OpenDSS's. A bus without any is bad input."""
    buses = list(reader.bus_index)
    nominal = NominalVoltages(nameplates)
    supplies = _ratings_by_zone(nameplates, nominal, [*nameplates.sources, *nameplates.windings])
    devices = _ratings_by_zone(nameplates, nominal, nameplates.devices)
    engine_volts = _engine_base_volts(reader)
    buses_of_zone = defaultdict(list)
    for bus, zone in enumerate(nameplates.zone_of_bus.tolist()):
        buses_of_zone[zone].append(bus)

    base_volts = np.zeros(len(buses))
    # The buses that none of OpenDSS's bases fits, by the base that they get.
    corrected: dict[float, list[str]] = defaultdict(list)
    for zone, members in buses_of_zone.items():
        listed = engine_volts[members].tolist()
        volts = _zone_base(listed, supplies.get(zone, ()), devices.get(zone, ()))
        if not volts > 0:
            raise InputError(f"bus {buses[members[0]]} has no voltage base; end the model with CalcVoltageBases")
        base_volts[members] = volts
        if volts not in listed:
            corrected[volts] += [buses[bus] for bus in members]

    notes = [
        f"the model gives no fitting voltage base for {named_buses(names)}; the ratings of transformers and "
        f"loads give {volts / 1e3:.4g} kV to neutral, which is {volts * np.sqrt(3) / 1e3:.4g} in Set VoltageBases"
        for volts, names in corrected.items()
    ]
    notes += _misrated_load_notes(nameplates, nominal, buses, base_volts)
    return VoltageBases(dict(zip(buses, base_volts.tolist(), strict=True)), notes)
