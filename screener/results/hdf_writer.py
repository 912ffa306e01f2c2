"""Writing nested dictionaries into an HDF5 file, for `screener.results.table_writer`.

`screener.results.hdf` says what a *tree* becomes in the file, and names the modules of h5py's low-level interface.

A contingency has about 70 entries of a few bytes each, so the time goes into HDF5's bookkeeping. A link costs a tenth
of a dataset, and an entry is cheapest if it lies in the header of its own object.
"""

import ctypes
import hashlib
from collections import OrderedDict
from contextlib import suppress
from functools import lru_cache
from typing import Any, TypeAlias

import h5py
import numpy as np
from h5py import h5a, h5d, h5g, h5o, h5p, h5s, h5t
from h5py._objects import phil as hdf5_lock

from screener.results.tree import Tree

_TEXT_DTYPE = h5py.string_dtype()  # UTF-8 text of any length

# The single numbers that repeat from one contingency to the next. The format promises that `d_star` is never shared.
_SHARED_NUMBERS = frozenset({"core", "offset", "omega_rad_s", "rest_decay", "rest_level"})

_MOST_BYTES_IN_HEADER = 1024  # of a dataset; a larger one gets a block of its own
_MOST_LINKS_IN_HEADER = 32  # of a group; a larger one gets an index. HDF5's own limit of 8 is too few for a certificate

_MOST_PATHS = 100_000  # of first copies that are remembered, which takes about 50 MB
_MOST_OPEN_DATASETS = 2048
_MOST_UNHASHED_BYTES = 64  # of a content that stands for itself in a key
_LEAST_LARGE_BYTES = 16_384  # of a content whose hash is worth remembering

_Key: TypeAlias = tuple[str, np.dtype[Any], tuple[int, ...], bytes]  # a dataset's name, type, shape and content


class TreeWriter:
    """Writes trees into one HDF5 file. An array that repeats one of the same name becomes a hard link to that.

    The writer's memory is bounded, so an array that has not occurred for very long is stored once more. Nothing that it
    has written may be moved or removed for as long as it is in use.
    """

    def __init__(self, file: h5py.File) -> None:
        self._file_id = file.id
        self._paths = OrderedDict[_Key, bytes]()  # where each first copy is, the oldest first
        self._repeated = OrderedDict[_Key, h5d.DatasetID]()  # those linked to, kept open; the last used comes last
        self._group_options = _group_options()
        self._small_dataset_options = _dataset_options(h5d.COMPACT)
        self._large_dataset_options = _dataset_options(h5d.CONTIGUOUS)

    def write(self, path: str, tree: Tree) -> None:
        """Add the tree's entries to the existing group with this path."""
        self._write_tree(h5g.open(self._file_id, path.encode()), path, tree)

    def write_group(self, path: str, tree: Tree) -> None:
        """Make a group with this path, and with the tree's entries."""
        self._write_tree(h5g.create(self._file_id, path.encode(), gcpl=self._group_options), path, tree)

    def _write_tree(self, group_id: h5g.GroupID, path: str, tree: Tree) -> None:
        """Write each entry as an attribute, a group or a dataset, according to its type."""
        for name, value in tree.items():
            if isinstance(value, np.ndarray):
                self._write_or_link(group_id, path, (name, value.dtype, value.shape, _array_key(value)), value)
            elif isinstance(value, str):
                _write_attribute(group_id, name, value)
            elif isinstance(value, dict):
                inner_id = h5g.create(group_id, name.encode(), gcpl=self._group_options)
                self._write_tree(inner_id, f"{path}/{name}", value)
            elif isinstance(value, list):
                key = (name, _TEXT_DTYPE, (len(value),), _content_key(repr(value).encode()))
                self._write_or_link(group_id, path, key, value)
            elif name in _SHARED_NUMBERS:
                number = np.array(value)
                self._write_or_link(group_id, path, (name, number.dtype, (), number.tobytes()), number)
            else:
                self._write_dataset(group_id, name, np.array(value))

    def _write_or_link(self, group_id: h5g.GroupID, path: str, key: _Key, value: Any) -> None:
        """Store an array or a list of texts in the group at `path`, or link to the dataset that has the same key."""
        name, dtype, _, _ = key
        first_copy = self._first_copy(key)
        if first_copy is not None:
            h5o.link(first_copy, group_id, name.encode())
            return
        self._write_dataset(group_id, name, np.asarray(value, dtype, order="C"))
        self._paths[key] = f"{path}/{name}".encode()
        if len(self._paths) > _MOST_PATHS:
            self._paths.popitem(last=False)

    def _first_copy(self, key: _Key) -> h5d.DatasetID | None:
        """Return the dataset that has this key, or None if none is remembered."""
        dataset_id = self._repeated.get(key)
        if dataset_id is not None:
            self._repeated.move_to_end(key)
        elif key in self._paths:
            dataset_id = h5d.open(self._file_id, self._paths[key])
            self._repeated[key] = dataset_id
            if len(self._repeated) > _MOST_OPEN_DATASETS:
                self._repeated.popitem(last=False)
        return dataset_id

    def _write_dataset(self, group_id: h5g.GroupID, name: str, data: Any) -> None:
        """Store the array `data` as a new dataset."""
        file_type, memory_type = _types(data.dtype)
        is_small = 0 < data.nbytes <= _MOST_BYTES_IN_HEADER
        options = self._small_dataset_options if is_small else self._large_dataset_options
        dataset_id = h5d.create(group_id, name.encode(), file_type, _dataspace(data.shape), dcpl=options)
        dataset_id.write(h5s.ALL, h5s.ALL, data, memory_type)


