"""Checking an island's steady state after an event against the study's limits on loading, frequency and voltage.

`settled` calls this for every island with a source. A broken limit turns `secure` into `violation`. The comparisons are
written so that a value that is not a number counts as a broken limit.
"""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from screener.arrays import Bools, Complexes
from screener.dynamics.model import Model
from screener.grid.limits import Limits
from screener.grid.operating_point import OperatingPoint
from screener.grid.reduction import Island
from screener.grid.service_voltages import service_voltages
from screener.results.record import HELD_AT_CURRENT_LIMIT, Cause
from screener.screening.limit_use import MOST_NAMED, LimitUse, share_of
from screener.text import first_few


class Extreme(NamedTuple):
    """The worst value of a quantity, and the name of the microgrid, bus or branch that has it."""

    value: float = math.nan  # NaN if nothing has that quantity
    place: str = ""


@dataclass(frozen=True)
class SteadyState:
    """The extremes of an island's steady state, and how near they are to the limits."""

    loading: Extreme  # the highest share of its rating that any microgrid carries
    voltage_min_pu: Extreme
    voltage_max_pu: Extreme
    frequency_offset_hz: float
    uses: tuple[LimitUse, ...]


def _loadings(point: OperatingPoint, island: Island, model: Model) -> dict[str, float]:
    """The apparent power over the rating, by name, of each of the island's microgrids that has a rating."""
    loadings = {}
    # The model's microgrids are the island's first terminals, and `power_pu` is each one's P + jQ at the equilibrium.
    for position in range(len(model.microgrids)):
        microgrid = point.microgrids[island.terminals[position]]
        if microgrid.rating_pu:
            loadings[microgrid.name] = float(abs(model.power_pu[position])) / microgrid.rating_pu
    return loadings


def _loading_use(name: str, loading: float, limits: Limits) -> LimitUse:
    """Compare one microgrid's loading with the limit."""
    words = f"{name} carries {loading:.0%} of its rating"
    return LimitUse(Cause.LOADING, name, share_of(loading, limits.loading), not loading <= limits.loading, words)


def _current_limit_uses(model: Model) -> list[LimitUse]:
    """The one entry, if it is needed, on the microgrids that the steady state holds at their current limits."""
    names = [name for name, is_held in zip(model.microgrids, model.at_current_limit, strict=True) if is_held]
    if not names:
        return []
    named = first_few(names, MOST_NAMED)
    verb = "is" if len(names) == 1 else "are"
    words = f"{named} {verb} {HELD_AT_CURRENT_LIMIT}"
    return [LimitUse(Cause.CURRENT_LIMIT, names[0], share=1.0, is_broken=True, words=words)]


def _frequency_use(name: str, offset_hz: float, limits: Limits) -> LimitUse:
    """Compare the frequency of the island of the microgrid `name` with the limit."""
    return LimitUse(
        cause=Cause.FREQUENCY_HIGH if offset_hz > 0 else Cause.FREQUENCY_LOW,
        place=name,
        share=share_of(abs(offset_hz), limits.frequency_offset_hz),
        is_broken=not abs(offset_hz) <= limits.frequency_offset_hz,
        words=f"the frequency settles {offset_hz:+.2f} Hz off nominal",
    )


def _voltage_range(
    point: OperatingPoint, island: Island, supplied: Bools, voltages_pu: Complexes
) -> tuple[Extreme, Extreme]:
    """The lowest and the highest voltage of the island's supplied services, from those of its nodes."""
    network = point.network
    node_voltages_pu = np.zeros(network.size + 1, complex)  # the last entry is for GROUND
    node_voltages_pu[island.nodes] = voltages_pu
    supplied_in_island = np.zeros(network.size, bool)
    supplied_in_island[island.nodes] = supplied[island.nodes]
    magnitudes_pu, buses = service_voltages(network, node_voltages_pu, supplied_in_island)
    if not len(magnitudes_pu):
        return Extreme(), Extreme()
    lowest = Extreme(float(magnitudes_pu.min()), network.buses[buses[magnitudes_pu.argmin()]])
    highest = Extreme(float(magnitudes_pu.max()), network.buses[buses[magnitudes_pu.argmax()]])
    return lowest, highest


def _voltage_uses(lowest: Extreme, highest: Extreme, limits: Limits) -> list[LimitUse]:
    """Compare a range of voltages with the limits. Shares are counted from 1 pu, if that lies between the limits."""
    if not lowest.place:
        return []
    middle_pu = 1.0
    if not limits.voltage_min_pu < middle_pu < limits.voltage_max_pu:
        middle_pu = (limits.voltage_min_pu + limits.voltage_max_pu) / 2
    too_low = LimitUse(
        cause=Cause.VOLTAGE_LOW,
        place=lowest.place,
        share=share_of(middle_pu - lowest.value, middle_pu - limits.voltage_min_pu),
        is_broken=not lowest.value >= limits.voltage_min_pu,
        words=f"the voltage at bus {lowest.place} falls to {lowest.value:.3f} pu",
    )
    too_high = LimitUse(
        cause=Cause.VOLTAGE_HIGH,
        place=highest.place,
        share=share_of(highest.value - middle_pu, limits.voltage_max_pu - middle_pu),
        is_broken=not highest.value <= limits.voltage_max_pu,
        words=f"the voltage at bus {highest.place} rises to {highest.value:.3f} pu",
    )
    return [too_low, too_high]


def node_voltages(point: OperatingPoint, island: Island, model: Model | None) -> Complexes:
    """The voltages of an island's nodes at its model's equilibrium. An island that only grids feed has no model."""
    if model is None:
        return np.asarray(island.transfer @ point.flow.phasors[list(island.terminals)])
    return np.asarray(island.transfer @ model.effective_voltage_pu)


def steady_state(
    point: OperatingPoint, island: Island, supplied: Bools, model: Model | None, limits: Limits
) -> SteadyState:
    """Check an island at its model's equilibrium. An island that only grids feed has no model.

    `point` is the pre-event operating point, and `supplied` says which of the feeder's nodes have a source afterwards.
    """
    offset_hz = 0.0
    highest_loading = Extreme()
    uses = []
    if model is not None:
        offset_hz = model.omega_rad_s / (2 * np.pi)
        loadings = _loadings(point, island, model)
        highest_loading = max((Extreme(loading, name) for name, loading in loadings.items()), default=Extreme())
        uses += _current_limit_uses(model)
        uses += [_loading_use(name, loading, limits) for name, loading in loadings.items()]
        uses.append(_frequency_use(model.microgrids[0], offset_hz, limits))
    lowest, highest = _voltage_range(point, island, supplied, node_voltages(point, island, model))
    uses += _voltage_uses(lowest, highest, limits)
    return SteadyState(highest_loading, lowest, highest, offset_hz, tuple(uses))
