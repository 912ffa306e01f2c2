"""The columns of a row that a planner reads: the worst of each quantity and where it occurs, and what is wrong."""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

from screener.grid.operating_point import OperatingPoint
from screener.grid.shedding import loads_around
from screener.results.record import LOAD_ON_RATINGS, MOST_LOST_BUSES_NAMED, Cause, Row, Verdict
from screener.screening.aftermath import Aftermath
from screener.screening.excursions import current_warnings, excursions_of
from screener.screening.steady import Extreme
from screener.text import first_few

_LIMIT_IN_WORDS = {
    Cause.LOADING: "the rating of {}",
    Cause.CURRENT_LIMIT: "the current limit of {}",
    Cause.BRANCH_LOADING: "the rating of branch {}",
    Cause.VOLTAGE_LOW: "low voltage at bus {}",
    Cause.VOLTAGE_HIGH: "high voltage at bus {}",
    Cause.FREQUENCY_LOW: "low frequency at {}",
    Cause.FREQUENCY_HIGH: "high frequency at {}",
    Cause.TRIP: "the ride-through time of {}",
}


def _causes(aftermath: Aftermath, verdict: Verdict) -> list[Cause]:
    """Everything that is wrong, in the order of `Cause`."""
    causes = {use.cause for use in aftermath.uses if use.is_broken}
    for island in aftermath.islands:
        if island.dynamics is not None and not island.dynamics.is_linearly_stable:
            causes.add(Cause.UNSTABLE_EQUILIBRIUM)
        if island.dynamics is not None and island.dynamics.growing_line_mode is not None:
            causes.add(Cause.FAST_DROOP)
    if _slipping(aftermath, verdict):
        causes.add(Cause.POLE_SLIP)
    return [cause for cause in Cause if cause in causes]


def _slipping(aftermath: Aftermath, verdict: Verdict) -> list[str]:
    """The microgrids that slip a pole. Any other verdict says that all return, however far they swing first."""
    if verdict not in (Verdict.UNSTABLE, Verdict.NO_EQUILIBRIUM):
        return []
    return [name for island in aftermath.islands if island.transient is not None for name in island.transient.slipping]


class _Demand(NamedTuple):
    """What an island without a grid is asked to supply, and what it has for that."""

    microgrid: str  # its first
    load_kw: float  # nominal
    rating_kva: float  # of all its microgrids


def _demands_of_collapsed_islands(point: OperatingPoint, aftermath: Aftermath) -> list[_Demand]:
    """Without a stable steady state below the current limits, loadings say little. Load and ratings explain it."""
    topology = aftermath.settled.topology
    demands = []
    for island in aftermath.islands:
        microgrids = [point.microgrids[index] for index in island.settled.members]
        ratings_pu = [microgrid.rating_pu for microgrid in microgrids if microgrid.rating_pu]
        dynamics = island.dynamics
        holds_up = dynamics is not None and dynamics.is_linearly_stable and not dynamics.model.at_current_limit.any()
        if holds_up or island.family.has_grid or len(ratings_pu) < len(microgrids):
            continue
        load_kw = float(topology.wiring.network.loads.nominal_kw[loads_around(topology, microgrids[0].bus)].sum())
        demands.append(_Demand(microgrids[0].name, load_kw, 1e3 * point.network.base_mva * sum(ratings_pu)))
    return demands


def _nearest_limit(aftermath: Aftermath, row: Row, demands: Sequence[_Demand]) -> Extreme:
    """The highest share of a limit that is used, with that limit in words."""
    limits = [Extreme(use.share, _LIMIT_IN_WORDS[use.cause].format(use.place)) for use in aftermath.uses]
    limits += [
        Extreme(each.load_kw / each.rating_kva, f"the ratings in the island of {each.microgrid}") for each in demands
    ]
    if row.certified_cct_s > 0:
        limits.append(Extreme(row.clearing_time_s / row.certified_cct_s, "the certified clearing time"))
    return max(limits, key=lambda limit: limit.value, default=Extreme())


def _lost_buses_in_words(point: OperatingPoint, aftermath: Aftermath) -> str:
    names = [point.network.buses[bus] for bus in aftermath.settled.lost_buses]
    return first_few(names, MOST_LOST_BUSES_NAMED, count_format=",")


def _place_of(value: float, extremes: list[Extreme]) -> str:
    """Where the row's `value` occurs; empty if it is NaN."""
    return next((extreme.place for extreme in extremes if extreme.value == value), "")


def with_planning_numbers(row: Row, point: OperatingPoint, aftermath: Aftermath) -> Row:
    """Fill in the columns of `PLANNING_COLUMNS`, apart from the remedy, and the peak current."""
    steady_states = aftermath.settled.steady_states
    excursions = excursions_of(point, aftermath)
    demands = _demands_of_collapsed_islands(point, aftermath)
    nearest_limit = _nearest_limit(aftermath, row, demands)
    clauses = [row.detail] if row.detail else []
    for name, load_kw, rating_kva in demands:
        clauses.append(f"the island of {name} has {load_kw:,.0f} {LOAD_ON_RATINGS} {rating_kva:,.0f} kVA")
    clauses += [warning for warning in current_warnings(excursions) if warning not in row.detail]
    return replace(
        row,
        detail="; ".join(clauses),
        peak_current_percent=excursions.current_percent.value,
        causes=" ".join(_causes(aftermath, row.verdict)),
        limit_used=nearest_limit.value,
        nearest_limit=nearest_limit.place,
        frequency_excursion_hz=excursions.frequency_offset_hz.value,
        frequency_excursion_at=excursions.frequency_offset_hz.place,
        rocof_hz_per_s=excursions.rocof_hz_per_s.value,
        rocof_at=excursions.rocof_hz_per_s.place,
        voltage_dip_pu=excursions.terminal_voltage_pu.value,
        voltage_dip_at=excursions.terminal_voltage_pu.place,
        loading_at=_place_of(row.loading, [steady.loading for steady in steady_states]),
        branch_loading=aftermath.settled.branches.highest.value,
        branch_loading_at=aftermath.settled.branches.highest.place,
        voltage_min_at=_place_of(row.voltage_min_pu, [steady.voltage_min_pu for steady in steady_states]),
        voltage_max_at=_place_of(row.voltage_max_pu, [steady.voltage_max_pu for steady in steady_states]),
        buses_lost=float(len(aftermath.settled.lost_buses)),
        lost_buses=_lost_buses_in_words(point, aftermath),
        pole_slip=", ".join(_slipping(aftermath, row.verdict)),
    )
