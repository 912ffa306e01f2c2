"""Screening one contingency. Workers call `screen` once for each, and store the record that it returns.

The event's switching splits the feeder into islands. For each, the steps are: find the new equilibrium, check its
steady state against the limits, and try to prove that the island gets there from the state in which the event leaves
it. The record depends only on the arguments, apart from the time that it took.
"""

import hashlib
import time
from collections.abc import Collection
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from screener.arrays import Floats
from screener.dynamics.controls import held_plant
from screener.dynamics.equilibrium import find_equilibrium
from screener.dynamics.model import ANGLE, Model
from screener.grid.contingencies import Contingency
from screener.grid.microgrid import Setpoint
from screener.grid.operating_point import OperatingPoint
from screener.grid.reduction import Island
from screener.grid.topology import Topology, unsupplied_kw
from screener.learn.effort import Effort
from screener.prove.smt.solver import Solver
from screener.results.record import IslandRecord, Record, Verdict
from screener.screening.baselines import certifier_for
from screener.screening.families import NOTHING_TO_REUSE, Family, ReusableCertificates
from screener.screening.faults import clearing_times, fault_on
from screener.screening.island import IslandFindings, PostEventIsland, screen_island
from screener.screening.row import ContingencyFindings, summary_row, with_clearing_times
from screener.screening.steady import steady_state
from screener.study.study import Study

_NOTABLE_SHIFT_RAD = 1.0  # `detail` names a microgrid whose angle settles farther than this from where it was
_LOAD_DECIMALS = 6  # of the lost load in kW; rounding removes the noise of subtracting two sums


class _EventEnd(NamedTuple):
    """Where all the microgrids are as the event ends. A fault has a row for each clearing time that is examined."""

    times_s: Floats  # (rows,); a single zero for an event without a fault
    measurements: Floats  # (rows, 3, microgrids): angle, ω and magnitude
    actual_row: int  # the row for the clearing time that the study gives


@dataclass(frozen=True, eq=False)
class _Screening:
    """What the islands of one contingency share. `screen` explains the fields that are its arguments."""

    study: Study
    event: Contingency
    effort: Effort
    borrowed: ReusableCertificates
    solver: Solver | None
    refused: Collection[str]
    point: OperatingPoint  # before the event
    topology: Topology  # after the event
    event_end: _EventEnd
    rng: np.random.Generator  # the islands draw from it in turn


def _event_end(point: OperatingPoint, event: Contingency) -> _EventEnd:
    """Follow a fault through time. Any other event is instant, and leaves the microgrids where they were."""
    if event.fault is not None:
        times_s = clearing_times(event.fault)
        actual_row = int(np.searchsorted(times_s, event.fault.clearing_time_s))
        return _EventEnd(times_s, fault_on(point, event.fault, times_s), actual_row)
    count = len(point.microgrids)
    pre_event = [point.flow.angle_rad[:count], np.zeros(count), point.flow.voltage_pu[:count]]
    return _EventEnd(np.zeros(1), np.array([pre_event]), actual_row=0)


def _generator_for(event: Contingency) -> np.random.Generator:
    """Random numbers that depend only on the contingency's id, and so not on which worker screens it, or when."""
    return np.random.default_rng(list(hashlib.sha256(event.id.encode()).digest()))


def _add_angle_shift(findings: ContingencyFindings, model: Model, pre_event: Floats) -> None:
    """Note how far an island's angles settle from its pre-event measurement, and name a microgrid that moves far."""
    # For each state, `layout.quantity` says which quantity it is, and `layout.owner` which microgrid it belongs to.
    angles_only = np.where(model.layout.quantity == ANGLE, 1.0, 0.0)
    shifts_rad = np.abs(model.deviation(pre_event)) * angles_only
    findings.angle_shifts_rad.append(float(shifts_rad.max()))
    if shifts_rad.max() > _NOTABLE_SHIFT_RAD:
        farthest = int(shifts_rad.argmax())
        name = model.microgrids[model.layout.owner[farthest]]
        # `project` picks the states from a measurement, with angles taken from the reference if the island has one.
        before_rad = model.project(pre_event)[farthest]
        after_rad = model.project(model.equilibrium_measurement)[farthest]
        findings.notes.append(f"{name} moves from {before_rad:.2f} to {after_rad:.2f} rad")


