"""Getting a pandapower network from a JSON file, or from those that pandapower ships."""

import inspect
import json
import random
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeAlias

import pandapower
import pandapower.networks

from screener.errors import InputError, suggestion

Net: TypeAlias = Any

_NET = ("pandapower.auxiliary", "pandapowerNet")
_TABLE_KEYS = {"_module", "_class", "_object", "orient", "dtype", "is_multiindex", "is_multicolumn"}
_TABLE_KEYS |= {"index_name", "index_names", "column_name", "column_names"}


def _holds_objects(value: Any) -> bool:
    if isinstance(value, dict):
        return "_module" in value or any(map(_holds_objects, value.values()))
    return isinstance(value, list) and any(map(_holds_objects, value))


def _plain(value: Any) -> Any:
    """The entry if it is only data; else None. pandapower would import and call what any other entry names."""
    if not isinstance(value, dict) or "_module" not in value:
        return None if _holds_objects(value) else value
    if value["_module"] == "numpy" and isinstance(value.get("_object"), int | float | str):
        return value["_object"]
    is_table = value["_module"] in ("pandas", "pandas.core.frame") and value.get("_class") == "DataFrame"
    if not is_table or _holds_objects([value.get(key) for key in _TABLE_KEYS - {"_module"}]):
        return None
    return (
        None if _holds_objects(json.loads(value["_object"])) else {k: v for k, v in value.items() if k in _TABLE_KEYS}
    )


def from_text(text: str, path: Path, essential: tuple[str, ...]) -> tuple[Net, list[str]]:
    """The network, and the names of the entries that were left out because they hold Python objects."""
    try:
        document = json.loads(text)
        is_net = isinstance(document, dict) and (document.get("_module"), document.get("_class")) == _NET
        entries = document["_object"] if is_net else document
        entries = json.loads(entries) if isinstance(entries, str) else entries
        if not isinstance(entries, dict) or "bus" not in entries:
            raise InputError(f"{path}: is JSON, but not a network that pandapower's to_json wrote")
        plain = {name: _plain(value) for name, value in entries.items()}
    except (ValueError, KeyError, TypeError, RecursionError) as error:
        raise InputError(f"{path}: is not valid pandapower JSON: {error}") from error
    left_out = [name for name in entries if plain[name] is None and entries[name] is not None]
    if needed := [name for name in left_out if name in essential]:
        raise InputError(f"{path}: the table {needed[0]} holds Python objects, which a feeder file may not do")
    kept = {name: value for name, value in plain.items() if name not in left_out}
    cleaned = json.dumps({"_module": _NET[0], "_class": _NET[1], "_object": kept})
    return pandapower.from_json_string(cleaned, convert=True), left_out


def _shipped() -> dict[str, Callable[[], Net]]:
    def needs_nothing(function: Callable[..., Net]) -> bool:
        parameters = inspect.signature(function).parameters.values()
        return all(each.default is not each.empty or each.kind is each.VAR_KEYWORD for each in parameters)

    functions = inspect.getmembers(pandapower.networks, inspect.isfunction)
    return {name: f for name, f in functions if f.__module__.startswith("pandapower.networks") and needs_nothing(f)}


def from_name(name: str) -> Net:
    """A network of `pandapower.networks`, with its default arguments."""
    known = _shipped()
    if name not in known:
        raise InputError(f"pandapower ships no network {name!r}{suggestion(name, known)}")
    state = random.getstate()
    random.seed(0)  # some draw their line lengths at random
    try:
        return known[name]()
    finally:
        random.setstate(state)
