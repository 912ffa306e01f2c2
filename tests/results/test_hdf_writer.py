"""Which entries of a table share their storage, and that sharing changes no value."""

import h5py
import numpy as np
import pytest

from screener.results import hdf_writer
from screener.results.hdf import read_tree
from screener.results.hdf_writer import TreeWriter


@pytest.fixture
def written(tmp_path):
    """A function that writes trees as the groups 0, 1, …, checks that they read back, and returns the groups."""
    with h5py.File(tmp_path / "t.h5", "w") as file:

        def write(*trees):
            writer = TreeWriter(file)
            for index, tree in enumerate(trees):
                writer.write_group(str(index), tree)
            groups = [file[str(index)] for index in range(len(trees))]
            np.testing.assert_equal([read_tree(group) for group in groups], list(trees))
            return groups

        yield write


def test_all_that_repeats_is_shared_but_the_level(written):
    tree = {"d_star": 1.0, "offset": 1.0, "core": 0, "bias": np.ones(0), "weights": np.eye(60), "names": ["Süd", ""]}
    first, second = written(tree, tree)
    assert {name for name in tree if first[name] != second[name]} == {"d_star"}


def test_the_same_bytes_in_another_type_shape_or_order_are_not_shared(written):
    content = np.arange(4096.0).tobytes()
    square = np.ndarray((64, 64), float, content)
    by_columns = np.ndarray((64, 64), float, content, order="F")
    values = [square, by_columns, square.reshape(-1), np.ndarray((64, 64), np.int64, content), 0.0, -0.0, 0]
    groups = written(*({"offset": value} for value in values))
    assert len({group["offset"] for group in groups}) == len(values)


def test_only_so_much_is_remembered_but_what_is_in_use_stays(written, monkeypatch):
    monkeypatch.setattr(hdf_writer, "_MOST_PATHS", 3)
    monkeypatch.setattr(hdf_writer, "_MOST_OPEN_DATASETS", 2)
    groups = written(*({"weights": np.ones(3), "state": np.full(3, index % 10)} for index in range(11)))
    assert groups[0]["weights"] == groups[10]["weights"]
    assert groups[0]["state"] != groups[10]["state"]
