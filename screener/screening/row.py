"""A contingency's row in the summary, from what was found on each of its islands.

The contingency takes its worst island's verdict, its least margin, and its shortest critical clearing times. Screening
makes the row from the islands that it has just proved, and `screener verify` makes it again from a table's.
"""

import math
from collections.abc import Iterable, Sequence
from dataclasses import replace
from typing import TypeAlias

import numpy as np

from screener.arrays import Floats
from screener.certificate.lyapunov import count_held_from_start
from screener.dynamics.model import ANGLE, Model
from screener.grid.contingencies import Fault
from screener.results.record import Cause, IslandRecord, Row, StoredIsland, Verdict
from screener.screening.aftermath import Aftermath
from screener.screening.limit_use import in_words
from screener.screening.verdict import Judgement, judge_own_island
from screener.text import first_few

# In naming the microgrid that is farthest from equilibrium, angles decide. An ω or a magnitude counts with this weight.
_OTHER_STATE_WEIGHT = 1e-3
_AT_REST_RAD = 1e-3  # a microgrid that is no farther out than this is not named
_NOTABLE_SHIFT_RAD = 1.0  # `detail` names a microgrid whose angle settles farther than this from where it was

# The findings on each of an aftermath's `microgrid_islands`, in their order.
Records: TypeAlias = Sequence[IslandRecord | StoredIsland]


def worst_verdict(verdicts: Iterable[Verdict]) -> Verdict:
    """The worst of some islands' verdicts, and `secure` if there are none."""
    return max(verdicts, key=lambda verdict: verdict.severity, default=Verdict.SECURE)


def _unstored_judgements(aftermath: Aftermath) -> list[Judgement]:
    """The verdicts that need no certificate.

    They are on an islanded microgrid's own island, on what only grids feed, and on microgrids that are disconnected.
    """
    judgements = []
    if trips := in_words(aftermath.trips_before_leaving):
        judgements.append(Judgement(Verdict.VIOLATION, trips))
    for island in aftermath.islands:
        if island.settled.is_own_island:
            verdict, reasons = judge_own_island(island.dynamics)
            if reasons:
                reasons = [f"{_island_label(island.microgrids)}: {'; '.join(reasons)}"]
            judgements.append(Judgement(verdict, reasons))
        elif not island.microgrids:
            violations = in_words(island.uses)
            judgements.append(Judgement(Verdict.VIOLATION if violations else Verdict.SECURE, violations))
    return judgements


def _microgrid_most_concerned(aftermath: Aftermath, records: Records) -> str:
    """The microgrid that islands; else the most overloaded; else the worst island's farthest from equilibrium.

    An overload counts only if every island's return is proved. If the worst island has no equilibrium, its first
    microgrid is named. The name is empty if no microgrid is connected, or the worst island is at equilibrium.
    """
    if aftermath.event.island:
        return aftermath.event.island[0]
    if not records:
        return ""
    worst = max(records, key=lambda record: (record.verdict.severity, -record.margin))
    if worst.model is None or worst.initial_state is None:
        return worst.microgrids[0]
    overloads = [use for use in aftermath.uses if use.is_broken and use.cause is Cause.LOADING]
    if worst.verdict.is_proved and overloads:
        return max(overloads, key=lambda use: use.share).place
    # For each state, `layout.quantity` says which quantity it is, and `layout.owner` which microgrid it belongs to.
    layout = worst.model.layout
    distances = np.abs(worst.initial_state) * np.where(layout.quantity == ANGLE, 1, _OTHER_STATE_WEIGHT)
    if distances.max() > _AT_REST_RAD:
        return str(worst.microgrids[layout.owner[distances.argmax()]])
    return ""


def _angle_shifts_rad(model: Model, pre_event: Floats) -> Floats:
    """How far each state (n,) settles from the pre-event measurement if it is an angle, and otherwise zero."""
    return np.abs(model.deviation(pre_event)) * np.where(model.layout.quantity == ANGLE, 1.0, 0.0)


def _farthest_shift_rad(aftermath: Aftermath) -> float:
    """The farthest that a microgrid's angle moves; NaN if no island has a model."""
    shifts_rad = []
    for island in aftermath.microgrid_islands:
        if island.dynamics is not None and island.pre_event is not None:
            shifts_rad.append(float(_angle_shifts_rad(island.dynamics.model, island.pre_event).max()))
    return max(shifts_rad, default=math.nan)


def _notable_shift(model: Model, pre_event: Floats) -> list[str]:
    """A sentence on the island's microgrid whose angle moves farthest, if it moves far."""
    shifts_rad = _angle_shifts_rad(model, pre_event)
    if not shifts_rad.max() > _NOTABLE_SHIFT_RAD:
        return []
    farthest = int(shifts_rad.argmax())
    name = model.microgrids[model.layout.owner[farthest]]
    # `project` picks the states from a measurement, with angles taken from the reference if the island has one.
    before_rad = model.project(pre_event)[farthest]
    after_rad = model.project(model.equilibrium_measurement)[farthest]
    return [f"{name} moves from {before_rad:.2f} to {after_rad:.2f} rad"]


