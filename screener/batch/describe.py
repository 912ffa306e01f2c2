"""A study's atlas."""

import math
from collections.abc import Mapping
from dataclasses import asdict

from screener.grid.contingencies import Contingency
from screener.grid.network import Branch
from screener.results.description import NOWHERE, FeederDescription
from screener.study.study import Study


def _ends(branch: Branch) -> tuple[str, str]:
    start = branch.buses[0]
    return start, next((bus for bus in branch.buses if bus != start), start)


def _in_words(event: Contingency, branches: Mapping[str, Branch]) -> str:
    def named(name: str) -> str:
        start, end = _ends(branches[name])
        return f"branch {name}" + f" (bus {start} to {end})" * (name != f"{start}-{end}")

    fault = event.fault
    parts = [
        *([f"a fault at bus {fault.bus} is cleared after {fault.clearing_time_s:g} s"] if fault else []),
        *(f"{name} islands" for name in event.island),
        *(f"the grid at bus {bus} is lost" for bus in event.lost_sources),
        *(f"{named(name)} opens" for name in event.open),
        *(f"{named(name)} closes" for name in event.close),
        *["set-points change"] * bool(event.setpoints),
    ]
    return ", ".join(parts) or "nothing happens: this is the intact system"


def describe_study(study: Study) -> FeederDescription:
    """Each event gets one place on the map: a bus if it has one, and otherwise its first branch."""
    network, events = study.point.network, study.contingencies
    position, branches = {bus: k for k, bus in enumerate(network.buses)}, {b.name: b for b in network.branches}
    homes = {microgrid.name: microgrid.bus for microgrid in study.point.microgrids}
    places = [study.coordinates.get(bus, (math.nan, math.nan)) for bus in network.buses]

    def bus_of(event: Contingency) -> int:
        buses = [event.fault.bus] if event.fault else [*(homes[name] for name in event.island), *event.lost_sources]
        return position[buses[0]] if buses else NOWHERE

    def branch_of(event: Contingency) -> int:
        switched = (*event.open, *event.close)
        return network.branch_index[switched[0]] if switched and bus_of(event) == NOWHERE else NOWHERE

    return FeederDescription(
        buses=list(network.buses),
        bus_x=[x for x, _ in places],
        bus_y=[y for _, y in places],
        branches=[branch.name for branch in network.branches],
        branch_from=[position[_ends(branch)[0]] for branch in network.branches],
        branch_to=[position[_ends(branch)[1]] for branch in network.branches],
        branch_closed=[bool(branch.closed) for branch in network.branches],
        microgrids=list(homes),
        microgrid_bus=[position[bus] for bus in homes.values()],
        source_bus=[position[terminal.bus] for terminal in network.terminals if terminal.is_grid],
        events=[_in_words(event, branches) for event in events],
        event_branch=[branch_of(event) for event in events],
        event_bus=[bus_of(event) for event in events],
        notes=list(study.notes),
        method=study.method.name,
        limits={name: float(value) for name, value in asdict(study.limits).items()},
    )
