"""What an event leaves behind, as far as the study alone decides it: everything that comes before any learning.

The event's switching splits the feeder into islands. Each gets its new equilibrium, the check of its steady state
against the limits, and the state in which the event leaves it. `contingency.screen` goes on to seek certificates for
these islands, and `screener verify` compares them with a table's. So a check that is added here is made by both.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from screener.arrays import Floats
from screener.dynamics.controls import Plant, held_plant
from screener.dynamics.equilibrium import find_equilibrium
from screener.grid.contingencies import Contingency
from screener.grid.microgrid import Setpoint
from screener.grid.operating_point import OperatingPoint
from screener.grid.reduction import Island
from screener.grid.topology import Topology, unsupplied_kw
from screener.screening.families import Family
from screener.screening.faults import clearing_times, fault_on
from screener.screening.steady import SteadyState, steady_state
from screener.screening.verdict import PostEventIsland
from screener.study.study import Study

_LOAD_DECIMALS = 6  # of the lost load in kW; rounding removes the noise of subtracting two sums


@dataclass(frozen=True, eq=False)
class SuppliedIsland:
    """A part of the switched feeder that has a source."""

    family: Family  # names its microgrids, of which it has none if only a grid feeds it
    steady: SteadyState | None = None  # None if no equilibrium was found
    dynamics: PostEventIsland | None = None  # None if it has no microgrid, or no equilibrium
    pre_event: Floats | None = None  # with `dynamics`: its measurement before the event
    # If it has a microgrid: its equations after the event. Without an equilibrium they have the pre-event set-points.
    plant: Plant | None = None

    @property
    def microgrids(self) -> tuple[str, ...]:
        """The names of its microgrids."""
        return self.family.microgrids


@dataclass(frozen=True, eq=False)
class Aftermath:
    """An event with its islands and its lost load."""

    event: Contingency
    islands: tuple[SuppliedIsland, ...]
    times_s: Floats  # the clearing times that are examined; a single zero for an event without a fault
    load_lost_kw: float
    # (k, 3, microgrids): every microgrid's angle, ω and magnitude at the examined times up to the end of the event
    until_event_ends: Floats

    @property
    def microgrid_islands(self) -> list[SuppliedIsland]:
        """The islands that hold a microgrid, which are those that a table stores."""
        return [island for island in self.islands if island.microgrids]

    @property
    def steady_states(self) -> list[SteadyState]:
        """The steady state of each island that has one, even if only a grid feeds it."""
        return [island.steady for island in self.islands if island.steady is not None]


class _EventEnd(NamedTuple):
    """Where all the microgrids are as the event ends. A fault has a row for each clearing time that is examined."""

    times_s: Floats  # (rows,); a single zero for an event without a fault
    measurements: Floats  # (rows, 3, microgrids): angle, ω and magnitude
    actual_row: int  # the row for the clearing time that the study gives


def _event_end(point: OperatingPoint, event: Contingency) -> _EventEnd:
    """Follow a fault through time. Any other event is instant, and leaves the microgrids where they were."""
    if event.fault is not None:
        times_s = clearing_times(event.fault)
        actual_row = int(np.searchsorted(times_s, event.fault.clearing_time_s))
        return _EventEnd(times_s, fault_on(point, event.fault, times_s), actual_row)
    count = len(point.microgrids)
    pre_event = [point.flow.angle_rad[:count], np.zeros(count), point.flow.voltage_pu[:count]]
    return _EventEnd(np.zeros(1), np.array([pre_event]), actual_row=0)


def _supplied_island(
    study: Study, event: Contingency, topology: Topology, island: Island, event_end: _EventEnd
) -> SuppliedIsland:
    """Find the equilibrium, the steady state and the post-event state of one island of the reduced network."""
    point = study.points[event.scenario]
    family = Family.of(point, event, island.terminals)
    if not family.microgrids:  # it has no dynamics, so only its steady state can be at fault
        return SuppliedIsland(family, steady_state(point, island, topology.supplied, None, study.limits))

    # An empty `Setpoint` changes nothing, and `held_plant` is the island with its pre-event set-points.
    setpoints = [event.setpoints.get(name, Setpoint()) for name in family.microgrids]
    plant = held_plant(point, island.terminals, island.admittance)
    model = find_equilibrium(family.microgrids, plant, setpoints)
    if model is None:
        return SuppliedIsland(family, plant=plant)

    steady = steady_state(point, island, topology.supplied, model, study.limits)
    members = [index for index in island.terminals if index < len(point.microgrids)]  # the others are grids
    # Each row becomes one measurement of the island: all its angles, then all its ω, then all its magnitudes.
    measurements = event_end.measurements[:, :, members].reshape(len(event_end.times_s), -1)
    dynamics = PostEventIsland(model, model.deviation(measurements), event_end.actual_row, steady.violations)
    pre_event = measurements[0]  # the first row is at time zero
    return SuppliedIsland(family, steady, dynamics, pre_event, model.plant)


def _load_lost_kw(point: OperatingPoint, event: Contingency, topology: Topology) -> float:
    """The load that the event leaves without a source, beyond any that had none before."""
    islanded = [microgrid for microgrid in point.microgrids if microgrid.name in event.island]
    increase_kw = unsupplied_kw(topology, islanded) - unsupplied_kw(point.wiring.intact)
    return max(round(increase_kw, _LOAD_DECIMALS), 0.0)


def aftermath_of(study: Study, event: Contingency) -> Aftermath:
    """Apply an event to the feeder, reduce that to its sources, and work out each of its islands."""
    point = study.points[event.scenario]
    topology = point.wiring.switch(event)
    event_end = _event_end(point, event)
    reduced_islands = point.reducer.reduce(topology).islands
    return Aftermath(
        event=event,
        islands=tuple(_supplied_island(study, event, topology, island, event_end) for island in reduced_islands),
        times_s=event_end.times_s,
        load_lost_kw=_load_lost_kw(point, event, topology),
        until_event_ends=event_end.measurements[: event_end.actual_row + 1],
    )
