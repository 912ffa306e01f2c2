"""Checking our reading of an OpenDSS circuit against the solution that is in its engine (the OpenDSS solver).

`OpenDssFeeder.solve` calls `check_against_engine` after every pre-event power flow. The engine has solved its own
matrix of the whole circuit, and gives its own totals. So an element that we miss, connect wrongly or convert wrongly
shows as a difference. A node is one conductor of one bus.
"""

import numpy as np

from screener.arrays import Complexes
from screener.errors import InputError, named_buses
from screener.feeders.opendss.circuit import Circuit
from screener.feeders.opendss.elements import activate_each_enabled, class_of
from screener.feeders.opendss.engine import Engine
from screener.feeders.opendss.supported_classes import DEVICE_CLASSES, TRANSFORMER_CLASSES
from screener.feeders.solver_check import SolverResult, check_against_solver
from screener.grid.network import GROUND
from screener.grid.operating_point import OperatingPoint
from screener.grid.topology import loads_without_supply

# A load on an open phase can be fed back through other loads, at about half its voltage. That gives it far less than
# this share of its nominal power.
_SUPPLIED_POWER_SHARE = 0.7


def _engine_voltages_pu(engine: Engine, circuit: Circuit, point: OperatingPoint) -> Complexes:
    """Return the engine's voltage at each node of the network, or NaN where there is nothing to compare."""
    network = point.network
    volts = np.array(engine.Circuit.AllBusVolts()).view(complex)  # the engine gives real and imaginary parts in turn
    volts_by_name = dict(zip(engine.Circuit.AllNodeNames(), volts, strict=True))
    # A node that only a disabled element touches is not in the engine, and has no supply.
    node_volts = np.array([volts_by_name.get(f"{bus}.{number}", 0j) for bus, number in circuit.node_names])
    voltages_pu = np.full(network.size, np.nan, complex)  # the nodes behind the sources' impedances come last
    voltages_pu[: len(node_volts)] = node_volts / circuit.per_unit.node_volts[:-1]

    # A conductor with neither supply nor load may float, and stray admittances then decide its voltage.
    matters = point.wiring.intact.supplied.copy()
    matters[network.loads.nodes[network.loads.nodes != GROUND]] = True
    voltages_pu[~matters] = np.nan
    return voltages_pu


def _engine_load_kw(engine: Engine) -> float:
    """Return what the engine's loads draw, less what its generation injects."""
    # The engine lists kW and kvar in turn, for each conductor.
    return float(sum(sum(engine.CktElement.Powers()[::2]) for _ in activate_each_enabled(engine, DEVICE_CLASSES)))


def _engine_losses_kw(engine: Engine, circuit: Circuit) -> float:
    """Return the engine's losses in the elements that the network has as branches.

    On a single bus, OpenDSS counts every line and transformer and no reactor, even one that is in series.
    """
    losses_w = engine.Circuit.Losses()[0]
    for name, is_branch in circuit.single_bus_elements().items():
        is_counted = class_of(name) in ("line", *TRANSFORMER_CLASSES)
        if is_counted != is_branch:
            engine.Circuit.SetActiveElement(name)
            element_w = engine.CktElement.Losses()[0]
            losses_w += element_w if is_branch else -element_w
    return float(losses_w) / 1e3


def _refuse_untraced_supply(point: OperatingPoint, voltages_pu: Complexes) -> None:
    """Refuse a circuit in which a load has its power in the engine, though no path from a source to it was found."""
    network = point.network
    loads = network.loads
    start_pu, end_pu = np.append(voltages_pu, 0)[loads.nodes].T
    drawn_kw = loads.admittance.real * np.abs(start_pu - end_pu) ** 2 * network.base_mva * 1e3
    has_power = (loads.nominal_kw > 0) & (drawn_kw > _SUPPLIED_POWER_SHARE * loads.nominal_kw)
    untraced = has_power & loads_without_supply(network, point.wiring.intact.supplied)
    if untraced.any():
        buses = [network.buses[bus] for bus in network.node_bus[loads.nodes[untraced].max(axis=1)]]
        raise InputError(
            f"OpenDSS supplies the load at {named_buses(buses)}, but no line or transformer leads there from a source; "
            "look for an unusual connection, such as a capacitor or a fault between two nodes of one bus"
        )


def check_against_engine(engine: Engine, circuit: Circuit, point: OperatingPoint) -> list[str]:
    """Refuse an operating point that is far from the engine's solution. If it is only near, warn and return a note."""
    result = SolverResult(
        solver="OpenDSS",
        voltages_pu=_engine_voltages_pu(engine, circuit, point),
        load_kw=_engine_load_kw(engine),
        losses_kw=_engine_losses_kw(engine, circuit),
    )
    notes = check_against_solver(point, result)
    _refuse_untraced_supply(point, result.voltages_pu)
    return notes
