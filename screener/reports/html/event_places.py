"""Find where a contingency happens on the feeder, and which buses it leaves without supply.

The table's description of the feeder marks an event that starts with a fault at the faulted bus. The branch that then
opens is known from the contingency's id, such as `peak/line:l1` or `transfer:l1+tie`. Buses and branches go by their
positions in that description.
"""

from functools import cached_property

import networkx as nx

from screener.results.description import NO_POSITION, FeederDescription
from screener.results.explanation import Explanation
from screener.results.record import Row
from screener.study.scenarios import without_scenario

_ANY_SOURCE = -1  # an extra node, joined to every bus that has a grid connection or a microgrid


def event_name(row: Row) -> str:
    """Return a contingency's id without its scenario."""
    return without_scenario(row.id, row.scenario)


class EventPlaces:
    """The places of one table's contingencies. `ids` are those of the whole study, in the description's order."""

    def __init__(self, feeder: FeederDescription, ids: list[str]) -> None:
        self.feeder = feeder
        self._event_position = {contingency_id: position for position, contingency_id in enumerate(ids)}
        self._branch_position = {name: position for position, name in enumerate(feeder.branches)}
        self._bus_position = {name: position for position, name in enumerate(feeder.buses)}

    def words(self, row: Row) -> str:
        """Return what happens, such as "MG1 islands"."""
        return self.feeder.events[self._event_position[row.id]]

    def bus(self, row: Row) -> int:
        """Return the bus of the event's fault, first islanded microgrid or lost grid connection, or NO_POSITION."""
        return self.feeder.event_bus[self._event_position[row.id]]

    def branch(self, row: Row) -> int:
        """Return the branch that the event switches first, or NO_POSITION."""
        if row.kind == "transfer":
            return self.transfer_branches(row)[0]
        if row.kind in ("line", "tie"):
            return self._branch_position.get(event_name(row).removeprefix(f"{row.kind}:"), NO_POSITION)
        return self.feeder.event_branch[self._event_position[row.id]]

    def transfer_branches(self, row: Row) -> tuple[int, int]:
        """Return the branch that a transfer opens and the tie that it closes. Either's name may hold a plus sign."""
        parts = event_name(row).removeprefix("transfer:").split("+")
        for count in range(1, len(parts)):
            opened = "+".join(parts[:count])
            closed = "+".join(parts[count:])
            if opened in self._branch_position and closed in self._branch_position:
                return self._branch_position[opened], self._branch_position[closed]
        return NO_POSITION, NO_POSITION

    def ends(self, branch: int) -> tuple[int, int]:
        """Return a branch's two buses."""
        return self.feeder.branch_from[branch], self.feeder.branch_to[branch]

    def dark_buses(self, row: Row, explanation: Explanation) -> frozenset[int]:
        """Return the buses that lose supply. An older table does not name them, so an outage's are traced."""
        if explanation.lost_buses is not None:
            return frozenset(explanation.lost_buses.bus.tolist())
        if row.lost_buses:
            names = row.lost_buses.split(", ")
            return frozenset(self._bus_position[name] for name in names if name in self._bus_position)
        opened = self.branch(row)
        if row.kind != "line" or opened == NO_POSITION or not row.load_lost_kw > 0:
            return frozenset()
        return self._supplied_before - self._supplied_without(opened)

    def ties_reaching(self, buses: frozenset[int]) -> list[int]:
        """Return the normally open branches that join one of these buses to a bus outside them."""
        ties = []
        for branch, is_closed in enumerate(self.feeder.branch_closed):
            from_bus, to_bus = self.ends(branch)
            if not is_closed and (from_bus in buses) != (to_bus in buses):
                ties.append(branch)
        return ties

    @cached_property
    def _supplied_before(self) -> frozenset[int]:
        return self._supplied_without(NO_POSITION)

    def _supplied_without(self, opened: int) -> frozenset[int]:
        """Return the buses that closed branches, other than this one, join to a source."""
        feeder = self.feeder
        graph: nx.Graph[int] = nx.empty_graph([_ANY_SOURCE])
        graph.add_edges_from((_ANY_SOURCE, bus) for bus in (*feeder.source_bus, *feeder.microgrid_bus))
        for branch, is_closed in enumerate(feeder.branch_closed):
            if is_closed and branch != opened:
                graph.add_edge(*self.ends(branch))
        return frozenset(nx.node_connected_component(graph, _ANY_SOURCE))
