"""Turning a pandapower network into a balanced feeder.

`formats.read_feeder` calls `read_json` for a `.json` file, and `read_shipped` for `pandapower:<name>`. pandapower
itself converts the lines, transformers and shunts to π sections and admittances, so they are modelled as in its own
power flow. Buses are named by their indices in the bus table. `base_mva` is the study's base power.
"""

import hashlib
import json
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import replace
from functools import partial
from pathlib import Path

from pandapower.pypower import idx_bus

from screener.errors import InputError
from screener.feeders.balanced import BalancedFeeder
from screener.feeders.coordinates import Coordinates
from screener.feeders.feeder import Aliases
from screener.feeders.files import FileSet
from screener.feeders.pandapower.branches import read_branches
from screener.feeders.pandapower.buses import SAVED_INDEX, bus_names, prepare_buses
from screener.feeders.pandapower.characteristics import check_steps
from screener.feeders.pandapower.conversion import ConvertedNet, convert
from screener.feeders.pandapower.injections import read_bus_shunts, read_injections
from screener.feeders.pandapower.loading import net_from_json, net_from_name
from screener.feeders.pandapower.options import Options, read_options
from screener.feeders.pandapower.solver import PandapowerSolver, pandapower_silenced
from screener.feeders.pandapower.tables import (
    CHARACTERISTIC_TABLES,
    CURVE_TABLES,
    MODELLED_TABLES,
    REFUSED_TABLES,
    Net,
    unique_names,
)
from screener.grid.operating_point import OperatingPoint


@contextmanager
def _failures_as_input_errors(origin: str) -> Iterator[None]:
    """Report any exception as bad input, in a message that starts with `origin`: the file or the network's name.

    pandapower checks little, so a malformed network can fail in any way.
    """
    try:
        yield
    except InputError as error:
        if str(error).startswith(origin):
            raise
        raise InputError(f"{origin}: {error}") from error
    except Exception as error:
        raise InputError(f"{origin}: pandapower cannot read it: {type(error).__name__}: {error}") from error


def _unused_entry_notes(net: Net, left_out: Sequence[str]) -> list[str]:
    """Return a note for each entry that was `left_out` of the file, and each table whose rows the model ignores."""
    names = list(left_out)
    for name, entry in net.items():
        is_table_with_rows = hasattr(entry, "columns") and len(entry) > 0
        if is_table_with_rows and not name.startswith(("_", "res_")):  # pandapower's internal data and its results
            names.append(name)
    used_tables = (*MODELLED_TABLES, *CHARACTERISTIC_TABLES, *CURVE_TABLES)
    return [f"the entry {name} is not used" for name in names if name not in used_tables]


def _bus_kv(converted: ConvertedNet) -> dict[str, float]:
    """Return the line-to-line voltage base of each bus that is in service, by name."""
    base_kv = converted.buses[:, idx_bus.BASE_KV]
    bases = zip(converted.bus_names, base_kv, strict=True)
    return {name: kv for name, kv in bases if name not in converted.left_out_buses}


def _bus_coordinates(net: Net) -> Coordinates:
    """Return the map position of each bus that has a GeoJSON point in the column `geo`."""
    positions = {}
    for name, geojson in zip(net.bus[SAVED_INDEX], net.bus.get("geo", []), strict=False):
        try:
            x, y = map(float, json.loads(geojson)["coordinates"][:2])
        except (TypeError, ValueError, LookupError):
            continue  # the bus has no point, or one that cannot be read
        positions[name] = (x, y)
    return positions


def _refuse_unsupported_elements(net: Net) -> None:
    """Refuse a network that has FACTS or DC elements in service."""
    for table in REFUSED_TABLES:
        if table in net and len(net[table]) > 0 and net[table]["in_service"].any():
            raise InputError(f"its {table} elements cannot be modelled; take them out of service")


def _converted_feeder(net: Net, options: Options, base_mva: float) -> BalancedFeeder:
    """Return the feeder that has the network's branches, loads and sources."""
    converted = convert(net, options)
    notes = []
    dead_buses = converted.switching.buses_out_of_service
    if dead_buses:
        notes.append(f"{len(dead_buses)} buses are out of service, and are left out with their branches")
    branches = read_branches(net, converted, base_mva)
    injections = read_injections(net, converted, base_mva)
    shunts = read_bus_shunts(converted, base_mva) + branches.charging_shunts
    name_of_bus = bus_names(net)
    bus_aliases = {alias: name_of_bus[index] for index, alias in unique_names(net.bus).items()}
    return BalancedFeeder.of(
        base_mva=base_mva,
        bus_kv=_bus_kv(converted),
        lines=branches.lines,
        loads=injections.loads,
        sources=injections.sources,
        generators=injections.generators,
        shunts=[(bus, admittance_pu) for bus, admittance_pu in shunts if admittance_pu != 0],
        notes=notes + injections.notes,
        aliases=Aliases(buses=bus_aliases, branches=branches.aliases),
        frequency_hz=float(net.f_hz),
    )


def _settled_feeder(solver: PandapowerSolver, point: OperatingPoint, load_scale: float) -> BalancedFeeder:
    """Return the feeder with the line resistances and generation that pandapower finds at an operating point."""
    options = replace(solver.options, consider_line_temperature=False)  # the settled resistances include it
    with pandapower_silenced():
        return _converted_feeder(solver.settled_net(point, load_scale), options, point.network.base_mva)


def _build_feeder(net: Net, base_mva: float, *, hashes: Mapping[str, str], left_out: Sequence[str]) -> BalancedFeeder:
    """Check a network and convert it to a feeder, changing `net`. `left_out` names the file's unread entries."""
    notes = _unused_entry_notes(net, left_out)
    _refuse_unsupported_elements(net)
    check_steps(net)
    notes += prepare_buses(net)
    options, option_notes = read_options(net)
    feeder = _converted_feeder(net, options, base_mva)
    solver = PandapowerSolver(net, options)
    return replace(
        feeder,
        hashes=hashes,
        notes=notes + option_notes + feeder.notes,
        coordinates=_bus_coordinates(net),
        solver=solver,
        settle=partial(_settled_feeder, solver) if options.tdpf or options.distributed_slack else None,
    )


def read_json(path: Path, base_mva: float) -> BalancedFeeder:
    """Read a file that `pandapower.to_json` wrote."""
    files = FileSet(path)
    text = files.text(path)
    with pandapower_silenced(), _failures_as_input_errors(str(path)):
        net, left_out = net_from_json(text)
        return _build_feeder(net, base_mva, hashes=files.hashes, left_out=left_out)


def read_shipped(name: str, base_mva: float) -> BalancedFeeder:
    """Read a network of `pandapower.networks`. Its tables are hashed, since a later pandapower may change them."""
    origin = f"pandapower:{name}"
    with pandapower_silenced(), _failures_as_input_errors(origin):
        net = net_from_name(name)
        tables_as_text = "".join(net[table].to_csv() for table in MODELLED_TABLES)
        digest = hashlib.sha256(tables_as_text.encode()).hexdigest()
        return _build_feeder(net, base_mva, hashes={origin: digest}, left_out=[])
