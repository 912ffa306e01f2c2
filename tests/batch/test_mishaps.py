"""Faults, signals and kills during a run."""

import errno
import fcntl
import json
import os
import shutil
import signal
import subprocess
import sys
from contextlib import ExitStack, contextmanager
from dataclasses import replace

import h5py
import psutil
import pytest
from kills import torment
from support import BIN, ROOT, screener, unavailable, until, untimed

from screener import status, summary
from screener.results.journal.line import encode
from screener.results.record import Record, Row, Verdict
from screener.results.store import open_store
from screener.results.table import TableFile

LATE = "line:n9-n10"


@contextmanager
def faulty(faults, *arguments, launcher=(), **variables):
    command = [*launcher, sys.executable, ROOT / "tests/faulty.py", "run", *arguments]
    environment = os.environ | {"FAULTS": json.dumps(faults)} | variables
    with psutil.Popen(command, env=environment, stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True) as process:
        try:
            yield process
        finally:
            if process.poll() is None:
                process.kill()


def ended(*arguments, **options):
    with faulty(*arguments, **options) as process:
        errors = process.communicate(timeout=300)[1]
    assert "Traceback" not in errors
    return process.returncode, errors


def test_each_fault_is_one_error_row_that_the_next_run_retries(ring_study, ring_results, tmp_path):
    table, faults = tmp_path / "t.h5", {"line:n1-n2": "raise", "line:n2-n3": "crash", "line:n3-n4": "hang"}
    assert ended(faults, ring_study, "-o", table, "--contingency-time-limit", "10")[0] == 0
    facts = status(table)
    assert facts["errors"] == {
        "line:n1-n2": "ZeroDivisionError in screen: as asked",
        "line:n2-n3": "its process was killed: Segmentation fault",
        "line:n3-n4": "it took longer than the limit of 10 s",
    }
    assert (facts["state"], facts["done"], facts["failed"], facts["left"]) == ("finished", 14, 3, 0)
    assert "14 finished earlier" in screener("run", ring_study, "-o", table).stderr
    assert untimed(table) == ring_results


@pytest.mark.parametrize(("number", "ranks"), [(signal.SIGINT, False), (signal.SIGUSR1, False), (signal.SIGTERM, True)])
def test_a_signal_leaves_a_partial_table_and_no_process(ring_study, ring_results, three_ranks, tmp_path, number, ranks):
    table = tmp_path / "t.h5"
    with faulty({LATE: "hang"}, ring_study, "-o", table, "--workers", "2", launcher=three_ranks * ranks) as process:
        assert any("[16/17]" in text for text in process.stderr)
        facts, family = status(table), process.children(recursive=True)
        assert (facts["state"], facts["done"], facts["left"]) == ("running", 16, 1)
        assert facts["seconds_left"] >= 0
        assert "16 of 17" in screener("merge", table, "-o", tmp_path / "so far.h5").stderr
        process.send_signal(number)
        assert "the same command carries on" in process.communicate(timeout=120)[1]
    assert process.returncode == 128 + number
    until(lambda: not any(each.is_running() and each.status() != "zombie" for each in family), "its processes to end")
    for path in (table, tmp_path / "so far.h5"):
        assert untimed(path) == {name: row for name, row in ring_results.items() if name != LATE}
        with h5py.File(path) as file:
            assert file.attrs["partial"]
    assert "is partial: it has 16 of 17" in screener("summary", table).stderr
    assert "stopped\n16 done, 0 failed and 1 left, of 17" in screener("status", table).stdout


def test_a_contingency_that_kills_its_rank_is_set_aside(ring_study, ring_results, three_ranks, tmp_path):
    arguments = ({LATE: "kill the rank"}, ring_study, "-o", tmp_path / "t.h5")
    assert [bool(ended(*arguments, launcher=three_ranks)[0]) for _ in range(5)] == [True] * 4 + [False]
    assert status(tmp_path / "t.h5")["errors"] == {
        LATE: "it was set aside: the job died 4 times while it was under way"
    }
    assert untimed(tmp_path / "t.h5") | {LATE: ring_results[LATE]} == ring_results
    assert list(tmp_path.iterdir()) == [tmp_path / "t.h5"]


