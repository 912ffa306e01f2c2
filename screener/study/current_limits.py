"""Reading a microgrid's current limit, and refusing a pre-event state that is beyond it.

`current_limit_percent` is a share of the rated current, which in per unit equals the rating. A microgrid may give its
own, and `[model]` may give one for all the others. A microgrid with neither is an ideal source.
"""

from collections.abc import Sequence
from dataclasses import replace

from screener.errors import InputError
from screener.grid.microgrid import Microgrid
from screener.grid.operating_point import OperatingPoint
from screener.study.table import StudyTable

CURRENT_LIMIT_KEY = "current_limit_percent"


def with_current_limit(microgrid: Microgrid, row: StudyTable, model_table: StudyTable) -> Microgrid:
    """Return the microgrid with the limit that its row gives, or else with that of `[model]`, if either gives one."""
    default_percent = model_table.optional_number(CURRENT_LIMIT_KEY, "positive")
    percent = row.optional_number(CURRENT_LIMIT_KEY, "positive")
    origin = ""
    if percent is None:
        percent = default_percent
        origin = "is set in [model], and "
    if percent is None:
        return microgrid
    if microgrid.rating_pu is None:
        raise row.error(CURRENT_LIMIT_KEY, f"{origin}is a share of the rated current, so it needs rating_kva")
    if microgrid.coupling_pu == 0:
        problem = f"{origin}acts on the current through the coupling impedance, so it needs a coupling_x_percent"
        raise row.error(CURRENT_LIMIT_KEY, problem)
    return replace(microgrid, current_limit_pu=percent / 100 * microgrid.rating_pu)


def current_limit_notes(microgrids: Sequence[Microgrid]) -> list[str]:
    """Return the note, for `inspect` and the report, that says which microgrids have a limit, if any has."""
    percents = []
    for microgrid in microgrids:
        if microgrid.current_limit_pu is not None and microgrid.rating_pu is not None:
            percents.append(round(100 * microgrid.current_limit_pu / microgrid.rating_pu, 6))
    if not percents:
        return []
    who = "every microgrid is" if len(percents) == len(microgrids) else f"{len(percents)} of the microgrids are"
    limits = f"{min(percents):g}" if len(set(percents)) == 1 else f"between {min(percents):g} and {max(percents):g}"
    return [f"{who} limited to {limits} % of rated current, by a limiter that keeps the current's angle"]


def check_pre_event_currents(point: OperatingPoint) -> None:
    """Refuse an operating point at which a microgrid's current is not below its limit."""
    for index, microgrid in enumerate(point.microgrids):  # microgrid k is terminal k
        if microgrid.current_limit_pu is None or microgrid.rating_pu is None:
            continue
        current_pu = abs(point.power_pu[index]) / point.flow.voltage_pu[index]
        if not current_pu < microgrid.current_limit_pu:
            power_kva = point.power_pu[index] * point.network.base_mva * 1e3
            raise InputError(
                f"before any event, microgrid {microgrid.name!r} would carry {current_pu / microgrid.rating_pu:.0%} of "
                f"its rated current ({power_kva.real:z,.0f} kW and {power_kva.imag:z,.0f} kvar), which is beyond its "
                f"{CURRENT_LIMIT_KEY} of {100 * microgrid.current_limit_pu / microgrid.rating_pu:g}"
            )
