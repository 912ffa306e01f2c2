"""Reading what draws or injects power at the buses of a pandapower network: loads, generation, grids and shunts.

`network` calls these functions. Loads, static generators (`sgen`) and storage come from the network's own tables.
Everything else comes from the PYPOWER case that pandapower has converted it to, whose columns are named in `idx_bus`
and `idx_gen`. All results are in per unit on the study's `base_mva`, and a complex power is P + jQ.
"""

from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np
from pandapower.pypower import idx_bus, idx_gen

from screener.feeders.balanced import Generator, ZipLoad
from screener.feeders.pandapower.conversion import ConvertedNet
from screener.feeders.pandapower.loading import Net

_NEGLIGIBLE_MVA = 1e-9  # a remainder below this is rounding error, and not a load


class Injections(NamedTuple):
    """The loads and sources of a network."""

    loads: list[ZipLoad]
    generators: list[Generator]  # the feeder's own generation and storage
    sources: dict[str, complex]  # the voltage phasor of each stiff grid, by bus


def _rows_in_service(table: Any) -> Iterator[Any]:
    """Yield the rows of the elements of a table that are in service."""
    yield from table[table["in_service"].astype(bool)].itertuples()


def _power_pu(row: Any, base_mva: float) -> complex:
    """Return the power of a load, static generator or storage unit, with its scaling factor applied."""
    power_pu: complex = complex(row.p_mw, row.q_mvar) * row.scaling / base_mva
    return power_pu


def _load(row: Any, base_mva: float) -> ZipLoad:
    """Return a row of the load table as a load with its shares of constant current and constant impedance."""
    power_pu = _power_pu(row, base_mva)
    return ZipLoad(
        bus=str(row.bus),
        power_pu=power_pu,
        current_pu=complex(power_pu.real * row.const_i_p_percent, power_pu.imag * row.const_i_q_percent) / 100,
        impedance_pu=complex(power_pu.real * row.const_z_p_percent, power_pu.imag * row.const_z_q_percent) / 100,
    )


def _remaining_loads(
    converted: ConvertedNet, loads: Sequence[ZipLoad], generators: Sequence[Generator], base_mva: float
) -> list[ZipLoad]:
    """Return the motors, Ward equivalents and unbalanced elements as one constant-power load for each bus.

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


def read_injections(net: Net, converted: ConvertedNet, base_mva: float) -> Injections:
    """Return the network's loads, its own generation and its stiff grids."""
    loads = [_load(row, base_mva) for row in _rows_in_service(net.load)]
    generators = []
    for row in _rows_in_service(net.sgen):
        generators.append(Generator(str(row.bus), _power_pu(row, base_mva)))
    for row in _rows_in_service(net.storage):  # pandapower counts a storage unit's power as positive when it charges
        generators.append(Generator(str(row.bus), -_power_pu(row, base_mva)))
    loads += _remaining_loads(converted, loads, generators, base_mva)

    # The case's generator matrix has the sources that hold a voltage. Those at a reference bus are stiff grids.
    sources = {}
    for generator_values in converted.generators:
        bus_row = int(generator_values[idx_gen.GEN_BUS])
        bus = converted.bus_names[bus_row]
        bus_values = converted.buses[bus_row]
        voltage_pu = generator_values[idx_gen.VG]
        if bus_values[idx_bus.BUS_TYPE] == idx_bus.REF:
            sources[bus] = voltage_pu * np.exp(1j * np.radians(bus_values[idx_bus.VA]))
        else:
            generators.append(Generator(bus, power_pu=generator_values[idx_gen.PG] / base_mva, voltage_pu=voltage_pu))
    return Injections(loads=loads, generators=generators, sources=sources)


def read_bus_shunts(converted: ConvertedNet, base_mva: float) -> list[tuple[str, complex]]:
    """Return each bus with its admittance to ground, which is zero where it has no shunt."""
    admittances_pu = (converted.buses[:, idx_bus.GS] + 1j * converted.buses[:, idx_bus.BS]) / base_mva
    return list(zip(converted.bus_names, admittances_pu, strict=True))
