"""Checking a table's entries against `results_schema/table.json`, for `screener verify`.

screener's own reader converts what it finds, so it could see other numbers than a reader that does not: single
precision where double is expected, stacked copies that numpy broadcasts, or a link to a file that changes later. In a
table that passes these checks, every reader sees the same. Entries that the schema does not know are passed over.

A *rule* is the schema's description of one entry. A *flaw* is the first departure from it, in words, or None. Like
`screener.results.hdf`, this module uses h5py's low-level interface, because a table has a great many small objects.
"""

import json
from functools import cache
from importlib.resources import files
from typing import Any, TypeAlias

import h5py
import numpy as np
from h5py import h5a, h5d, h5g, h5l, h5o

_Rule: TypeAlias = dict[str, Any]
_Sizes: TypeAlias = dict[str, int]  # the length of each named dimension that has been met, such as "states"

_NUMBERED = "*"  # in the schema, this member stands for groups that are numbered from 0


@cache
def _schema() -> _Rule:
    """Return the rule of the whole table."""
    rule: _Rule = json.loads(files("screener").joinpath("data/results_schema/table.json").read_text(encoding="utf-8"))
    return rule


def _attribute_flaw(value: Any, rule: _Rule) -> str | None:
    """Check the value of an attribute. The flaw is the end of a sentence."""
    if rule["type"] == "text":
        has_type = isinstance(value, str)
    else:
        has_type = isinstance(value, np.generic) and value.dtype == rule["type"]
    if not has_type:
        return f"is not a single value of type {rule['type']}"
    if "values" in rule and value not in rule["values"]:
        return f"cannot be {value}"
    return None


def _dataset_flaw(dataset: h5d.DatasetID, rule: _Rule, sizes: _Sizes) -> str | None:
    """Check a dataset's type, shape and storage, and note its dimensions. The flaw is the end of a sentence."""
    dtype = dataset.dtype
    if rule["type"] == "text":
        has_type = dtype.kind == "O" and h5py.check_string_dtype(dtype) is not None
    else:
        has_type = dtype == rule["type"]
    if not has_type:
        return f"is not of type {rule['type']}"

    shape = dataset.shape
    if shape is None or len(shape) != len(rule["shape"]):
        return f"does not have {len(rule['shape'])} dimensions"
    for dimension, size in zip(rule["shape"], shape, strict=True):
        if sizes.setdefault(dimension, size) != size:
            return f"has {size} {dimension}, where other entries have {sizes[dimension]}"

    if dataset.get_offset() is None:  # it is empty, or is not one block of this file
        options = dataset.get_create_plist()
        if options.get_layout() == h5d.VIRTUAL or options.get_external_count() > 0:
            return "takes its values from elsewhere"
    return None


def _member_flaw(group: h5g.GroupID, path: str, name: str, rule: _Rule, sizes: _Sizes) -> str | None:
    """Check the dataset or group `name`, which the group at `path` has."""
    path = f"{path}/{name}"
    if group.links.get_info(name.encode()).type != h5l.TYPE_HARD:
        return f"{path} is a link to elsewhere"
    member = h5o.open(group, name.encode())
    if rule["kind"] == "group" and isinstance(member, h5g.GroupID):
        return _group_flaw(member, path, rule, dict(sizes))
    if rule["kind"] == "dataset" and isinstance(member, h5d.DatasetID):
        flaw = _dataset_flaw(member, rule, sizes)
        return None if flaw is None else f"{path} {flaw}"
    return f"{path} is not the {rule['kind']} that it should be"


def _group_flaw(group: h5g.GroupID, path: str, group_rule: _Rule, sizes: _Sizes) -> str | None:
    """Check a group and all below it."""
    names = {name.decode() for name in group}
    attributes = dict(h5py.Group(group).attrs) if h5a.get_num_attrs(group) > 0 else {}
    rules = group_rule["members"]
    if _NUMBERED in rules:
        rules = dict.fromkeys(map(str, range(len(names) + len(attributes))), rules[_NUMBERED])

    # The schema lists an attribute before the members that depend on it, and a group's datasets before inner groups.
    for name, rule in rules.items():
        is_there = name in names or name in attributes
        if not all(attributes[attribute] in values for attribute, values in rule.get("when", {}).items()):
            if is_there:
                return f"{path}/{name} should not be there"
        elif not is_there:
            if not rule.get("optional"):
                return f"{path}/{name} is missing"
        elif name in attributes:
            if name in names or rule["kind"] != "attribute":
                return f"{path}/{name} is not just the {rule['kind']} that it should be"
            if flaw := _attribute_flaw(attributes[name], rule):
                return f"{path}/{name} {flaw}"
        elif flaw := _member_flaw(group, path, name, rule, sizes):
            return flaw
    return None


def table_flaw(file: h5py.File) -> str | None:
    """Check all of a table but the insides of its contingencies, and that it has one of those for each summary row."""
    rules = _schema()["members"] | {"contingencies": {"kind": "group", "members": {}}}
    if flaw := _group_flaw(file["/"].id, "", {"members": rules}, {}):
        return flaw
    row_count = len(file["summary/id"])
    if set(file["contingencies"]) != {f"{index:06d}" for index in range(row_count)}:
        return f"/contingencies does not hold just one group for each of the summary's {row_count} rows"
    return None


def contingency_flaw(file: h5py.File, group_name: str) -> str | None:
    """Check the contingency whose group has this path."""
    rule = _schema()["members"]["contingencies"]["members"][_NUMBERED]
    return _member_flaw(file.id, "", group_name, rule, {})
