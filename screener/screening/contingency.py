"""One contingency to one record, as a pure function of the study and the effort."""

import hashlib
import math
import time
from collections.abc import Callable, Collection, Sequence
from dataclasses import replace

import numpy as np

from screener.arrays import Floats
from screener.dynamics.controls import held_plant
from screener.dynamics.equilibrium import find_equilibrium
from screener.dynamics.model import ANGLE, Model
from screener.grid.contingencies import Contingency
from screener.grid.microgrid import Setpoint
from screener.grid.operating_point import OperatingPoint
from screener.grid.topology import unsupplied_kw
from screener.learn.effort import Effort
from screener.prove.smt.solver import Solver
from screener.results.record import IslandRecord, Record, Row, Verdict
from screener.screening.baselines import certifier_for
from screener.screening.families import NOTHING, Family, ReusableCertificates
from screener.screening.faults import clearing_times, fault_on
from screener.screening.island import Findings, screen_island
from screener.screening.steady import Steady, steady_state
from screener.study.study import Study

_NOTABLE_SHIFT_RAD = 1.0
_STILL_RAD = 1e-3


def _measurements(point: OperatingPoint, event: Contingency) -> tuple[Floats, Floats]:
    """The clearing times, and all microgrids' measurements (times, 3, m) as the event ends."""
    if event.fault is not None:
        times = clearing_times(event.fault)
        return times, fault_on(point, event.fault, times)
    count = len(point.microgrids)
    return np.zeros(1), np.array([[point.flow.angle_rad[:count], np.zeros(count), point.flow.voltage_pu[:count]]])


def _shift(model: Model, before: Floats) -> tuple[float, list[str]]:
    """The farthest move of an angle from the measurement `before`, and words for it if it is large."""
    moves = np.abs(model.deviation(before)) * (model.layout.quantity == ANGLE)
    if not moves.max() > _NOTABLE_SHIFT_RAD:
        return float(moves.max()), []
    state = int(moves.argmax())
    start, end = model.project(before)[state], model.project(model.at_rest)[state]
    name = model.microgrids[model.layout.owner[state]]
    return float(moves.max()), [f"{name} moves from {start:.2f} to {end:.2f} rad"]


def _extreme(choose: Callable[..., float], values: Sequence[float]) -> float:
    return choose([value for value in values if not math.isnan(value)], default=math.nan)


def _with_limits(row: Row, steadies: Sequence[Steady]) -> Row:
    return replace(
        row,
        loading=_extreme(max, [steady.loading for steady in steadies]),
        voltage_min_pu=_extreme(min, [steady.voltage_min_pu for steady in steadies]),
        voltage_max_pu=_extreme(max, [steady.voltage_max_pu for steady in steadies]),
        frequency_offset_hz=max((steady.frequency_offset_hz for steady in steadies), key=abs, default=math.nan),
    )


def _with_clearing_times(row: Row, times: Floats, findings: Sequence[Findings]) -> Row:
    """The last time before the trajectory leaves the proved regions, and the first whose simulation fails."""
    certified = min((found.certified for found in findings), default=len(times))
    simulated = min((found.simulated for found in findings), default=len(times))
    reached = [name for name, count in (("certified", certified), ("simulated", simulated)) if count == len(times)]
    note = f"the search for the {' and '.join(reached)} clearing time reached its horizon of {times[-1]:g} s"
    return replace(
        row,
        certified_cct_s=float(times[max(certified - 1, 0)]),
        simulated_cct_s=float(times[min(simulated, len(times) - 1)]),
        detail="; ".join(filter(None, [row.detail, note * bool(reached)])),
    )