def test_a_silent_rank_ends_the_job(ring_study, three_ranks, tmp_path):
    arguments = ({LATE: "freeze the rank"}, ring_study, "-o", tmp_path / "t.h5")
    code, errors = ended(*arguments, launcher=three_ranks, SCREENER_RANK_TIMEOUT_S="5")
    assert code
    assert "has been silent for 5 s" in errors
    assert "`screener merge` makes a table" in screener("summary", tmp_path / "t.h5", status=2).stderr
    screener("merge", tmp_path / "t.h5")
    assert "base" in untimed(tmp_path / "t.h5")


def test_seeded_kills_lose_nothing(three_ranks, tmp_path):
    assert torment(tmp_path, 5, 1, three_ranks).total() >= 5


def test_a_full_disk_keeps_what_was_done(ring_study, ring_results, tmp_path):
    """It fills up first under the journal, and then under the table."""
    namespace = ["unshare", "--map-root-user", "--mount"]
    if not shutil.which("unshare") or subprocess.run([*namespace, "true"], check=False).returncode:
        unavailable("a small file system cannot be mounted: this needs user namespaces")
    script = """set -e; mount -t tmpfs -o size=24k none "$1"; cd "$1"
        for size in 96k 9m; do "$2" run "$3" -o t.h5 || echo "status $?"; mount -o remount,size=$size .; done >&2
        "$2" run "$3" -o t.h5; cp t.h5 .."""
    (tmp_path / "disk").mkdir()
    command = [*namespace, "bash", "-c", script, "-", tmp_path / "disk", BIN / "screener", ring_study]
    errors = subprocess.run(command, capture_output=True, text=True, check=True).stderr
    assert (
        errors.count("No space left on device; what was finished is kept, and the same command carries on\nstatus 1")
        == 2
    )
    assert "Traceback" not in errors
    assert errors.count("/17] ") == 17
    assert "17 finished earlier" in errors
    assert untimed(tmp_path / "t.h5") == ring_results


def test_without_locks_two_runs_keep_each_others_results(ring_study, ring_results, tmp_path, monkeypatch):
    def no_locks(*_):
        raise OSError(errno.ENOLCK, "No locks available")

    def add(store, name):
        store.add(encode(Record(Row(name, "line", Verdict.SECURE))))

    monkeypatch.setattr(fcntl, "flock", no_locks)
    with TableFile(ring_study.with_suffix(".h5")) as file:
        provenance = replace(file.provenance, ids=list("abcd"))
    with ExitStack() as stack:
        slow = stack.enter_context(open_store(tmp_path / "t.h5", provenance))
        add(slow, "a")
        with open_store(tmp_path / "t.h5", provenance) as quick:
            add(quick, "b")
            add(slow, "c")
            quick.publish()
        add(slow, "d")
        slow.publish()
    assert sorted(summary(tmp_path / "t.h5")["id"]) == list("abcd")
    assert list(tmp_path.iterdir()) == [tmp_path / "t.h5"]


def test_kernels_are_cached_even_without_a_writable_home(tmp_path):
    (tmp_path / "file").touch()
    nowhere = str(tmp_path / "file" / "home")
    variables = os.environ | {"HOME": nowhere, "XDG_CACHE_HOME": nowhere, "NUMBA_CACHE_DIR": nowhere}
    (tmp_path / "kernel.py").write_text("from screener.jit import compiled\nprint(compiled(lambda x: x + 1)(1))")
    command = [sys.executable, tmp_path / "kernel.py"]
    assert subprocess.check_output(command, env=variables | {"TMPDIR": str(tmp_path)}, text=True) == "2\n"
    assert any(tmp_path.glob(f"screener-{os.getuid()}/*/*/*.nbc"))
    assert not (tmp_path / "__pycache__").exists()
