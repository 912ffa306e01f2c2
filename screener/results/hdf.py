"""Trees in HDF5: text becomes an attribute, a tree a group, and anything else a dataset."""

import hashlib
from typing import Any

import h5py
import numpy as np

from screener.results.tree import Tree


class TreeWriter:
    """Writes trees into one file, storing identical arrays once."""

    def __init__(self) -> None:
        self._stored: dict[bytes, str] = {}

    def write(self, group: h5py.Group, tree: Tree) -> None:
        """Add the tree's entries to the group."""
        for name, value in tree.items():
            if isinstance(value, str):
                group.attrs[name] = value
            elif isinstance(value, dict):
                self.write(group.create_group(name), value)
            elif isinstance(value, list | np.ndarray):
                self._write_array(group, name, value)
            else:
                group[name] = value

    def _write_array(self, group: h5py.Group, name: str, value: Any) -> None:
        is_text = isinstance(value, list)
        content = repr(value).encode() if is_text else f"{value.dtype}{value.shape}".encode() + value.tobytes()
        key = hashlib.sha256(name.encode() + b"\0" + content).digest()
        if key in self._stored:
            group.id.links.create_hard(name.encode(), group.id, self._stored[key].encode())
        else:
            data = np.array(value, dtype=h5py.string_dtype()) if is_text else value
            self._stored[key] = group.create_dataset(name, data=data).name


def read_tree(group: h5py.Group) -> Tree:
    """The inverse of `TreeWriter.write`."""
    tree: Tree = dict(group.attrs)
    for name, item in group.items():
        if isinstance(item, h5py.Group):
            tree[name] = read_tree(item)
        elif item.dtype.kind == "O":
            tree[name] = item.asstr()[()].tolist()
        else:
            tree[name] = item[()] if item.ndim else item[()].item()
    return tree
