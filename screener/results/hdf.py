"""Writing nested dictionaries into an HDF5 file and reading them back, for `screener.results.table`.

A *tree* is a nested dictionary of plain values. In the file, a text becomes an attribute, an inner dictionary becomes a
group, and anything else (a number, an array or a list of texts) becomes a dataset.

A table has a great many small objects, for which h5py's low-level interface is several times as fast as its usual one.
That interface works on identifiers, and has a module for each part of HDF5: `h5a` attributes, `h5d` datasets, `h5g`
groups, `h5i` identifiers, `h5o` objects of any kind, `h5p` options, `h5s` shapes ("dataspaces") and `h5t` types.
"""

import hashlib
from typing import Any

import h5py
import numpy as np
from h5py import h5a, h5d, h5g, h5i, h5o, h5p, h5s, h5t

from screener.results.tree import Tree

_TEXT_DTYPE = h5py.string_dtype()  # UTF-8 text of any length


class TreeWriter:
    """Writes trees into one HDF5 file, storing equal arrays of the same name only once.

    Many contingencies share a certificate's weights, so a repeated array becomes a hard link to its first copy.
    """

    def __init__(self) -> None:
        self._path_by_hash: dict[bytes, bytes] = {}  # where in the file each array's first copy is
        self._scalar_shape = h5s.create(h5s.SCALAR)
        self._text_type = h5t.py_create(_TEXT_DTYPE, logical=True)
        self._dataset_options = h5p.create(h5p.DATASET_CREATE)
        self._group_options = h5p.create(h5p.GROUP_CREATE)
        # Without time stamps, the file's content does not depend on when it was written.
        self._dataset_options.set_obj_track_times(False)
        self._group_options.set_obj_track_times(False)

    def write(self, group: h5py.Group, tree: Tree) -> None:
        """Add the tree's entries to the group."""
        self._write_tree(group.id, tree)

    def _write_tree(self, group_id: h5g.GroupID, tree: Tree) -> None:
        """Write each entry as an attribute, a group or a dataset, according to its type."""
        for key, value in tree.items():
            name = key.encode()
            if isinstance(value, str):
                attribute_id = h5a.create(group_id, name, self._text_type, self._scalar_shape)
                attribute_id.write(np.array(value, _TEXT_DTYPE))
                attribute_id.close()
            elif isinstance(value, dict):
                self._write_tree(h5g.create(group_id, name, gcpl=self._group_options), value)
            elif isinstance(value, list | np.ndarray):
                self._write_or_link(group_id, name, value)
            else:
                self._write_dataset(group_id, name, np.array(value))

    def _write_dataset(self, group_id: h5g.GroupID, name: bytes, data: Any) -> h5d.DatasetID:
        """Store the array `data` as a new dataset, and return the dataset's identifier."""
        data_type = h5t.py_create(data.dtype, logical=True)
        shape = h5s.create_simple(data.shape)
        dataset_id = h5d.create(group_id, name, data_type, shape, dcpl=self._dataset_options)
        dataset_id.write(h5s.ALL, h5s.ALL, data)
        return dataset_id

    def _write_or_link(self, group_id: h5g.GroupID, name: bytes, value: Any) -> None:
        """Store an array or a list of texts, or link to an equal one that was stored under the same name."""
        if isinstance(value, list):
            dtype = _TEXT_DTYPE
            content = repr(value).encode()
        else:
            dtype = None  # the array keeps its own
            content = f"{value.dtype.str}{value.shape}".encode() + value.tobytes()
        content_hash = hashlib.sha256(name + b"\0" + content).digest()
        if content_hash in self._path_by_hash:
            group_id.links.create_hard(name, group_id, self._path_by_hash[content_hash])
        else:
            dataset_id = self._write_dataset(group_id, name, np.array(value, dtype, order="C"))
            self._path_by_hash[content_hash] = h5i.get_name(dataset_id)


def read_tree(group: h5py.Group) -> Tree:
    """Read a group, and everything below it, into the tree that `TreeWriter.write` was given."""
    return _read_group(group.id)


def _read_group(group_id: h5g.GroupID) -> Tree:
    """Read a group's attributes, inner groups and datasets into one dictionary."""
    tree: Tree = {}
    if h5a.get_num_attrs(group_id) > 0:  # asking first spares most groups the slow high-level object
        tree.update(h5py.Group(group_id).attrs)
    for name in group_id:
        member_id = h5o.open(group_id, name)
        if isinstance(member_id, h5g.GroupID):
            tree[name.decode()] = _read_group(member_id)
        else:
            tree[name.decode()] = _read_dataset(member_id)
    return tree


def _read_dataset(dataset_id: h5d.DatasetID) -> Any:
    """Return a dataset's content as a text, a list of texts, a Python number or an array."""
    values = np.empty(dataset_id.shape, dataset_id.dtype)
    dataset_id.read(h5s.ALL, h5s.ALL, values)
    return plain_value(values)


def plain_value(values: Any) -> Any:
    """Turn an array that HDF5 has filled into a tree's value: a text, a list of texts, a Python number or an array."""
    is_scalar = values.ndim == 0
    if values.dtype.kind == "O":  # h5py gives text as objects of type bytes
        if is_scalar:
            return values.item().decode()
        return [text.decode() for text in values]
    if is_scalar:
        return values.item()
    return values
