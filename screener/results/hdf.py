"""Trees in HDF5: text becomes an attribute, a tree a group, and anything else a dataset.

A table has a great many small objects, for which h5py's low-level interface is several times as fast as its usual one.
"""

import hashlib
from typing import Any

import h5py
import numpy as np
from h5py import h5a, h5d, h5g, h5i, h5o, h5p, h5s, h5t

from screener.results.tree import Tree

_TEXT = h5py.string_dtype()


class TreeWriter:
    """Writes trees into one file, storing identical arrays once."""

    def __init__(self) -> None:
        self._stored: dict[bytes, bytes] = {}
        self._scalar, self._text = h5s.create(h5s.SCALAR), h5t.py_create(_TEXT, logical=True)
        self._dataset_options, self._group_options = h5p.create(h5p.DATASET_CREATE), h5p.create(h5p.GROUP_CREATE)
        for options in (self._dataset_options, self._group_options):
            options.set_obj_track_times(False)

    def write(self, group: h5py.Group, tree: Tree) -> None:
        """Add the tree's entries to the group."""
        self._write(group.id, tree)

    def _write(self, group: Any, tree: Tree) -> None:
        for key, value in tree.items():
            name = key.encode()
            if isinstance(value, str):
                h5a.create(group, name, self._text, self._scalar).write(np.array(value, _TEXT))
            elif isinstance(value, dict):
                self._write(h5g.create(group, name, gcpl=self._group_options), value)
            elif isinstance(value, list | np.ndarray):
                self._write_once(group, name, value)
            else:
                self._dataset(group, name, np.array(value))

    def _dataset(self, group: Any, name: bytes, data: Any) -> Any:
        kind, space = h5t.py_create(data.dtype, logical=True), h5s.create_simple(data.shape)
        dataset = h5d.create(group, name, kind, space, dcpl=self._dataset_options)
        dataset.write(h5s.ALL, h5s.ALL, data)
        return dataset

    def _write_once(self, group: Any, name: bytes, value: Any) -> None:
        is_text = isinstance(value, list)
        content = repr(value).encode() if is_text else f"{value.dtype.str}{value.shape}".encode() + value.tobytes()
        key = hashlib.sha256(name + b"\0" + content).digest()
        if key in self._stored:
            group.links.create_hard(name, group, self._stored[key])
        else:
            data = np.array(value, _TEXT if is_text else None, order="C")
            self._stored[key] = h5i.get_name(self._dataset(group, name, data))


def _values(dataset: Any) -> Any:
    values = np.empty(dataset.shape, dataset.dtype)
    dataset.read(h5s.ALL, h5s.ALL, values)
    if values.dtype.kind == "O":
        return [text.decode() for text in values] if values.ndim else values.item().decode()
    return values if values.ndim else values.item()


def _read(group: Any) -> Tree:
    tree: Tree = dict(h5py.Group(group).attrs) if h5a.get_num_attrs(group) else {}
    for name in group:
        item = h5o.open(group, name)
        tree[name.decode()] = _read(item) if isinstance(item, h5g.GroupID) else _values(item)
    return tree


def read_tree(group: h5py.Group) -> Tree:
    """The inverse of `TreeWriter.write`."""
    return _read(group.id)
