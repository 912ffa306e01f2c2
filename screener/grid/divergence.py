"""Finding the likely cause of a pre-event power flow that has no solution.

The study's loader calls `explain_divergence` when a feeder raises `NotConvergedError`. With its loads as constant
admittances at their nominal values, the network is linear and always has a solution. That solution shows where the
voltage collapses, and how much power each microgrid can exchange with the rest.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from screener.arrays import Complexes
from screener.grid.microgrid import Microgrid
from screener.grid.network import Network, Port
from screener.grid.reduction import Reducer
from screener.grid.service_voltages import service_voltages
from screener.grid.topology import Wiring

# At the nose of the P-V curve a load's voltage is 0.5 to 0.7 pu. The admittance of the same nominal power draws less,
# and leaves 0.75 to 0.9 pu. Below this value, the load is therefore the first suspect.
_SAGGING_PU = 0.85
_KW_IN_MW = 1e3
_LARGEST_KW = 1e5  # from here on, a power is given in MW


def _power_in_words(kw: float) -> str:
    """Return a power such as "4,000 kW" or "900 MW"."""
    if abs(kw) >= _LARGEST_KW:
        return f"{kw / _KW_IN_MW:,.0f} MW"
    return f"{kw:,.0f} kW"


def _linear_voltages(network: Network) -> Complexes:
    """Return the node voltages (nodes + 1,) of a network whose loads are admittances, and whose sources are fixed."""
    return Reducer(Wiring(network)).intact.voltages(np.array([terminal.phasor for terminal in network.terminals]))


def _with_microgrids(network: Network, microgrids: Sequence[Microgrid]) -> Network:
    """Connect each microgrid at 1 pu, in phase with the voltage that the grid gives its bus, if it gives it any."""
    grid_voltages = _linear_voltages(network) if network.terminals else np.zeros(network.size + 1, complex)
    for microgrid in microgrids:
        nodes = network.nodes_of(microgrid.bus)
        angles_rad = np.angle(grid_voltages[nodes])
        if not grid_voltages[nodes].all():
            angles_rad = -2 * np.pi * np.arange(len(nodes)) / len(nodes)
        network = microgrid.connect(network, Port(nodes, np.exp(1j * angles_rad)))
    return network


def _beyond_rating(network: Network, microgrids: Sequence[Microgrid]) -> str | None:
    """Name the first microgrid whose set-point is more than its rating."""
    base_kva = 1e3 * network.base_mva
    for microgrid in microgrids:
        p_pu = microgrid.setpoint.p_pu or 0.0
        q_pu = microgrid.setpoint.q_pu or 0.0
        if microgrid.rating_pu and np.hypot(p_pu, q_pu) > microgrid.rating_pu:
            power = _power_in_words(p_pu * base_kva)
            if q_pu:
                power += f" and {q_pu * base_kva:,.0f} kvar"
            return (
                f"microgrid {microgrid.name!r} is set to {power} on a rating of "
                f"{microgrid.rating_pu * base_kva:,.0f} kVA. Are both in the right units?"
            )
    return None


def _beyond_transfer_limit(connected: Network, microgrids: Sequence[Microgrid]) -> str | None:
    """Name the first microgrid whose set-point is more than the network can carry with every source at 1 pu.

    With Y the admittance matrix between the sources, source k injects Re Y_kk plus at most ± Σ |Y_kj| over the others.
    """
    base_kva = 1e3 * connected.base_mva
    admittance = Reducer(Wiring(connected)).intact.admittance
    for index, microgrid in enumerate(microgrids):
        own_pu = admittance[index, index]
        exchange_pu = np.abs(admittance[index]).sum() - abs(own_pu)
        p_pu = microgrid.setpoint.p_pu
        if p_pu is not None and exchange_pu > 0 and abs(p_pu - own_pu.real) > exchange_pu:
            limit_pu = own_pu.real + np.sign(p_pu - own_pu.real) * exchange_pu
            return (
                f"microgrid {microgrid.name!r} is set to {_power_in_words(p_pu * base_kva)}, but its coupling and the "
                f"feeder allow about {_power_in_words(limit_pu * base_kva)} at bus {microgrid.bus}. Check its power "
                f"and its coupling impedance; values in pu are on base_mva = {connected.base_mva:g}"
            )
    return None


def _branch_of_largest_drop(network: Network, voltages_pu: Complexes) -> str:
    """Return the name of the closed branch across which the voltage's magnitude changes most, if there is one."""
    drops_pu = {}
    for branch in network.branches:
        if branch.closed and len(branch.element.paths) > 0:
            ends_pu = np.abs(voltages_pu[branch.element.paths])
            drops_pu[branch.name] = np.abs(ends_pu[:, 0] - ends_pu[:, 1]).max()
    return max(drops_pu, key=lambda name: drops_pu[name], default="")


def _too_much_load(network: Network) -> str | None:
    """Say where the loads pull the voltage down, if they do, and name the largest load."""
    loads = network.loads
    if not network.terminals or not loads.nominal_kw.any():
        return None
    voltages_pu = _linear_voltages(network)
    services = service_voltages(network, voltages_pu, Wiring(network).intact.supplied)
    if services.magnitudes_pu.min(initial=1.0) > _SAGGING_PU:
        return None
    lowest_bus = network.buses[services.buses[services.magnitudes_pu.argmin()]]
    # Of a load's two nodes, the larger is the one that is not GROUND.
    kw_of_bus = np.bincount(network.node_bus[loads.nodes.max(axis=1)], weights=loads.nominal_kw)
    largest = int(kw_of_bus.argmax())
    cause = (
        f"the feeder cannot carry its load of {_power_in_words(loads.nominal_kw.sum())}, and the voltage collapses at "
        f"bus {lowest_bus}. The largest load is {_power_in_words(kw_of_bus[largest])}, at bus {network.buses[largest]}"
    )
    branch = _branch_of_largest_drop(network, voltages_pu)
    if branch:
        cause += f", and the largest drop is across branch {branch}"
    return f"{cause}. Are the units right: kW or MW for the loads, and ohms or per unit for the impedances?"


def explain_divergence(network: Network, microgrids: Sequence[Microgrid], load_scale: float) -> str:
    """Return sentences on the likely cause. `network` has its nominal loads, not yet scaled, and no microgrids."""
    loads = network.loads
    scale = np.where(loads.nominal_kw != 0, load_scale, 1.0)  # the feeder's own generation is not scaled
    network = replace(
        network, loads=replace(loads, admittance=loads.admittance * scale, nominal_kw=loads.nominal_kw * scale)
    )
    connected = _with_microgrids(network, microgrids)
    cause = (
        _beyond_rating(network, microgrids)
        or _too_much_load(connected)
        or _beyond_transfer_limit(connected, microgrids)
        or _too_much_load(network)
    )
    if cause is not None:
        return cause if load_scale == 1 else f"with load_scale = {load_scale:g}, {cause}"
    if microgrids:
        return (
            "no single load or microgrid is too large. Check the microgrids' powers and voltages together, and the "
            "feeder's own generation; `screener inspect` on the feeder file solves it without the microgrids"
        )
    return "no load pulls the voltage far down. Check the feeder's own generation, its taps and its phase shifts"
