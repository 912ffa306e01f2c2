"""Getting a pandapower network from the text of a JSON file, or by name from those that pandapower ships.

`network.read_json` and `network.read_shipped` call these functions. A feeder file must not run code, so pandapower's
reader is given only tables of plain data, and only those that the power flow needs.
"""

import inspect
import json
import random
from collections.abc import Callable
from typing import Any

import pandapower
import pandapower.networks

from screener.errors import InputError, suggestion
from screener.feeders.feeder import check_size
from screener.feeders.pandapower import saved_json
from screener.feeders.pandapower.characteristics import curve_table
from screener.feeders.pandapower.old_versions import bring_up_to_date, entries_at_top_level, table_from_columns
from screener.feeders.pandapower.tables import CHARACTERISTIC_TABLES, CURVE_TABLES, MODELLED_TABLES, REFUSED_TABLES, Net

_PLAIN_TABLES = (*MODELLED_TABLES, *REFUSED_TABLES, *CHARACTERISTIC_TABLES)
_NUMBERS = ("f_hz", "sn_mva", "sn_kva")  # the nominal frequency, and the base power in its new and old form
_VERSIONS = ("version", "format_version")
_GEODATA_TABLES = ("bus_geodata", "line_geodata")  # the map positions, before version 3


def _unused_entries(entries: dict[str, Any]) -> list[str]:
    """Return the names of the file's Python objects, and of its tables with rows, that play no part in the model."""
    known = (*_PLAIN_TABLES, *CURVE_TABLES, *_GEODATA_TABLES, "user_pf_options", "std_types")
    names = []
    for name, entry in entries.items():
        if name in known or name.startswith(("_", "res_")):  # pandapower's internal data and its results
            continue
        if saved_json.is_data_frame(entry) or saved_json.is_dictionary_of_columns(entry):
            if saved_json.row_count(entry) > 0:
                names.append(name)
        elif saved_json.holds_objects(saved_json.plain_value(entry)):
            names.append(name)
    return names


def _net_with_tables(entries: dict[str, Any]) -> Net:
    """Return a network with the file's tables of plain data, as the file's version wrote them."""
    data_frames = {}
    old_tables = {}
    for name in _PLAIN_TABLES:
        if name not in entries:
            continue
        entry = entries[name]
        if saved_json.is_data_frame(entry) and (plain_entry := saved_json.plain_data_frame(entry)):
            data_frames[name] = plain_entry
        elif saved_json.holds_objects(entry):
            raise InputError(f"the table {name} holds Python objects, which a feeder file may not do")
        elif not saved_json.is_dictionary_of_columns(entry):
            raise InputError(f"the entry {name} is not a table")
        elif saved_json.row_count(entry) > 0:
            old_tables[name] = table_from_columns(entry)
    safe_text = json.dumps({"_module": saved_json.NET_MODULE, "_class": saved_json.NET_CLASS, "_object": data_frames})
    net = pandapower.from_json_string(safe_text, convert=False)
    net.update(old_tables)
    return net


def _add_old_positions(net: Net, bus_geodata: Any) -> None:
    """Give the buses the map positions in a table `bus_geodata`, as the GeoJSON that later versions keep with a bus."""
    if not (saved_json.is_data_frame(bus_geodata) or saved_json.is_dictionary_of_columns(bus_geodata)):
        return
    columns = saved_json.table_columns(bus_geodata)
    points = {}
    for index, x in columns.get("x", {}).items():
        points[int(index)] = json.dumps({"type": "Point", "coordinates": [x, columns["y"][index]]})
    if points:
        net.bus["geo"] = net.bus.index.map(points)


def net_from_json(text: str) -> tuple[Net, list[str]]:
    """Return the network in a file's text, and the names of the entries that were left out of it."""
    try:
        entries = entries_at_top_level(saved_json.network_entries(text))
        if saved_json.is_data_frame(entries["bus"]) or saved_json.is_dictionary_of_columns(entries["bus"]):
            check_size(saved_json.row_count(entries["bus"]))
        left_out = _unused_entries(entries)
        net = _net_with_tables(entries)
        net.update({name: float(saved_json.plain_value(entries[name])) for name in _NUMBERS if name in entries})
        net.update({name: str(saved_json.plain_value(entries[name])) for name in _VERSIONS if name in entries})
        curve_tables = {name: curve_table(name, entries[name]) for name in CURVE_TABLES if name in entries}
        saved_options = dict(saved_json.plain_value(entries.get("user_pf_options") or {}))
    except InputError:
        raise
    except (ValueError, KeyError, TypeError, RecursionError) as error:
        raise InputError(f"is not valid pandapower JSON: {error}") from error
    bring_up_to_date(net, net.version if "version" in entries else None)
    _add_old_positions(net, entries.get("bus_geodata"))
    net.update(curve_tables)
    net.user_pf_options = saved_options
    return net, left_out


def _needs_no_arguments(function: Callable[..., Net]) -> bool:
    """Return whether every parameter of the function has a default, or is `**kwargs`."""
    for parameter in inspect.signature(function).parameters.values():
        if parameter.default is parameter.empty and parameter.kind is not parameter.VAR_KEYWORD:
            return False
    return True


def _shipped_network_builders() -> dict[str, Callable[[], Net]]:
    """Return the functions, by name, that `pandapower.networks` itself defines and that need no arguments."""
    builders: dict[str, Callable[[], Net]] = {}
    for name, function in inspect.getmembers(pandapower.networks, inspect.isfunction):
        if function.__module__.startswith("pandapower.networks") and _needs_no_arguments(function):
            builders[name] = function
    return builders


def net_from_name(name: str) -> Net:
    """Return the network that the function `pandapower.networks.<name>` builds with its default arguments."""
    builders = _shipped_network_builders()
    if name not in builders:
        raise InputError(f"pandapower ships no network {name!r}{suggestion(name, builders)}")
    random_state = random.getstate()
    random.seed(0)  # some networks draw their line lengths at random, and a study must get the same ones every time
    try:
        return builders[name]()
    finally:
        random.setstate(random_state)
