"""A contingency's row in the summary, from what was found on each of its islands.

`contingency.screen` collects the findings, and the functions here reduce them to the worst case. The contingency takes
its worst island's verdict, its least margin, and its shortest critical clearing times.
"""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from screener.arrays import Floats
from screener.dynamics.model import ANGLE
from screener.grid.contingencies import Contingency, Fault
from screener.results.record import IslandRecord, Row, Verdict
from screener.screening.island import IslandFindings
from screener.screening.steady import SteadyState

# In naming the microgrid that is farthest from equilibrium, angles decide. An ω or a magnitude counts with this weight.
_OTHER_STATE_WEIGHT = 1e-3
_AT_REST_RAD = 1e-3  # a microgrid that is no farther out than this is not named


@dataclass(frozen=True, eq=False)
class ContingencyFindings:
    """What has been found on a contingency's islands. Each list grows in the order of the islands."""

    islands: list[IslandFindings] = field(default_factory=list)  # for each island that holds a microgrid
    # For each island that has a steady state, even if only a grid feeds it.
    steady_states: list[SteadyState] = field(default_factory=list)
    angle_shifts_rad: list[float] = field(default_factory=list)  # the farthest move in each island with a model
    notes: list[str] = field(default_factory=list)  # sentences for `detail` that no island's record holds

    @property
    def records(self) -> tuple[IslandRecord, ...]:
        """The records of the islands that hold a microgrid."""
        return tuple(island.record for island in self.islands)


def _worst_verdict(findings: ContingencyFindings) -> Verdict:
    """The worst of the islands' verdicts. An island without a microgrid has no record, but can break a limit."""
    verdicts = [record.verdict for record in findings.records]
    if any(steady.violations for steady in findings.steady_states):
        verdicts.append(Verdict.VIOLATION)
    return max(verdicts, key=lambda verdict: verdict.severity, default=Verdict.SECURE)


def _microgrid_most_concerned(event: Contingency, findings: ContingencyFindings) -> str:
    """The microgrid that islands; else the most overloaded; else the worst island's farthest from equilibrium.

    An overload counts only if every island's return is proved. If the worst island has no equilibrium, its first
    microgrid is named. The name is empty if no microgrid is connected, or the worst island is at equilibrium.
    """
    if event.island:
        return event.island[0]
    if not findings.islands:
        return ""
    worst = max(findings.records, key=lambda record: (record.verdict.severity, -record.margin))
    if worst.model is None or worst.initial_state is None:
        return worst.microgrids[0]
    with_overload = [steady for steady in findings.steady_states if steady.overloaded]  # a name, or empty
    if worst.verdict.is_proved and with_overload:
        return max(with_overload, key=lambda steady: steady.loading).overloaded
    # For each state, `layout.quantity` says which quantity it is, and `layout.owner` which microgrid it belongs to.
    layout = worst.model.layout
    distances = np.abs(worst.initial_state) * np.where(layout.quantity == ANGLE, 1, _OTHER_STATE_WEIGHT)
    if distances.max() > _AT_REST_RAD:
        return str(worst.microgrids[layout.owner[distances.argmax()]])
    return ""


def _island_label(record: IslandRecord) -> str:
    """Words that tell an island from the contingency's others."""
    label = f"island of {record.microgrids[0]}"
    others = len(record.microgrids) - 1
    if others:
        label += f" and {others} more"
    return label


def _detail(findings: ContingencyFindings) -> str:
    """The reasons for the islands' verdicts, the worst first, followed by the notes."""
    records = findings.records
    sentences = []
    for record in sorted(records, key=lambda record: -record.verdict.severity):
        if not record.detail:
            continue
        if len(records) > 1:
            sentences.append(f"{_island_label(record)}: {record.detail}")
        else:
            sentences.append(record.detail)
    sentences.extend(findings.notes)
    if not records:
        sentences.append("no microgrid remains connected")
    return "; ".join(sentences)


def _hidden_units(records: Sequence[IslandRecord]) -> int:
    """The hidden units of all the networks that were kept."""
    units = 0
    for record in records:
        units += sum(certificate.function.units for certificate in record.certificates)
    return units


def _known(values: Iterable[float]) -> list[float]:
    """The values that are not NaN."""
    return [value for value in values if not math.isnan(value)]


def summary_row(event: Contingency, findings: ContingencyFindings, load_lost_kw: float) -> Row:
    """The row of a contingency, without its clearing times and the time that it took.

    Its margin is 1 if no island has a microgrid, and NaN if one that has a microgrid has no certificate.
    """
    records = findings.records
    steady_states = findings.steady_states
    return Row(
        id=event.id,
        kind=event.kind,
        scenario=event.scenario,
        microgrid=_microgrid_most_concerned(event, findings),
        verdict=_worst_verdict(findings),
        margin=float(np.min([record.margin for record in records], initial=1.0)),
        states=sum(record.model.state_count for record in records if record.model is not None),
        hidden_units=_hidden_units(records),
        islands=len(records),
        load_lost_kw=load_lost_kw,
        loading=max(_known(steady.loading for steady in steady_states), default=math.nan),
        voltage_min_pu=min(_known(steady.voltage_min_pu for steady in steady_states), default=math.nan),
        voltage_max_pu=max(_known(steady.voltage_max_pu for steady in steady_states), default=math.nan),
        frequency_offset_hz=max((steady.frequency_offset_hz for steady in steady_states), key=abs, default=math.nan),
        angle_shift_rad=max(findings.angle_shifts_rad, default=math.nan),
        detail=_detail(findings),
    )


def with_clearing_times(row: Row, fault: Fault, times_s: Floats, islands: Sequence[IslandFindings]) -> Row:
    """Add a fault's critical clearing times to its row. `times_s` are the clearing times that were examined.

    The certified one is the last before any island leaves its proved region. The simulated one is the first from which
    an island's simulation does not return. If either search ran to the last time, `detail` says so.

    An island's `certified_rows` and `simulated_rows` count the times, from the first, from which it returns. A count
    of zero gives a clearing time of zero.
    """
    count = len(times_s)
    certified_rows = min((island.certified_rows for island in islands), default=count)
    simulated_rows = min((island.simulated_rows for island in islands), default=count)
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