def _concerned(event: Contingency, records: Sequence[IslandRecord], steadies: Sequence[Steady]) -> str:
    """The microgrid that islands; else the most overloaded; else the farthest from rest in the worst island."""
    if event.island or not records:
        return event.island[0] if event.island else ""
    worst = max(records, key=lambda record: (record.verdict.severity, -record.margin))
    if worst.model is None or worst.initial_state is None:
        return worst.microgrids[0]
    if worst.verdict.is_proved and (overloads := [steady for steady in steadies if steady.overloaded]):
        return max(overloads, key=lambda steady: steady.loading).overloaded
    moves = np.abs(worst.initial_state) * np.where(worst.model.layout.quantity == ANGLE, 1, _STILL_RAD)
    return worst.microgrids[worst.model.layout.owner[moves.argmax()]] if moves.max() > _STILL_RAD else ""


def _label(record: IslandRecord) -> str:
    others = len(record.microgrids) - 1
    return f"island of {record.microgrids[0]}" + f" and {others} more" * bool(others)


def screen(
    study: Study,
    event: Contingency,
    effort: Effort,
    borrowed: ReusableCertificates = NOTHING,
    solver: Solver | None = None,
    refused: Collection[str] = (),
) -> Record:
    """Screen every island that the event leaves. The contingency takes its worst island's verdict."""
    started, point = time.process_time(), study.points[event.scenario]
    topology = point.wiring.switch(event)
    rng = np.random.default_rng(list(hashlib.sha256(event.id.encode()).digest()))
    times, measured = _measurements(point, event)
    clearing_time = event.fault.clearing_time_s if event.fault else 0.0
    findings, steadies, shifts, notes = [], [], [], list[str]()
    for part in point.reducer.reduce(topology).islands:
        members = [index for index in part.terminals if index < len(point.microgrids)]
        names = tuple(point.microgrids[index].name for index in members)
        if not members:
            steadies.append(steady_state(point, part, topology.supplied, None, study.limits))
            notes += steadies[-1].violations
            continue
        setpoints = [event.setpoints.get(name, Setpoint()) for name in names]
        model = find_equilibrium(names, held_plant(point, part.terminals, part.admittance), setpoints)
        if model is None:
            findings.append(Findings(IslandRecord(names, Verdict.NO_EQUILIBRIUM, "no steady state was found")))
            continue
        steadies.append(steady_state(point, part, topology.supplied, model, study.limits))
        own = measured[:, :, members].reshape(len(times), -1)
        actual = int(np.searchsorted(times, clearing_time))
        start, certifier = (
            borrowed.get(Family.of(point, event, part.terminals), ()),
            certifier_for(study.method, model, effort, rng, solver),
        )
        findings.append(
            screen_island(model, model.deviation(own), actual, steadies[-1].violations, start, certifier, refused)
        )
        shift, words = _shift(model, own[0])
        shifts.append(shift)
        notes += words
    records = tuple(found.record for found in findings)
    verdicts = [record.verdict for record in records] + [Verdict.VIOLATION for steady in steadies if steady.violations]
    worst_first = sorted((record for record in records if record.detail), key=lambda record: -record.verdict.severity)
    details = [f"{_label(record)}: " * (len(records) > 1) + record.detail for record in worst_first]
    islanded = [microgrid for microgrid in point.microgrids if microgrid.name in event.island]
    row = Row(
        id=event.id,
        kind=event.kind,
        scenario=event.scenario,
        microgrid=_concerned(event, records, steadies),
        verdict=max(verdicts, key=lambda verdict: verdict.severity, default=Verdict.SECURE),
        margin=float(np.min([record.margin for record in records], initial=1.0)),
        states=sum(record.model.states for record in records if record.model),
        hidden_units=sum(c.function.units for record in records for c in record.certificates),
        islands=len(records),
        load_lost_kw=max(round(unsupplied_kw(topology, islanded) - unsupplied_kw(point.wiring.intact), 6), 0.0),
        angle_shift_rad=max(shifts, default=math.nan),
        detail="; ".join(details + notes + ["no microgrid remains connected"] * (not records)),
    )
    row = _with_limits(row, steadies)
    if event.fault:
        row = _with_clearing_times(replace(row, clearing_time_s=clearing_time), times, findings)
    return Record(replace(row, seconds=time.process_time() - started), records)
