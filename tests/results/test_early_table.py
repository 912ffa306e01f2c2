"""The table is written while a run goes on, but nothing depends on that: the journal alone is trusted."""

import errno
import fcntl
import os
import resource
import signal
import subprocess
import sys
from contextlib import contextmanager
from dataclasses import replace
from types import SimpleNamespace

import h5py
import numpy as np
import pytest
from machines import line_of, provenance_of, stored_ids
from support import ROOT

from screener import ScreenerError, merge, status, summary
from screener.results import stored
from screener.results.explanation import Explanation
from screener.results.hdf import read_tree
from screener.results.journal.line import encode_record
from screener.results.journal.log import Log
from screener.results.record import Verdict
from screener.results.store import open_store
from screener.results.table import TableFile
from screener.results.table_writer import TableWriter

# A run that stores two results, and then dies without any cleaning up.
KILLED_JOB = """
import os, sys
from pathlib import Path
from machines import line_of, provenance_of
from screener.results.store import open_store
with open_store(Path(sys.argv[1]), provenance_of("abc")) as store:
    store.add(line_of("a"))
    store.add(line_of("b"))
    os._exit(0)
"""


@pytest.fixture(scope="module")
def lines():
    """The lines of the contingencies a to f, which share their certificates and differ in their initial states."""
    with TableFile(ROOT / "tests/formats/1/table.h5") as file:
        row = file.rows[0]
        island = file.islands(0)[0]
    assert island.certificates

    def line(name):
        own = replace(island, initial_state=island.initial_state + ord(name))
        islands = [SimpleNamespace(as_stored=lambda: own)]
        return encode_record(SimpleNamespace(row=replace(row, id=name), islands=islands, explanation=Explanation()))

    return {name: line(name) for name in "abcdef"}


def publish(table, lines, names):
    with open_store(table, provenance_of("abcdef")) as store:
        for name in names:
            store.add(lines[name])
        store.publish()
    return table


def content(table):
    """Return all that a table holds, after checking that its contingencies are in order."""
    with TableFile(table) as file:
        for index, row in enumerate(file.rows):
            assert file.checked_contingency(index)["id"] == row.id
    with h5py.File(table) as file:
        assert len(file["contingencies"]) == len(file["summary/id"])
        return read_tree(file["/"])


def early_files(table):
    return list(table.parent.glob("*/*.early"))


@pytest.mark.parametrize("names", ["fcadbe", "fbd"])
def test_the_table_depends_neither_on_the_order_nor_on_when_it_is_written(tmp_path, lines, names):
    with open_store(tmp_path / "late.h5", provenance_of("abcdef")) as store:
        for name in sorted(names):
            store.add(lines[name])
    expected = content(publish(tmp_path / "late.h5", lines, ""))
    np.testing.assert_equal(content(publish(tmp_path / "early.h5", lines, names)), expected)
    publish(tmp_path / "resumed.h5", lines, names[:2])
    np.testing.assert_equal(content(publish(tmp_path / "resumed.h5", lines, names[2:])), expected)
    assert {path.suffix for path in tmp_path.iterdir()} == {".h5"}


def test_publishing_reads_no_result_of_its_own_run_again(tmp_path, lines, monkeypatch):
    monkeypatch.delattr(stored, "read_result")
    assert list(summary(publish(tmp_path / "t.h5", lines, "cab"))["id"]) == list("abc")


def test_an_error_that_is_tried_again_and_a_repeated_result_are_written_once(tmp_path):
    with open_store(tmp_path / "t.h5", provenance_of("ab")) as store:
        store.add(line_of("a", Verdict.ERROR, "it crashed"))
        store.add(line_of("b", detail="first"))
        store.add(line_of("a", detail="it worked"))
        store.add(line_of("b", detail="second"))
        store.publish()
    assert content(store.path)["summary"]["detail"] == ["it worked", "first"]


def test_a_result_that_was_replaced_after_it_was_written_is_not_published(tmp_path):
    with open_store(tmp_path / "t.h5", provenance_of("ab")) as store:
        row = store.add(line_of("a", detail="old"))
        store.results.approve(replace(row, detail="new"), {})
        store.publish()
    assert content(store.path)["summary"]["detail"] == ["new"]


def test_an_early_table_that_is_removed_is_not_missed(tmp_path, lines):
    with open_store(tmp_path / "t.h5", provenance_of("abcdef")) as store:
        store.add(lines["b"])
        (early,) = early_files(store.path)
        early.unlink()
        store.add(lines["a"])
        store.publish()
    np.testing.assert_equal(content(store.path), content(publish(tmp_path / "u.h5", lines, "ab")))


@pytest.mark.parametrize("failure", [RuntimeError, KeyboardInterrupt])
def test_a_result_that_is_half_written_is_not_published(tmp_path, lines, monkeypatch, failure):
    real_add = TableWriter.add

    def add_half(writer, contingency):
        real_add(writer, contingency._replace(islands={}))
        raise failure

    with open_store(tmp_path / "t.h5", provenance_of("abcdef")) as store:
        store.add(lines["a"])
        with monkeypatch.context() as patch:
            patch.setattr(TableWriter, "add", add_half)
            if failure is KeyboardInterrupt:
                with pytest.raises(KeyboardInterrupt):
                    store.add(lines["b"])
            else:
                store.add(lines["b"])
        store.add(lines["c"])
        assert not early_files(store.path)
        store.publish()
    np.testing.assert_equal(content(store.path), content(publish(tmp_path / "u.h5", lines, "abc")))


