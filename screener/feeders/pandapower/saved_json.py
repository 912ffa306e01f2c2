"""Taking plain data out of the JSON that pandapower writes, without running anything that it names.

pandapower writes each Python object as `{"_module": ..., "_class": ..., "_object": ...}`, and its reader imports and
calls whatever such an entry names. A feeder file must not run code, so `loading` uses only what passes through here.

A table has one of two forms. From version 1.6 it is an object of the class `DataFrame`. Before, it was a bare
dictionary of columns, each of which maps an element's index to a value.
"""

import json
from typing import Any

from screener.errors import InputError

# How the JSON names the class of a whole network.
NET_MODULE = "pandapower.auxiliary"
NET_CLASS = "pandapowerNet"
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
_NUMPY_WORDS = {"true": True, "false": False, "nan": float("nan")}  # how it writes the scalars that JSON lacks


def network_entries(text: str) -> dict[str, Any]:
    """Parse the JSON, and return the network's entries by name: "bus", "line", "f_hz" and so on."""
    content = json.loads(text)
    if isinstance(content, dict) and content.get("_module") == NET_MODULE and content.get("_class") == NET_CLASS:
        content = content["_object"]
    if isinstance(content, str):  # the entries may be JSON text inside the JSON
        content = json.loads(content)
    if not isinstance(content, dict) or "bus" not in content:
        raise InputError("is JSON, but not a network that pandapower's to_json wrote")
    return content


def holds_objects(value: Any) -> bool:
    """Return whether a JSON value describes a Python object, at any depth."""
    if isinstance(value, dict):
        return "_module" in value or any(map(holds_objects, value.values()))
    if isinstance(value, list):
        return any(map(holds_objects, value))
    return False


def plain_value(value: Any) -> Any:
    """Return a JSON value with numpy's scalars and arrays, and tuples, as numbers and lists. Other objects remain."""
    if isinstance(value, list):
        return [plain_value(item) for item in value]
    if not isinstance(value, dict):
        return value
    if "_module" not in value:
        return {key: plain_value(item) for key, item in value.items()}
    if value["_module"] not in ("numpy", "builtins"):
        return value
    content = value.get("_object")
    if isinstance(content, str):
        return _NUMPY_WORDS.get(content.lower(), content)
    return plain_value(content)


def is_data_frame(entry: Any) -> bool:
    """Return whether an entry is a table in the form that pandapower has written since version 1.6."""
    if not isinstance(entry, dict):
        return False
    return entry.get("_module") in ("pandas", "pandas.core.frame") and entry.get("_class") == "DataFrame"


def is_dictionary_of_columns(entry: Any) -> bool:
    """Return whether an entry is a table in the form that pandapower wrote before version 1.6."""
    return isinstance(entry, dict) and all(isinstance(column, dict) for column in entry.values())


def table_columns(entry: Any) -> dict[str, dict[Any, Any]]:
    """Return a table of either form as its columns by name, each with its values by index."""
    if not is_data_frame(entry):
        return dict(entry)
    content = json.loads(entry["_object"])  # a table's content is JSON text inside the JSON
    if entry.get("orient") != "split":
        return dict(content)
    columns = {}
    for position, name in enumerate(content["columns"]):
        columns[name] = {index: row[position] for index, row in zip(content["index"], content["data"], strict=True)}
    return columns


def row_count(entry: Any) -> int:
    """Return the number of rows in a table of either form."""
    content = json.loads(entry["_object"]) if is_data_frame(entry) else entry
    if is_dictionary_of_columns(content):
        return max(map(len, content.values()), default=0)
    return len(content["index"])


def plain_data_frame(entry: dict[str, Any]) -> dict[str, Any] | None:
    """Return a `DataFrame` entry as it is safe for pandapower to read, or None if it holds further objects."""
    description = {key: value for key, value in entry.items() if key in _TABLE_KEYS}
    if holds_objects(list(description.values())) or holds_objects(json.loads(entry["_object"])):
        return None
    return description
