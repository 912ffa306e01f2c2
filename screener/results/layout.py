"""Reading a table while checking each entry against `results_schema/table.json`, for `screener verify`.

screener's usual reader converts what it finds, so it could see other numbers than a reader that does not: single
precision where double is expected, stacked copies that numpy broadcasts, or a link to a file that changes later. In a
table that passes these checks, every reader sees the same. Entries that the schema does not know are passed over.

A *rule* is the schema's description of one entry. Like `screener.results.hdf`, this module uses h5py's low-level
interface, because a table has a great many small objects.
"""

import json
from collections import OrderedDict
from functools import cache
from importlib.resources import files
from typing import Any, NamedTuple, TypeAlias

import h5py
import numpy as np
from h5py import h5a, h5d, h5g, h5l, h5o, h5s, h5t

from screener.results.hdf import plain_value
from screener.results.tree import Tree

_Rule: TypeAlias = dict[str, Any]
_Sizes: TypeAlias = dict[str, int]  # the length of each named dimension that has been met, such as "states"

_NUMBERED = "*"  # in the schema, this member stands for groups that are numbered from 0
_DATASETS_KEPT = 256  # the most recently used; that is all those of the last few contingencies


class LayoutError(Exception):
    """An entry of a table departs from the schema. The message says which, and how."""


class _Dataset(NamedTuple):
    """A dataset that has been read, and whose type and storage are in order."""

    shape: tuple[int, ...]
    value: Any


@cache
def _schema() -> _Rule:
    """Return the rule of the whole table."""
    rule: _Rule = json.loads(files("screener").joinpath("data/results_schema/table.json").read_text(encoding="utf-8"))
    return rule


@cache
def _types(name: str) -> tuple[np.dtype[Any], h5t.TypeID]:
    """Return numpy's type for one of the schema's, and HDF5's for the same values in memory."""
    dtype = h5py.string_dtype() if name == "text" else np.dtype(name)
    return dtype, h5t.py_create(dtype)


def _require_type(stored: h5t.TypeID, name: str, path: str) -> None:
    """Raise `LayoutError` unless the entry at `path`, of the type `stored`, has the schema's type `name`."""
    if name == "text":
        has_type = isinstance(stored, h5t.TypeStringID) and stored.is_variable_str()
    else:
        has_type = stored.equal(_types(name)[1])
    if not has_type:
        raise LayoutError(f"{path} is not of type {name}")


def _read_attribute(group: h5g.GroupID, name: str, rule: _Rule, path: str) -> Any:
    """Read and check a group's attribute, which is a single value."""
    attribute = h5a.open(group, name.encode())
    _require_type(attribute.get_type(), rule["type"], path)
    if attribute.shape != ():
        raise LayoutError(f"{path} is not a single value")
    dtype, memory_type = _types(rule["type"])
    values = np.empty((), dtype)
    attribute.read(values, memory_type)
    value = plain_value(values)
    if "values" in rule and value not in rule["values"]:
        raise LayoutError(f"{path} cannot be {value!r}")
    return value


def _read_dataset(dataset: h5d.DatasetID, type_name: str, path: str) -> _Dataset:
    """Read a dataset, and check its type and that the table itself holds its values."""
    _require_type(dataset.get_type(), type_name, path)
    shape = dataset.shape
    if shape is None:
        raise LayoutError(f"{path} has no values")
    if 0 not in shape and dataset.get_offset() is None:  # it is not one block of this file
        options = dataset.get_create_plist()
        if options.get_layout() == h5d.VIRTUAL or options.get_external_count() > 0:
            raise LayoutError(f"{path} takes its values from elsewhere")
    dtype, memory_type = _types(type_name)
    values = np.empty(shape, dtype)
    dataset.read(h5s.ALL, h5s.ALL, values, memory_type)
    return _Dataset(shape, plain_value(values))


