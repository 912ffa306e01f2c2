"""A run survives crashes, signals, kills and awkward file systems, and loses nothing that it had finished.

The study is `ring_study`, with 17 quick contingencies, and `ring_results` are its rows from an undisturbed run.
tests/faulty.py makes chosen contingencies misbehave.
"""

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
from kills import screen_with_kills
from support import BIN, ROOT, screener, unavailable, until, untimed

from screener import status, summary
from screener.results.journal.line import encode_record
from screener.results.record import Record, Row, Verdict
from screener.results.store import open_store
from screener.results.table import TableFile

LATE = "line:n9-n10"  # a contingency near the end of the study, for which no other one waits


@contextmanager
def faulty_run(faults, *arguments, launcher=(), **variables):
    """Start `screener run` with these faults by contingency id, and these environment variables. Yield its process."""
    command = [*launcher, sys.executable, ROOT / "tests/faulty.py", "run", *arguments]
    environment = os.environ | {"FAULTS": json.dumps(faults)} | variables
    with psutil.Popen(command, env=environment, stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True) as process:
        try:
            yield process
        finally:
            if process.poll() is None:
                process.kill()


def completed_faulty_run(*arguments, **options):
    """Wait for a `faulty_run` to end, and return its `returncode` and `stderr`."""
    with faulty_run(*arguments, **options) as process:
        stdout, stderr = process.communicate(timeout=300)
    assert "Traceback" not in stderr
    return subprocess.CompletedProcess(process.args, process.returncode, stdout, stderr)


def all_ended(processes):
    return not any(process.is_running() and process.status() != "zombie" for process in processes)


def test_each_fault_is_one_error_row_that_the_next_run_retries(ring_study, ring_results, tmp_path):
    table = tmp_path / "t.h5"
    faults = {"line:n1-n2": "raise", "line:n2-n3": "crash", "line:n3-n4": "hang"}
    assert completed_faulty_run(faults, ring_study, "-o", table, "--contingency-time-limit", "10").returncode == 0
    facts = status(table)
    assert facts["errors"] == {
        "line:n1-n2": "ZeroDivisionError in screen: as asked",
        "line:n2-n3": "its process was killed: Segmentation fault",
        "line:n3-n4": "it took longer than the limit of 10 s",
    }
    assert (facts["state"], facts["done"], facts["failed"], facts["left"]) == ("finished", 14, 3, 0)
    assert "14 finished earlier" in screener("run", ring_study, "-o", table).stderr
    assert untimed(table) == ring_results


@pytest.mark.parametrize(
    ("signal_number", "use_mpi"), [(signal.SIGINT, False), (signal.SIGUSR1, False), (signal.SIGTERM, True)]
)
def test_a_signal_leaves_a_partial_table_and_no_process(
    ring_study, ring_results, three_ranks, tmp_path, signal_number, use_mpi
):
    table = tmp_path / "t.h5"
    launcher = three_ranks if use_mpi else []
    with faulty_run({LATE: "hang"}, ring_study, "-o", table, "--workers", "2", launcher=launcher) as process:
        assert any("[16/17]" in text for text in process.stderr)
        facts = status(table)
        descendants = process.children(recursive=True)
        assert (facts["state"], facts["done"], facts["left"]) == ("running", 16, 1)
        assert facts["seconds_left"] >= 0
        assert "16 of 17" in screener("merge", table, "-o", tmp_path / "so far.h5").stderr
        process.send_signal(signal_number)
        _, stderr = process.communicate(timeout=120)
        assert "the same command carries on" in stderr
    assert process.returncode == 128 + signal_number
    until(lambda: all_ended(descendants), "its processes to end")
    for path in (table, tmp_path / "so far.h5"):
        assert untimed(path) == {name: row for name, row in ring_results.items() if name != LATE}
        with h5py.File(path) as file:
            assert file.attrs["partial"]
    assert "is partial: it has 16 of 17" in screener("summary", table).stderr
    assert "stopped\n16 done, 0 failed and 1 left, of 17" in screener("status", table).stdout


