"""Reading what draws or injects power at the buses of a pandapower network: loads, generation, grids and shunts.

`network` calls these functions. Loads, static generators (`sgen`) and storage come from the network's own tables.
Everything else comes from the PYPOWER case that pandapower has converted it to, whose columns are named in `idx_bus`
and `idx_gen`. All results are in per unit on the study's `base_mva`, and a complex power is P + jQ.
"""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
from pandapower.pypower import idx_bus, idx_gen

from screener.errors import named_buses
from screener.feeders.balanced import Generator, ZipLoad
from screener.feeders.pandapower.buses import SAVED_INDEX, bus_names
from screener.feeders.pandapower.conversion import ConvertedNet
from screener.feeders.pandapower.options import Options
from screener.feeders.pandapower.tables import BUS_BUS_SWITCH, LOAD_SHARE_COLUMNS, Net, in_service
from screener.grid.graph import components

_NEGLIGIBLE_MVA = 1e-9  # a remainder below this is rounding error, and not a load


class Injections(NamedTuple):
    """The loads and sources of a network."""

    loads: list[ZipLoad]
    generators: list[Generator]  # the feeder's own generation and storage
    sources: dict[str, complex]  # the voltage phasor of each stiff grid, by bus
    notes: list[str]  # for the user


class _Shares(NamedTuple):
    """The percentages of P and of Q that are of constant current and of constant impedance."""

    current_p: float = 0.0
    current_q: float = 0.0
    impedance_p: float = 0.0
    impedance_q: float = 0.0

    def parts_pu(self, power_pu: complex) -> dict[str, Any]:
        """Return those two parts of a power, by the names of their fields in a `ZipLoad` or `Generator`."""
        return {
            "current_pu": complex(power_pu.real * self.current_p, power_pu.imag * self.current_q) / 100,
            "impedance_pu": complex(power_pu.real * self.impedance_p, power_pu.imag * self.impedance_q) / 100,
        }


def _running(net: Net, table: str) -> Any:
    """Return the rows of a table whose elements are in service, at buses that are in service."""
    rows = in_service(net[table])
    return rows[rows["bus"].isin(in_service(net.bus).index)]


def _power_pu(row: Any, base_mva: float) -> complex:
    """Return the power of a load, static generator or storage unit, with its scaling factor applied."""
    power_pu: complex = complex(row.p_mw, row.q_mvar) * row.scaling / base_mva
    return power_pu


def _static_generators_within_limits(net: Net, options: Options) -> Any:
    """Return the running static generators, with their powers held to any limits that the options enforce."""
    rows = _running(net, "sgen").copy()
    if options.enforce_q_lims:
        limits = rows.reindex(columns=["min_q_mvar", "max_q_mvar"]).astype(float)
        if "q_capability_characteristic" in net:
            for row in rows[rows["reactive_capability_curve"].fillna(False).astype(bool)].itertuples():
                curves = net.q_capability_characteristic.loc[row.id_q_capability_characteristic]
                limits.loc[row.Index] = [curves.q_min_characteristic(row.p_mw), curves.q_max_characteristic(row.p_mw)]
        rows["q_mvar"] = rows["q_mvar"].clip(limits["min_q_mvar"], limits["max_q_mvar"])
    if options.enforce_p_lims:
        rows["p_mw"] = rows["p_mw"].clip(rows.get("min_p_mw"), rows.get("max_p_mw"))
    return rows


def _static_generation(net: Net, options: Options, base_mva: float) -> list[Generator]:
    """Return the static generators, the storage units and the unbalanced static generators, all at constant power."""
    name_of_bus = bus_names(net)
    generators = []
    for row in _static_generators_within_limits(net, options).itertuples():
        generators.append(Generator(name_of_bus[row.bus], _power_pu(row, base_mva)))
    for row in _running(net, "storage").itertuples():  # its power is positive when it charges
        generators.append(Generator(name_of_bus[row.bus], -_power_pu(row, base_mva)))
    for row in _running(net, "asymmetric_sgen").itertuples():
        power_mva = complex(row.p_a_mw + row.p_b_mw + row.p_c_mw, row.q_a_mvar + row.q_b_mvar + row.q_c_mvar)
        generators.append(Generator(name_of_bus[row.bus], power_mva * row.scaling / base_mva))
    return generators


def _remaining_loads(
    converted: ConvertedNet, loads: Sequence[ZipLoad], generators: Sequence[Generator], base_mva: float
) -> list[ZipLoad]:
    """Return the motors, Ward equivalents and unbalanced loads as one constant-power load for each bus.

    They are what is left of the bus's net demand in the case, once the `loads` and `generators` are accounted for.
    """
    # `converted.buses` is the case's bus matrix, in MW and Mvar, and `bus_names` has the name of each of its rows.
    net_demand_pu = (converted.buses[:, idx_bus.PD] + 1j * converted.buses[:, idx_bus.QD]) / base_mva
    remainders_pu = dict(zip(converted.bus_names, net_demand_pu, strict=True))
    for load in loads:
        remainders_pu[load.bus] -= load.power_pu
    for generator in generators:
        remainders_pu[generator.bus] += generator.power_pu
    remaining_loads = []
    for bus, power_pu in remainders_pu.items():
        is_negligible = abs(power_pu) * base_mva < _NEGLIGIBLE_MVA  # false for NaN, which is refused later
        if not is_negligible:
            remaining_loads.append(ZipLoad(bus, power_pu))
    return remaining_loads