def test_the_early_table_gives_its_room_to_the_journal(tmp_path, lines, monkeypatch):
    real_write = Log._write_to_disk

    def write_if_there_is_room(log, line):
        if early_files(store.path):
            log.stream.write(line[:20])
            raise OSError(errno.ENOSPC, "No space left on device")
        real_write(log, line)

    with open_store(tmp_path / "t.h5", provenance_of("abcdef")) as store:
        store.add(lines["a"])
        monkeypatch.setattr(Log, "_write_to_disk", write_if_there_is_room)
        store.add(lines["b"])
        store.add(lines["c"])
        assert stored_ids(store.path, provenance_of("abcdef")) == set("abc")
        store.publish()
    assert list(tmp_path.iterdir()) == [store.path]


@contextmanager
def files_limited_to(size_bytes):
    limits = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (size_bytes, limits[1]))
    try:
        yield
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)


@pytest.mark.parametrize("share", [0.02, 0.3, 0.6, 0.99])
def test_a_table_that_cannot_be_finished_loses_nothing(tmp_path, lines, share):
    reference = publish(tmp_path / "u.h5", lines, "abcdef")

    def run_out_of_room():
        with open_store(tmp_path / "t.h5", provenance_of("abcdef")) as store:
            for line in lines.values():
                store.add(line)
            with files_limited_to(int(share * reference.stat().st_size)):
                store.publish()

    with pytest.raises(ScreenerError, match="File too large; what was finished is kept"):
        run_out_of_room()
    assert {path.suffix for path in tmp_path.glob("*/*")} == {".log", ""}  # the last is the lock
    np.testing.assert_equal(content(publish(tmp_path / "t.h5", lines, "")), content(reference))


@pytest.mark.parametrize("good_writes", [0, 7, 150])
def test_a_disk_that_is_full_for_a_while_leaves_no_trace(tmp_path, lines, monkeypatch, good_writes):
    """HDF5's cache is so small here that it writes, and reads back, in the middle of adding a result."""
    expected = content(publish(tmp_path / "u.h5", lines, "abcdef"))
    open_file_count = h5py.h5f.get_obj_count(types=h5py.h5f.OBJ_FILE)
    real_pwrite = os.pwrite
    writes = []

    def pwrite(descriptor, data, position):
        writes.append(position)
        if len(writes) > good_writes:
            raise OSError(errno.ENOSPC, "No space left on device")
        return real_pwrite(descriptor, data[:100], position)

    with open_store(tmp_path / "t.h5", provenance_of("abcdef")) as store:
        store.begin(6)
        file_id = store._early._writer._file.id
        cache = file_id.get_mdc_config()
        cache.set_initial_size = True
        cache.initial_size = cache.min_size = cache.max_size = 1024
        file_id.set_mdc_config(cache)
        with monkeypatch.context() as patch:
            patch.setattr(os, "pwrite", pwrite)
            for line in lines.values():
                store.add(line)
        assert not early_files(store.path)
        assert h5py.h5f.get_obj_count(types=h5py.h5f.OBJ_FILE) <= open_file_count
        store.publish()
    np.testing.assert_equal(content(store.path), expected)


def test_ctrl_c_while_hdf5_writes_is_raised_afterwards(tmp_path, lines, monkeypatch):
    real_pwrite = os.pwrite

    def interrupted_pwrite(*arguments):
        signal.raise_signal(signal.SIGINT)
        return real_pwrite(*arguments)

    with open_store(tmp_path / "t.h5", provenance_of("abcdef")) as store:
        store.add(lines["a"])
        previous_handler = signal.signal(signal.SIGINT, signal.default_int_handler)
        try:
            with monkeypatch.context() as patch:
                patch.setattr(os, "pwrite", interrupted_pwrite)
                with pytest.raises(KeyboardInterrupt):
                    store.publish()
            assert signal.getsignal(signal.SIGINT) is signal.default_int_handler
        finally:
            signal.signal(signal.SIGINT, previous_handler)
        store.publish()
    assert list(summary(store.path)["id"]) == ["a"]


@pytest.mark.parametrize("successor", ["run", "merge"])
def test_the_early_table_of_a_killed_run_is_cleared_away(tmp_path, successor):
    table = tmp_path / "t.h5"
    subprocess.run([sys.executable, "-c", KILLED_JOB, table], check=True, cwd=ROOT / "tests")
    assert early_files(table)
    assert status(table)["done"] == 2
    with open_store(table, provenance_of("abc"), is_merge=successor == "merge") as store:
        assert not early_files(table)
        store.publish()
    assert list(summary(table)["id"]) == ["a", "b"]
    assert list(tmp_path.iterdir()) == [table]


def test_a_merge_leaves_the_early_table_of_a_run_that_is_at_work(tmp_path, lines, monkeypatch):
    monkeypatch.setattr(fcntl, "flock", lambda *_: None)
    with open_store(tmp_path / "t.h5", provenance_of("abcdef")) as store:
        store.begin(2)
        store.add(lines["b"])
        merge(store.path, store.path)
        assert early_files(store.path)
        store.add(lines["a"])
        store.publish()
    assert list(summary(store.path)["id"]) == ["a", "b"]
    assert list(tmp_path.iterdir()) == [store.path]
