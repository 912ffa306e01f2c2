"""Checking an island's steady state after an event against the study's limits on loading, frequency and voltage.

`contingency.screen` calls this for every island with a source. A broken limit turns `secure` into `violation`. The
comparisons are written so that a value that is not a number counts as a broken limit.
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
from screener.results.record import HELD_AT_CURRENT_LIMIT

_MOST_NAMED_OVERLOADS = 3  # any more are only counted


@dataclass(frozen=True)
class SteadyState:
    """The extremes of an island's steady state, and the limits that it breaks. NaN stands for what it does not have."""

    loading: float  # the highest share of its rating that any microgrid carries
    voltage_min_pu: float
    voltage_max_pu: float
    frequency_offset_hz: float
    violations: tuple[str, ...]  # in words
    overloaded: str  # the name of the most overloaded microgrid; empty if none is overloaded


class _VoltageCheck(NamedTuple):
    """The range of an island's voltages, and the limits that it breaks, in words."""

    lowest_pu: float
    highest_pu: float
    violations: list[str]


def _loadings(point: OperatingPoint, island: Island, model: Model) -> dict[str, float]:
    """The apparent power over the rating, by name, of each of the island's microgrids that has a rating."""
    loadings = {}
    # The model's microgrids are the island's first terminals, and `power_pu` is each one's P + jQ at the equilibrium.
    for position in range(len(model.microgrids)):
        microgrid = point.microgrids[island.terminals[position]]
        if microgrid.rating_pu:
            loadings[microgrid.name] = float(abs(model.power_pu[position])) / microgrid.rating_pu
    return loadings


def _overloads(loadings: dict[str, float], limit: float) -> list[str]:
    """Sentences on the microgrids whose loading is beyond the limit, the worst first."""
    overloaded = [name for name, loading in loadings.items() if not loading <= limit]
    overloaded.sort(key=lambda name: -loadings[name])
    sentences = [f"{name} carries {loadings[name]:.0%} of its rating" for name in overloaded[:_MOST_NAMED_OVERLOADS]]
    if len(overloaded) > _MOST_NAMED_OVERLOADS:
        sentences.append(f"{len(overloaded) - _MOST_NAMED_OVERLOADS} more are overloaded")
    return sentences


def _held_at_current_limit(model: Model) -> list[str]:
    """The sentence, if one is needed, on the microgrids that the steady state holds at their current limits."""
    names = [name for name, is_held in zip(model.microgrids, model.at_current_limit, strict=True) if is_held]
    if not names:
        return []
    if len(names) == 1:
        return [f"{names[0]} is {HELD_AT_CURRENT_LIMIT}"]
    named = ", ".join(names[:_MOST_NAMED_OVERLOADS])
    if len(names) > _MOST_NAMED_OVERLOADS:
        named += f" and {len(names) - _MOST_NAMED_OVERLOADS} more"
    return [f"{named} are {HELD_AT_CURRENT_LIMIT}"]


def _check_voltages(
    point: OperatingPoint, island: Island, supplied: Bools, source_phasors: Complexes, limits: Limits
) -> _VoltageCheck:
    """Compute the island's voltages from those of its sources, and name the buses at which they break a limit."""
    network = point.network
    node_voltages_pu = np.zeros(network.size + 1, complex)  # the last entry is for GROUND
    # `transfer` (island's nodes, its terminals) gives the nodes' voltages from the terminals' phasors.
    node_voltages_pu[island.nodes] = island.transfer @ source_phasors
    supplied_in_island = np.zeros(network.size, bool)
    supplied_in_island[island.nodes] = supplied[island.nodes]
    voltages_pu, bus_of_voltage = service_voltages(network, node_voltages_pu, supplied_in_island)
    if not len(voltages_pu):
        return _VoltageCheck(math.nan, math.nan, [])
    lowest_pu = float(voltages_pu.min())
    highest_pu = float(voltages_pu.max())
    violations = []
    if not lowest_pu >= limits.voltage_min_pu:
        bus = network.buses[bus_of_voltage[voltages_pu.argmin()]]
        violations.append(f"the voltage at bus {bus} falls to {lowest_pu:.3f} pu")
    if not highest_pu <= limits.voltage_max_pu:
        bus = network.buses[bus_of_voltage[voltages_pu.argmax()]]
        violations.append(f"the voltage at bus {bus} rises to {highest_pu:.3f} pu")
    return _VoltageCheck(lowest_pu, highest_pu, violations)


def steady_state(
    point: OperatingPoint, island: Island, supplied: Bools, model: Model | None, limits: Limits
) -> SteadyState:
    """Check an island at its model's equilibrium. An island that only the grid feeds has no model.

    `point` is the pre-event operating point, and `supplied` says which of the feeder's nodes have a source afterwards.
    """
    if model is None:
        source_phasors = point.flow.phasors[list(island.terminals)]
        offset_hz = 0.0
        loadings = {}
        violations = []
    else:
        source_phasors = model.effective_voltage_pu
        offset_hz = model.omega_rad_s / (2 * np.pi)
        loadings = _loadings(point, island, model)
        violations = _held_at_current_limit(model)

    violations += _overloads(loadings, limits.loading)
    if not abs(offset_hz) <= limits.frequency_offset_hz:
        violations.append(f"the frequency settles {offset_hz:+.2f} Hz off nominal")
    voltages = _check_voltages(point, island, supplied, source_phasors, limits)
    violations.extend(voltages.violations)

    highest_loading = max(loadings.values(), default=math.nan)
    overloaded = ""
    if highest_loading > limits.loading:
        overloaded = max(loadings, key=lambda name: loadings[name])
    return SteadyState(
        loading=highest_loading,
        voltage_min_pu=voltages.lowest_pu,
        voltage_max_pu=voltages.highest_pu,
        frequency_offset_hz=offset_hz,
        violations=tuple(violations),
        overloaded=overloaded,
    )
