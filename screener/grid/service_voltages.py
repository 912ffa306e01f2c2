"""The voltages to which a study's limits apply: those of the network's services, over their nominal values.

A service is a pair of nodes between which loads are, or could be, connected; see `network.Services`.
"""

from typing import NamedTuple

import numpy as np

from screener.arrays import Bools, Complexes, Floats, Ints
from screener.errors import named_buses
from screener.grid.network import GROUND, Network, Services
from screener.grid.operating_point import OperatingPoint

_FLOATING_PU = 0.5  # see `phases_to_earth`
# Before any event, a voltage outside this range points to a mistake in the feeder file rather than to a weak feeder.
_LOWEST_PLAUSIBLE_PU = 0.7
_HIGHEST_PLAUSIBLE_PU = 1.3


class ServiceVoltages(NamedTuple):
    """The voltages of the services that have supply."""

    magnitudes_pu: Floats  # (services,): each over its own nominal voltage
    buses: Ints  # (services,): the index of each one's bus


def service_voltages(network: Network, voltages_pu: Complexes, supplied: Bools) -> ServiceVoltages:
    """Return the voltages of the services whose lines are all `supplied` (nodes,). Neutrals and earth need no supply.

    `voltages_pu` (nodes + 1,) has each node's voltage, and a last zero for GROUND, whose index is -1.
    """
    services = network.services
    is_available = np.append(supplied | ~network.is_phase, True)
    is_live = is_available[services.nodes].all(axis=1)
    lines, others = services.nodes[is_live].T
    magnitudes_pu = np.abs(voltages_pu[lines] - voltages_pu[others]) / services.nominal_pu[is_live]
    return ServiceVoltages(magnitudes_pu, network.node_bus[lines])


def pre_event_voltages(point: OperatingPoint) -> ServiceVoltages:
    """Return the voltages of all the services that have supply before any event."""
    return service_voltages(point.network, point.voltages_pu, point.wiring.intact.supplied)


def implausible_voltage_notes(point: OperatingPoint) -> list[str]:
    """Return the note, if one is needed, on buses whose pre-event voltage is too far off for their base to be right."""
    voltages = pre_event_voltages(point)
    magnitudes_pu = voltages.magnitudes_pu
    implausible = np.flatnonzero((magnitudes_pu < _LOWEST_PLAUSIBLE_PU) | (magnitudes_pu > _HIGHEST_PLAUSIBLE_PU))
    if len(implausible) == 0:
        return []
    worst_first = implausible[np.argsort(-np.abs(magnitudes_pu[implausible] - 1), kind="stable")]
    names = [point.network.buses[bus] for bus in voltages.buses[worst_first]]
    return [
        f"before any event the voltage is as far off as {magnitudes_pu[worst_first[0]]:.3f} pu, at "
        f"{named_buses(names)}; check the nominal voltages there, and the transformers' ratings and connections"
    ]


def phases_to_earth(point: OperatingPoint) -> Services:
    """Return the services by which tables of rules 1 were judged, for `verify`: each phase to earth, on its bus's base.

    A supplied phase below half its base before the event was taken to be earthed or floating, and was left out.
    """
    had_voltage = np.abs(point.voltages_pu[:GROUND]) > _FLOATING_PU
    was_unsupplied = ~point.wiring.intact.supplied
    return Services.to_earth(np.flatnonzero(point.network.is_phase & (had_voltage | was_unsupplied)))