def _island_label(microgrids: Sequence[str]) -> str:
    """Words that tell an island from the contingency's others."""
    return f"island of {first_few(microgrids, 1)}"


def _detail(aftermath: Aftermath, records: Records, unstored: Sequence[Judgement]) -> str:
    """The reasons for the islands' verdicts, the worst first, followed by what no island's record holds."""
    sentences = []
    for record in sorted(records, key=lambda record: -record.verdict.severity):
        if not record.detail:
            continue
        if len(records) > 1:
            sentences.append(f"{_island_label(record.microgrids)}: {record.detail}")
        else:
            sentences.append(record.detail)
    for judgement in unstored:
        sentences.extend(judgement.reasons)
    for island in aftermath.microgrid_islands:
        if island.dynamics is not None and island.pre_event is not None:
            sentences.extend(_notable_shift(island.dynamics.model, island.pre_event))
    if not records:
        sentences.append("no microgrid remains connected")
    return "; ".join(sentences)


def least_margin(records: Records) -> float:
    """The worst island's margin. It is 1 if there is no island, and NaN if one has no certificate."""
    return float(np.min([record.margin for record in records], initial=1.0))


def state_count(records: Records) -> int:
    """The states of all the islands that have a model."""
    return sum(record.model.state_count for record in records if record.model is not None)


def hidden_units(records: Records) -> int:
    """The hidden units of all the networks that were kept."""
    units = 0
    for record in records:
        units += sum(certificate.function.units for certificate in record.certificates)
    return units


def _known(values: Iterable[float]) -> list[float]:
    """The values that are not NaN."""
    return [value for value in values if not math.isnan(value)]


def summary_row(aftermath: Aftermath, records: Records) -> Row:
    """The row of a contingency, without the time that it took and what `planning_numbers` adds."""
    event = aftermath.event
    steady_states = aftermath.settled.steady_states
    unstored = _unstored_judgements(aftermath)
    row = Row(
        id=event.id,
        kind=event.kind,
        scenario=event.scenario,
        microgrid=_microgrid_most_concerned(aftermath, records),
        verdict=worst_verdict([*(record.verdict for record in records), *(each.verdict for each in unstored)]),
        margin=least_margin(records),
        states=state_count(records),
        hidden_units=hidden_units(records),
        islands=len(records),
        load_lost_kw=aftermath.settled.load_lost_kw,
        loading=max(_known(steady.loading.value for steady in steady_states), default=math.nan),
        voltage_min_pu=min(_known(steady.voltage_min_pu.value for steady in steady_states), default=math.nan),
        voltage_max_pu=max(_known(steady.voltage_max_pu.value for steady in steady_states), default=math.nan),
        frequency_offset_hz=max((steady.frequency_offset_hz for steady in steady_states), key=abs, default=math.nan),
        angle_shift_rad=_farthest_shift_rad(aftermath),
        detail=_detail(aftermath, records, unstored),
    )
    if event.fault is None:
        return row
    return _with_clearing_times(row, event.fault, aftermath, records)


def _with_clearing_times(row: Row, fault: Fault, aftermath: Aftermath, records: Records) -> Row:
    """Add a fault's critical clearing times to its row.

    The certified one is the last before any island leaves its proved region. The simulated one is the first from which
    an island's simulation does not return. An islanded microgrid's own island has no region, so its simulation bounds
    both. If either search ran to the last time, `detail` says so.
    """
    times_s = aftermath.times_s
    count = len(times_s)
    # These count the times, from the first, from which every island returns. None gives a clearing time of zero.
    certified_rows = count
    simulated_rows = count
    for island, record in zip(aftermath.microgrid_islands, records, strict=True):
        if island.dynamics is None:
            certified_rows = 0
            simulated_rows = 0
        else:
            certified_rows = min(certified_rows, count_held_from_start(record.certificates, island.dynamics.path))
            simulated_rows = min(simulated_rows, island.dynamics.simulated_rows)
    for island in aftermath.islands:
        if island.settled.is_own_island:
            returning_rows = 0 if island.dynamics is None else island.dynamics.simulated_rows
            model_applies = island.dynamics is not None and island.dynamics.growing_line_mode is None
            certified_rows = min(certified_rows, returning_rows if model_applies else 0)
            simulated_rows = min(simulated_rows, returning_rows)
    at_horizon = []
    if certified_rows == count:
        at_horizon.append("certified")
    if simulated_rows == count:
        at_horizon.append("simulated")
    sentences = [row.detail] if row.detail else []
    if at_horizon:
        searches = " and ".join(at_horizon)
        sentences.append(f"the search for the {searches} clearing time reached its horizon of {times_s[-1]:g} s")
    return replace(
        row,
        clearing_time_s=fault.clearing_time_s,
        certified_cct_s=float(times_s[max(certified_rows - 1, 0)]),
        simulated_cct_s=float(times_s[min(simulated_rows, count - 1)]),
        detail="; ".join(sentences),
    )
