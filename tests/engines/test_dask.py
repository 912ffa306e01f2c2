"""The Dask engine, on real clusters that listen on this machine's loopback address alone.

The study is `ring_study`, with 17 quick contingencies, and `ring_results` are its rows from one local worker.
"""

import socket
import subprocess
from contextlib import contextmanager

import psutil
import pytest
from support import BIN, csv_of, screener, until, untimed

from screener import InputError, run


def listening_addresses(process):
    """Return the IP addresses on which a process and its descendants accept connections."""
    addresses = set()
    for member in [process, *process.children(recursive=True)]:
        for connection in member.net_connections():
            if connection.status == psutil.CONN_LISTEN:
                addresses.add(connection.laddr.ip)
    return addresses


@contextmanager
def dask_command(directory, *arguments):
    """Keep a Dask scheduler or worker running on loopback during the block, and yield its process."""
    on_loopback = ["--host=127.0.0.1", "--no-dashboard", "--dashboard-address=127.0.0.1:0"]
    with psutil.Popen([BIN / "dask", *arguments, *on_loopback], stderr=subprocess.DEVNULL, cwd=directory) as process:
        try:
            yield process
        finally:
            process.terminate()


def test_a_local_cluster_listens_on_loopback_and_agrees(ring_study, ring_results, tmp_path):
    command = [BIN / "screener", "run", ring_study, "-o", tmp_path / "t.h5", "--engine", "dask", "--workers", "2"]
    with psutil.Popen(command, stderr=subprocess.PIPE, stdout=subprocess.DEVNULL, text=True) as process:
        assert "2 Dask workers" in process.stderr.readline()
        assert listening_addresses(process) == {"127.0.0.1"}
        assert process.stderr.read().count("\n") == 17  # a line for each contingency, and nothing from Dask
    assert process.returncode == 0
    assert untimed(tmp_path / "t.h5") == ring_results


def test_a_running_scheduler_is_used_and_left_clean(ring_study, ring_results, tmp_path):
    with socket.create_server(("127.0.0.1", 0)) as probe:  # finds a free port
        port = probe.getsockname()[1]
    address = f"tcp://127.0.0.1:{port}"
    with (
        dask_command(tmp_path, "scheduler", f"--port={port}"),
        dask_command(tmp_path, "worker", address, "--nthreads=2", "--no-nanny") as worker,
    ):
        result = screener("run", ring_study, "-o", tmp_path / "t.h5", "--engine", "dask", "--scheduler", address)
        assert "2 Dask workers" in result.stderr
        until(lambda: not worker.children(), "the worker's child processes to end")
        rows = csv_of("summary", tmp_path / "t.h5", ring_study.with_suffix(".h5"), "--scheduler", address)
        assert len(rows) == 2 * 17
    assert untimed(tmp_path / "t.h5") == ring_results


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"scheduler": "slurm"}, "needs --engine dask"),
        ({"engine": "dask", "scheduler": "slurm"}, "needs --workers"),
        ({"engine": "dask", "scheduler": "slurm", "workers": 2}, "needs --interface"),
        ({"engine": "dask", "scheduler": "nonsense://x"}, "no Dask scheduler answers"),
        ({"engine": "mpi"}, "at least 2 ranks"),
    ],
)
def test_bad_options_name_their_cause(ring_study, tmp_path, options, cause):
    with pytest.raises(InputError, match=cause):
        run(ring_study, tmp_path / "t.h5", **options)
