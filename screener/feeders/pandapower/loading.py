"""Getting a pandapower network from the text of a JSON file, or by name from those that pandapower ships.

`network.read_json` and `network.read_shipped` call these functions. pandapower's JSON writes each Python object as
`{"_module": ..., "_class": ..., "_object": ...}`, and its reader imports and calls whatever such an entry names.
A feeder file must not run code, so only plain data and tables of plain data are passed on to that reader.
"""

import inspect
import json
import random
from collections.abc import Callable, Collection
from pathlib import Path
from typing import Any, TypeAlias

import pandapower
import pandapower.networks

from screener.errors import InputError, suggestion

Net: TypeAlias = Any  # a `pandapowerNet`: a dictionary with a pandas table for each kind of element

# How the JSON names the class of a whole network.
_NET_MODULE = "pandapower.auxiliary"
_NET_CLASS = "pandapowerNet"
# The keys that pandapower writes for a table. Any other key of a table is dropped.
_TABLE_KEYS = (
    "_module",
    "_class",
    "_object",
    "orient",
    "dtype",
    "is_multiindex",
    "is_multicolumn",
    "index_name",
    "index_names",
    "column_name",
    "column_names",
)


def _holds_objects(value: Any) -> bool:
    """Return whether a JSON value describes a Python object, at any depth."""
    if isinstance(value, dict):
        return "_module" in value or any(map(_holds_objects, value.values()))
    if isinstance(value, list):
        return any(map(_holds_objects, value))
    return False


def _is_plain_table(entry: dict[str, Any]) -> bool:
    """Return whether an object's entry is a pandas table with no further objects in its description or its cells."""
    if entry["_module"] not in ("pandas", "pandas.core.frame") or entry.get("_class") != "DataFrame":
        return False
    if _holds_objects([entry.get(key) for key in _TABLE_KEYS]):
        return False
    cells = json.loads(entry["_object"])  # a table's content is JSON text inside the JSON
    return not _holds_objects(cells)


def _as_plain_data(entry: Any) -> Any:
    """Return an entry of the network in a form that is safe for pandapower to read, or None if it has none."""
    is_object = isinstance(entry, dict) and "_module" in entry
    if not is_object:
        return None if _holds_objects(entry) else entry
    if entry["_module"] == "numpy" and isinstance(entry.get("_object"), int | float | str):
        return entry["_object"]  # a numpy scalar, as its bare value
    if _is_plain_table(entry):
        return {key: value for key, value in entry.items() if key in _TABLE_KEYS}
    return None


def _network_entries(text: str, path: Path) -> dict[str, Any]:
    """Parse the JSON, and return the network's entries by name: "bus", "line", "f_hz" and so on."""
    content = json.loads(text)
    if isinstance(content, dict) and content.get("_module") == _NET_MODULE and content.get("_class") == _NET_CLASS:
        content = content["_object"]
    if isinstance(content, str):  # the entries may be JSON text inside the JSON
        content = json.loads(content)
    if not isinstance(content, dict) or "bus" not in content:
        raise InputError(f"{path}: is JSON, but not a network that pandapower's to_json wrote")
    return content


def net_from_json(text: str, path: Path, essential_tables: Collection[str]) -> tuple[Net, list[str]]:
    """Return the network in a file's text, and the names of the entries left out because they hold Python objects.

    The file is refused if one of `essential_tables` would be left out. `path` is used only in messages.
    """
    kept = {}
    left_out = []
    try:
        for name, entry in _network_entries(text, path).items():
            plain_entry = _as_plain_data(entry)
            if plain_entry is None and entry is not None:
                left_out.append(name)
            else:
                kept[name] = plain_entry
    except (ValueError, KeyError, TypeError, RecursionError) as error:
        raise InputError(f"{path}: is not valid pandapower JSON: {error}") from error
    for name in left_out:
        if name in essential_tables:
            raise InputError(f"{path}: the table {name} holds Python objects, which a feeder file may not do")
    safe_text = json.dumps({"_module": _NET_MODULE, "_class": _NET_CLASS, "_object": kept})
    return pandapower.from_json_string(safe_text, convert=True), left_out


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