def _write_attribute(group_id: h5g.GroupID, name: str, text: str) -> None:
    """Store a text as an attribute of a group."""
    file_type, memory_type = _types(_TEXT_DTYPE)
    h5a.create(group_id, name.encode(), file_type, _dataspace(())).write(np.array(text, _TEXT_DTYPE), memory_type)


def _array_key(array: Any) -> bytes:
    """Return what stands for an array's content in a key."""
    content = array.base
    # The journal's reader gives the very same bytes for a large array that repeats, so they are not even read again.
    if isinstance(content, bytes) and len(content) == array.nbytes >= _LEAST_LARGE_BYTES and array.flags.c_contiguous:
        return _remembered_content_key(content)
    return _content_key(array.tobytes())


def _content_key(content: bytes) -> bytes:
    """Return a short content itself, and the hash of any other."""
    if len(content) <= _MOST_UNHASHED_BYTES:
        return content
    return hashlib.sha256(content).digest()


_remembered_content_key = lru_cache(maxsize=32)(_content_key)


@lru_cache(maxsize=32)
def _types(dtype: np.dtype[Any]) -> tuple[h5t.TypeID, h5t.TypeID]:
    """Return HDF5's types for one of numpy's: that in the file, and that in memory."""
    return h5t.py_create(dtype, logical=True), h5t.py_create(dtype)


@lru_cache(maxsize=1024)
def _dataspace(shape: tuple[int, ...]) -> h5s.SpaceID:
    """Return HDF5's description of a shape."""
    return h5s.create_simple(shape)


def _dataset_options(layout: int) -> h5p.PropDCID:
    """Return the options for new datasets that have their values in their header (compact), or apart (contiguous)."""
    options = h5p.create(h5p.DATASET_CREATE)
    options.set_obj_track_times(False)  # the file's content must not depend on when it was written
    options.set_layout(layout)
    return options


def _group_options() -> h5p.PropGCID:
    """Return the options for new groups."""
    options = h5p.create(h5p.GROUP_CREATE)
    options.set_obj_track_times(False)
    # h5py does not wrap this function of HDF5. Where it cannot be reached, tables are only larger and slower to write.
    with suppress(OSError, AttributeError), hdf5_lock:
        set_limits = ctypes.CDLL(h5p.__file__).H5Pset_link_phase_change
        set_limits(ctypes.c_int64(options.id), _MOST_LINKS_IN_HEADER, _MOST_LINKS_IN_HEADER)
    return options
