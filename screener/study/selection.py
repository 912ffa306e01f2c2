"""The `[contingencies]` table: which of the standard contingencies a study screens, and how."""

from dataclasses import replace

from screener.grid.contingencies import Contingency, Fault
from screener.grid.network import Network
from screener.study.table import Table

KEYS = ("line_fault_clearing_s", "line_fault_end")


def with_line_faults(table: Table, network: Network, events: list[Contingency]) -> list[Contingency]:
    """Put a fault at one end of the branch before every line outage, if the study asks for that."""
    if "line_fault_clearing_s" not in table and "line_fault_end" not in table:
        return events
    clearing_time, end = (
        table.number("line_fault_clearing_s", "not negative"),
        table.choice("line_fault_end", ("from", "to")),
    )

    def faulted(event: Contingency) -> Contingency:
        buses = network.branches[network.branch_index[event.open[0]]].buses
        return replace(event, fault=Fault(buses[end == "to"], clearing_time))

    return [faulted(event) if event.kind in ("line", "transfer") else event for event in events]