def _require_shape(shape: tuple[int, ...], dimensions: list[str], sizes: _Sizes, path: str) -> None:
    """Raise `LayoutError` unless a shape has these named dimensions, with any `sizes` that are known. Note the rest."""
    if len(shape) != len(dimensions):
        raise LayoutError(f"{path} has {len(shape)} dimensions instead of {len(dimensions)}")
    for dimension, size in zip(dimensions, shape, strict=True):
        if sizes.setdefault(dimension, size) != size:
            raise LayoutError(f"{path} has a length of {size}, where other entries have {sizes[dimension]}")


class StrictReader:
    """Reads an open table. An entry that departs from the schema raises `LayoutError`."""

    def __init__(self, file: h5py.File) -> None:
        self._file = file
        # Contingencies share most of their arrays through hard links. They are kept by address in the file and type.
        self._datasets = OrderedDict[tuple[int, str], _Dataset]()

    def check_table(self) -> None:
        """Check all but the insides of the contingencies, and that there is one of those for each summary row."""
        rules = _schema()["members"] | {"contingencies": {"kind": "group", "members": {}}}
        tree = self._read_group(self._file["/"].id, rules, {}, path="")
        row_count = len(tree["summary"]["id"])
        if set(self._file["contingencies"]) != {f"{index:06d}" for index in range(row_count)}:
            raise LayoutError(f"/contingencies does not hold just one group for each of the summary's {row_count} rows")

    def read_contingency(self, group_name: str) -> Tree:
        """Read the contingency whose group has this path. Its arrays must not be changed."""
        rule = _schema()["members"]["contingencies"]["members"][_NUMBERED]
        tree: Tree = self._read_member(self._file.id, group_name, rule, {}, path=f"/{group_name}")
        return tree

    def _read_group(self, group: h5g.GroupID, rules: dict[str, _Rule], sizes: _Sizes, path: str) -> Tree:
        """Read the entries of a group that the schema knows."""
        members: list[bytes] = []
        attributes: list[bytes] = []
        group.links.iterate(members.append)
        h5a.iterate(group, attributes.append)
        if _NUMBERED in rules:
            rules = dict.fromkeys(map(str, range(len(members) + len(attributes))), rules[_NUMBERED])

        # The schema lists an attribute before the members that depend on it, and datasets before inner groups.
        tree: Tree = {}
        for name, rule in rules.items():
            entry_path = f"{path}/{name}"
            is_attribute = name.encode() in attributes
            is_member = name.encode() in members
            if not all(tree[attribute] in values for attribute, values in rule.get("when", {}).items()):
                if is_attribute or is_member:
                    raise LayoutError(f"{entry_path} should not be there")
            elif not (is_attribute or is_member):
                if not rule.get("optional"):
                    raise LayoutError(f"{entry_path} is missing")
            elif rule["kind"] == "attribute" and not is_member:
                tree[name] = _read_attribute(group, name, rule, entry_path)
            elif rule["kind"] != "attribute" and not is_attribute:
                tree[name] = self._read_member(group, name, rule, sizes, entry_path)
            else:
                raise LayoutError(f"{entry_path} should be just one {rule['kind']}")
        return tree

    def _read_member(self, group: h5g.GroupID, name: str, rule: _Rule, sizes: _Sizes, path: str) -> Any:
        """Read a group's dataset or inner group."""
        link = group.links.get_info(name.encode())
        if link.type != h5l.TYPE_HARD:
            raise LayoutError(f"{path} is a link to elsewhere")
        if rule["kind"] == "group":
            inner_group = h5o.open(group, name.encode())
            if not isinstance(inner_group, h5g.GroupID):
                raise LayoutError(f"{path} is not a group")
            return self._read_group(inner_group, rule["members"], dict(sizes), path)

        key = (link.u, rule["type"])  # `u` is a hard link's address
        if key not in self._datasets:
            dataset = h5o.open(group, name.encode())
            if not isinstance(dataset, h5d.DatasetID):
                raise LayoutError(f"{path} is not a dataset")
            self._datasets[key] = _read_dataset(dataset, rule["type"], path)
            if len(self._datasets) > _DATASETS_KEPT:
                self._datasets.popitem(last=False)
        self._datasets.move_to_end(key)
        shape, value = self._datasets[key]
        _require_shape(shape, rule["shape"], sizes, path)
        return value