def _add_grid_fed_island(findings: ContingencyFindings, screening: _Screening, island: Island) -> None:
    """Check an island without a microgrid. It has no dynamics, so only its steady state can be at fault."""
    steady = steady_state(screening.point, island, screening.topology.supplied, None, screening.study.limits)
    findings.steady_states.append(steady)
    findings.notes.extend(steady.violations)


def _add_microgrid_island(
    findings: ContingencyFindings, screening: _Screening, island: Island, members: list[int]
) -> None:
    """Screen an island whose microgrids are at the positions `members` among the feeder's."""
    study = screening.study
    point = screening.point
    names = tuple(point.microgrids[index].name for index in members)
    # An empty `Setpoint` changes nothing, and `held_plant` is the island with its pre-event set-points.
    setpoints = [screening.event.setpoints.get(name, Setpoint()) for name in names]
    model = find_equilibrium(names, held_plant(point, island.terminals, island.admittance), setpoints)
    if model is None:
        record = IslandRecord(names, Verdict.NO_EQUILIBRIUM, detail="no steady state was found")
        findings.islands.append(IslandFindings(record))
        return

    steady = steady_state(point, island, screening.topology.supplied, model, study.limits)
    findings.steady_states.append(steady)

    event_end = screening.event_end
    # Each row becomes one measurement of the island: all its angles, then all its ω, then all its magnitudes.
    measurements = event_end.measurements[:, :, members].reshape(len(event_end.times_s), -1)
    post_event = PostEventIsland(model, model.deviation(measurements), event_end.actual_row, steady.violations)
    certifier = certifier_for(study.method, model, screening.effort, screening.rng, screening.solver)
    borrowed = screening.borrowed.get(Family.of(point, screening.event, island.terminals), ())
    findings.islands.append(screen_island(post_event, certifier, borrowed, screening.refused))
    _add_angle_shift(findings, model, pre_event=measurements[0])  # the first row is at time zero


def _screen_islands(screening: _Screening) -> ContingencyFindings:
    """Reduce the switched feeder to its sources, and screen each of its islands."""
    point = screening.point
    findings = ContingencyFindings()
    for island in point.reducer.reduce(screening.topology).islands:
        members = [index for index in island.terminals if index < len(point.microgrids)]  # the others are grids
        if members:
            _add_microgrid_island(findings, screening, island, members)
        else:
            _add_grid_fed_island(findings, screening, island)
    return findings


def _load_lost_kw(point: OperatingPoint, event: Contingency, topology: Topology) -> float:
    """The load that the event leaves without a source, beyond any that had none before."""
    islanded = [microgrid for microgrid in point.microgrids if microgrid.name in event.island]
    increase_kw = unsupplied_kw(topology, islanded) - unsupplied_kw(point.wiring.intact)
    return max(round(increase_kw, _LOAD_DECIMALS), 0.0)


def screen(
    study: Study,
    event: Contingency,
    effort: Effort,
    borrowed: ReusableCertificates = NOTHING_TO_REUSE,
    solver: Solver | None = None,
    refused: Collection[str] = (),
) -> Record:
    """Screen every island that the event leaves. The contingency takes its worst island's verdict.

    `borrowed` offers certificates of similar islands, each of which is proved anew before it is used. `solver` is
    dReal, with which the published method looks for counterexamples. `refused` holds the digests of certificates that
    dReal did not confirm in an earlier screening of this event, and that must be left out.
    """
    started_s = time.process_time()
    point = study.points[event.scenario]
    screening = _Screening(
        study=study,
        event=event,
        effort=effort,
        borrowed=borrowed,
        solver=solver,
        refused=refused,
        point=point,
        topology=point.wiring.switch(event),
        event_end=_event_end(point, event),
        rng=_generator_for(event),
    )
    findings = _screen_islands(screening)
    row = summary_row(event, findings, _load_lost_kw(point, event, screening.topology))
    if event.fault is not None:
        row = with_clearing_times(row, event.fault, screening.event_end.times_s, findings.islands)
    return Record(replace(row, seconds=time.process_time() - started_s), findings.records)