def _shares_by_bus(net: Net, options: Options) -> dict[str, _Shares]:
    """Return the shares by which pandapower's power flow makes each bus's demand depend on its voltage, if it does.

    It takes the plain mean over the loads at a bus, and applies that to everything there. Buses that closed switches
    without impedance join count as one, and the mean of the last of them in a Python set holds for them all.
    """
    loads = _running(net, "load")
    if not options.voltage_depend_loads or not loads[LOAD_SHARE_COLUMNS].to_numpy().any():
        return {}
    means = {row[0]: _Shares(*row[1:]) for row in loads.groupby("bus")[LOAD_SHARE_COLUMNS].mean().itertuples()}

    live_buses = in_service(net.bus).index
    switches = net.switch[(net.switch["et"] == BUS_BUS_SWITCH) & net.switch["closed"] & (net.switch["z_ohm"] <= 0)]
    switches = switches[switches["bus"].isin(live_buses) & switches["element"].isin(live_buses)]
    ends = np.column_stack([net.bus.index.get_indexer(switches[column]) for column in ("bus", "element")])
    node_of_bus = dict(zip(net.bus.index, components(len(net.bus), [ends]), strict=True))
    by_node = {node_of_bus[bus]: means[bus] for bus in set(net.load["bus"]) if bus in means}
    return {
        name: by_node[node_of_bus[bus]] for bus, name in net.bus[SAVED_INDEX].items() if node_of_bus[bus] in by_node
    }


def _pooling_notes(own_shares: Sequence[tuple[str, _Shares]], shares: Mapping[str, _Shares]) -> list[str]:
    """Return a note on the buses where an element's own shares, listed with its bus, are not those that it gets."""
    if not shares:
        return []
    buses = [bus for bus, own in own_shares if not np.allclose(own, shares.get(bus, _Shares()))]
    if not buses:
        return []
    return [
        f"as in pandapower, everything at {named_buses(buses)} varies with voltage by the mean of "
        "the loads' const_i and const_z percentages there, and not by its own"
    ]


def _voltage_holders(converted: ConvertedNet, base_mva: float) -> tuple[dict[str, complex], list[Generator]]:
    """Return the stiff grids' phasors by bus, and the other generators that hold a voltage."""
    sources = {}
    generators = []
    for values in converted.generators:
        bus_row = int(values[idx_gen.GEN_BUS])
        bus = converted.bus_names[bus_row]
        bus_values = converted.buses[bus_row]
        if bus in converted.left_out_buses:
            continue
        if bus_values[idx_bus.BUS_TYPE] == idx_bus.REF:
            sources[bus] = values[idx_gen.VG] * np.exp(1j * np.radians(bus_values[idx_bus.VA]))
            continue
        generator = Generator(bus, power_pu=values[idx_gen.PG] / base_mva, voltage_pu=values[idx_gen.VG])
        if converted.options.enforce_q_lims:
            limits_pu = (values[idx_gen.QMIN] / base_mva, values[idx_gen.QMAX] / base_mva)
            generator = generator._replace(q_limits_pu=limits_pu)
        generators.append(generator)
    return sources, generators


def read_injections(net: Net, converted: ConvertedNet, base_mva: float) -> Injections:
    """Return the network's loads, its own generation and its stiff grids."""
    name_of_bus = bus_names(net)
    loads = []
    own_shares = []
    for row in _running(net, "load").itertuples():
        loads.append(ZipLoad(name_of_bus[row.bus], _power_pu(row, base_mva)))
        own_shares.append((name_of_bus[row.bus], _Shares(*(getattr(row, column) for column in LOAD_SHARE_COLUMNS))))
    static_generators = _static_generation(net, converted.options, base_mva)
    remaining_loads = _remaining_loads(converted, loads, static_generators, base_mva)
    own_shares += [(load.bus, _Shares()) for load in remaining_loads]
    own_shares += [(generator.bus, _Shares()) for generator in static_generators]

    shares = _shares_by_bus(net, converted.options)
    zip_loads = []
    for load in [*loads, *remaining_loads]:
        zip_loads.append(load._replace(**shares.get(load.bus, _Shares()).parts_pu(load.power_pu)))
    generators = []
    for generator in static_generators:
        generators.append(generator._replace(**shares.get(generator.bus, _Shares()).parts_pu(generator.power_pu)))
    sources, voltage_holders = _voltage_holders(converted, base_mva)
    return Injections(zip_loads, generators + voltage_holders, sources, notes=_pooling_notes(own_shares, shares))


def read_bus_shunts(converted: ConvertedNet, base_mva: float) -> list[tuple[str, complex]]:
    """Return each bus with its admittance to ground, which is zero where it has no shunt."""
    admittances_pu = (converted.buses[:, idx_bus.GS] + 1j * converted.buses[:, idx_bus.BS]) / base_mva
    return list(zip(converted.bus_names, admittances_pu, strict=True))
