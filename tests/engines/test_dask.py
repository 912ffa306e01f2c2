"""Real Dask clusters on loopback."""

import socket
import subprocess
from contextlib import ExitStack

import psutil
import pytest
from support import BIN, csv_of, screener, until, untimed

from screener import InputError, run


def listening(process):
    family = [process, *process.children(recursive=True)]
    return {c.laddr.ip for each in family for c in each.net_connections() if c.status == psutil.CONN_LISTEN}


def test_a_local_cluster_listens_on_loopback_and_agrees(ring_study, ring_results, tmp_path):
    command = [BIN / "screener", "run", ring_study, "-o", tmp_path / "t.h5", "--engine", "dask", "--workers", "2"]
    with psutil.Popen(command, stderr=subprocess.PIPE, stdout=subprocess.DEVNULL, text=True) as process:
        assert "2 Dask workers" in process.stderr.readline()
        assert listening(process) == {"127.0.0.1"}
        assert process.stderr.read().count("\n") == 17
    assert process.returncode == 0
    assert untimed(tmp_path / "t.h5") == ring_results


def test_a_running_scheduler_is_used_and_left_clean(ring_study, ring_results, tmp_path):
    with socket.create_server(("127.0.0.1", 0)) as probe:
        port = probe.getsockname()[1]
    address, private = (
        f"tcp://127.0.0.1:{port}",
        ["--host=127.0.0.1", "--no-dashboard", "--dashboard-address=127.0.0.1:0"],
    )
    with ExitStack() as stack:
        for arguments in (["scheduler", f"--port={port}"], ["worker", address, "--nthreads=2", "--no-nanny"]):
            process = psutil.Popen([BIN / "dask", *arguments, *private], stderr=subprocess.DEVNULL, cwd=tmp_path)
            stack.callback(stack.enter_context(process).terminate)
        result = screener("run", ring_study, "-o", tmp_path / "t.h5", "--engine", "dask", "--scheduler", address)
        assert "2 Dask workers" in result.stderr
        until(lambda: not process.children(), "the worker's child processes to end")
        assert len(csv_of("summary", tmp_path / "t.h5", ring_study.with_suffix(".h5"), "--scheduler", address)) == 34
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
