"""Reading nested dictionaries from an HDF5 file, for `screener.results.table`. `hdf_writer` writes them.

A *tree* is a nested dictionary of plain values. In the file, a text becomes an attribute, an inner dictionary becomes a
group, and anything else (a number, an array or a list of texts) becomes a dataset.

A table has a great many small objects, for which h5py's low-level interface is several times as fast as its usual one.
That interface works on identifiers, and has a module for each part of HDF5: `h5a` attributes, `h5d` datasets, `h5g`
groups, `h5o` objects of any kind, `h5p` options, `h5s` shapes ("dataspaces") and `h5t` types.
"""

from typing import Any

import h5py
import numpy as np
from h5py import h5a, h5d, h5g, h5o, h5s

from screener.results.tree import Tree


def read_tree(group: h5py.Group) -> Tree:
    """Read a group, and everything below it, into the tree that `TreeWriter` was given."""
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