def test_a_contingency_that_kills_its_rank_is_set_aside(ring_study, ring_results, three_ranks, tmp_path):
    arguments = ({LATE: "kill the rank"}, ring_study, "-o", tmp_path / "t.h5")
    for _ in range(4):
        assert completed_faulty_run(*arguments, launcher=three_ranks).returncode != 0
    assert completed_faulty_run(*arguments, launcher=three_ranks).returncode == 0
    assert status(tmp_path / "t.h5")["errors"] == {
        LATE: "it was set aside: the job died 4 times while it was under way"
    }
    assert untimed(tmp_path / "t.h5") | {LATE: ring_results[LATE]} == ring_results
    assert list(tmp_path.iterdir()) == [tmp_path / "t.h5"]


def test_a_silent_rank_ends_the_job(ring_study, three_ranks, tmp_path):
    arguments = ({LATE: "freeze the rank"}, ring_study, "-o", tmp_path / "t.h5")
    result = completed_faulty_run(*arguments, launcher=three_ranks, SCREENER_RANK_TIMEOUT_S="5")
    assert result.returncode != 0
    assert "has been silent for 5 s" in result.stderr
    assert "`screener merge` makes a table" in screener("summary", tmp_path / "t.h5", status=2).stderr
    screener("merge", tmp_path / "t.h5")
    assert "base" in untimed(tmp_path / "t.h5")


def test_seeded_kills_lose_nothing(three_ranks, tmp_path):
    assert screen_with_kills(tmp_path, count=5, seed=1, mpiexec=three_ranks).total() >= 5


def test_a_full_disk_keeps_what_was_done(ring_study, ring_results, tmp_path):
    """A small disk fills up under the journal. Enlarged, it fills up under the table. Then it is made big enough."""
    namespace = ["unshare", "--map-root-user", "--mount"]
    if not shutil.which("unshare") or subprocess.run([*namespace, "true"], check=False).returncode != 0:
        unavailable("a small file system cannot be mounted: this needs user namespaces")
    # $1 is the disk's directory, $2 the command `screener`, and $3 the study.
    script = """set -e; mount -t tmpfs -o size=24k none "$1"; cd "$1"
        for size in 96k 9m; do "$2" run "$3" -o t.h5 || echo "status $?"; mount -o remount,size=$size .; done >&2
        "$2" run "$3" -o t.h5; cp t.h5 .."""
    (tmp_path / "disk").mkdir()
    command = [*namespace, "bash", "-c", script, "-", tmp_path / "disk", BIN / "screener", ring_study]
    errors = subprocess.run(command, capture_output=True, text=True, check=True).stderr
    disk_full = "No space left on device; what was finished is kept, and the same command carries on\nstatus 1"
    assert errors.count(disk_full) == 2
    assert "Traceback" not in errors
    assert errors.count("/17] ") == 17  # one line of progress for each contingency: none was screened twice
    assert "17 finished earlier" in errors
    assert untimed(tmp_path / "t.h5") == ring_results


def test_without_locks_two_runs_keep_each_others_results(ring_study, ring_results, tmp_path, monkeypatch):
    def no_locks(*_):
        raise OSError(errno.ENOLCK, "No locks available")

    def add(store, name):
        store.add(encode_record(Record(Row(name, "line", Verdict.SECURE))))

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
    nowhere = str(tmp_path / "file" / "home")  # below a plain file, so that not even root can make it
    variables = os.environ | {"HOME": nowhere, "XDG_CACHE_HOME": nowhere, "NUMBA_CACHE_DIR": nowhere}
    (tmp_path / "kernel.py").write_text("from screener.jit import compiled\nprint(compiled(lambda x: x + 1)(1))")
    command = [sys.executable, tmp_path / "kernel.py"]
    assert subprocess.check_output(command, env=variables | {"TMPDIR": str(tmp_path)}, text=True) == "2\n"
    assert any(tmp_path.glob(f"screener-{os.getuid()}/*/*/*.nbc"))
    assert not (tmp_path / "__pycache__").exists()
