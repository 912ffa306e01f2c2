"""Having pandapower convert its own network to a PYPOWER case: matrices of buses, generators and π sections.

`network` calls `convert`, and `branches` and `injections` read the result. Left to itself, pandapower would drop open
branches and fuse the buses that a closed switch joins. Contingencies need each of them as a branch that can open or
close. So the state of every switch and branch is recorded first, and pandapower is given the network with everything
closed and with a tiny impedance in each bus-bus switch.

An element's index is its label in its pandapower table. A row is a position in one of the case's matrices.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
from pandapower.converter.pypower import to_ppc
from pandapower.pd2ppc import _pd2ppc

from screener.arrays import Floats
from screener.errors import InputError
from screener.feeders.pandapower.loading import Net
from screener.feeders.pandapower.tables import BRANCH_TABLES, REFUSED_TABLES, SINGLE_BUS_TABLES

# The code in a switch's column `et` (element type), by the table of the branch at whose end the switch is.
# An impedance element can have no switch.
_SWITCH_ELEMENT_TYPES = {"line": "l", "trafo": "t", "trafo3w": "t3", "impedance": ""}
_BUS_BUS_SWITCH = "b"  # the code of a switch between two buses
_SMALLEST_SWITCH_OHMS = 1e-12  # pandapower fuses the buses of a switch that has no impedance
_SAVED_OPTIONS_USED = ("trafo_model", "switch_rx_ratio")  # of the power-flow options that a network carries


@dataclass(frozen=True, eq=False)
class PiSection:
    """One branch of the case. A three-winding transformer has three, which meet at an inner bus."""

    table: str  # the table of the element that it comes from: one of `BRANCH_TABLES`, "switch" or "xward"
    index: Any  # that element's index
    values: Floats  # its row of the case's branch matrix, with the columns of `pandapower.pypower.idx_brch`


class SwitchingState:
    """A record of what is open or out of service in a network, made before everything is closed."""

    def __init__(self, net: Net) -> None:
        self.buses_out_of_service = set(net.bus.index[~net.bus["in_service"].astype(bool)])  # their indices
        self._in_service = {table: net[table]["in_service"].astype(bool).copy() for table in BRANCH_TABLES}
        self._switches = net.switch.copy()
        self._switched_elements = set()  # (element type, element's index) of each switch
        self._open_ends = set()  # (element type, element's index, bus's index) of each open switch
        for switch in net.switch.itertuples():
            self._switched_elements.add((switch.et, switch.element))
            if not switch.closed:
                self._open_ends.add((switch.et, switch.element, switch.bus))

    def is_in_service(self, section: PiSection) -> bool:
        """Return whether the branch is in service, or for a bus-bus switch, whether it is closed."""
        if section.table == "switch":
            return bool(self._switches["closed"][section.index])
        if section.table == "xward":  # the impedance inside an extended Ward equivalent is never switched
            return True
        return bool(self._in_service[section.table][section.index])

    def is_connected_at(self, section: PiSection, bus_index: Any) -> bool:
        """Return whether the bus at one end of the branch is in service, with no open switch between the two."""
        end = (_SWITCH_ELEMENT_TYPES.get(section.table), section.index, bus_index)
        return end not in self._open_ends and bus_index not in self.buses_out_of_service

    def has_switch(self, section: PiSection) -> bool:
        """Return whether the branch is a switch, or has one at an end."""
        element = (_SWITCH_ELEMENT_TYPES.get(section.table), section.index)
        return section.table == "switch" or element in self._switched_elements


@dataclass(frozen=True, eq=False)
class ConvertedNet:
    """A network's PYPOWER case with every branch closed, and the record of what was open."""

    switching: SwitchingState
    buses: Floats  # the case's bus matrix, with the columns of `pandapower.pypower.idx_bus`
    generators: Floats  # the case's generator matrix, with the columns of `pandapower.pypower.idx_gen`
    sections: list[PiSection]  # in per unit on the network's own base power, `net.sn_mva`
    bus_index_of_row: dict[int, Any]  # it lacks the inner buses, which pandapower adds inside elements
    bus_names: list[str]  # by row: the bus's index as text, or `inner-<row>`


def _refuse_unsupported_elements(net: Net) -> None:
    """Refuse a network that has FACTS or DC elements in service."""
    for table in REFUSED_TABLES:
        if table in net and len(net[table]) > 0 and net[table]["in_service"].any():
            raise InputError(f"its {table} elements cannot be modelled; take them out of service")


def _close_everything(net: Net, buses_out_of_service: set[Any]) -> None:
    """Put every bus and branch in service and close every switch, but leave out what stood at a bus out of service."""
    for table in SINGLE_BUS_TABLES:
        is_at_dead_bus = net[table]["bus"].isin(buses_out_of_service)
        net[table].loc[is_at_dead_bus, "in_service"] = False
    for table in ("bus", *BRANCH_TABLES):
        net[table]["in_service"] = True
    # Removing a switch at a branch's end connects that end, so only the bus-bus switches are kept.
    net.switch = net.switch[net.switch["et"] == _BUS_BUS_SWITCH].assign(closed=True)
    net.switch["z_ohm"] = net.switch["z_ohm"].fillna(0.0).clip(lower=_SMALLEST_SWITCH_OHMS)


def _pypower_case(net: Net) -> dict[str, Any]:
    """Return pandapower's internal case for a power flow of the network."""
    # Static generators keep the reactive power that the file gives them, whatever their limits.
    net.sgen = net.sgen.drop(columns=["min_q_mvar", "max_q_mvar"], errors="ignore")
    options = {key: value for key, value in net.user_pf_options.items() if key in _SAVED_OPTIONS_USED}
    # This call stores the options in `net`. Its own result lacks the isolated buses and the branches' conductances.
    to_ppc(net, check_connectivity=False, init="flat", mode="pf", **options)
    case: dict[str, Any] = _pd2ppc(net)[0]
    return case


def _pi_sections(net: Net, case: dict[str, Any]) -> list[PiSection]:
    """Return the case's branches, each with the element that it comes from."""
    sections = []
    # pandapower's look-up gives the range of the branch matrix's rows that each table fills.
    for table, (first_row, end_row) in net._pd2ppc_lookups["branch"].items():
        # Three-winding transformers take three rows each, winding by winding, so their indices repeat in a cycle.
        indices = np.resize(net[table].index, end_row - first_row)
        for index, values in zip(indices, case["branch"][first_row:end_row].real, strict=True):
            sections.append(PiSection(table, index, values))
    return sections


def convert(net: Net) -> ConvertedNet:
    """Convert the network with every branch closed. This changes `net`."""
    _refuse_unsupported_elements(net)
    switching = SwitchingState(net)
    _close_everything(net, switching.buses_out_of_service)
    case = _pypower_case(net)
    row_of_bus = net._pd2ppc_lookups["bus"]
    bus_index_of_row = {int(row_of_bus[index]): index for index in net.bus.index}
    return ConvertedNet(
        switching=switching,
        buses=case["bus"].real,
        generators=case["gen"].real,
        sections=_pi_sections(net, case),
        bus_index_of_row=bus_index_of_row,
        bus_names=[str(bus_index_of_row.get(row, f"inner-{row}")) for row in range(len(case["bus"]))],
    )
