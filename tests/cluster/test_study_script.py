"""What slurm/study.sbatch starts on the nodes of tests/private_slurm.py, which have four CPUs and two.

The script is run as it is shipped. The programs `mpiexec` and `screener` that it finds only say how they were called.
"""

import pytest
from private_slurm import PATH, private_slurm
from support import ROOT, until

pytestmark = pytest.mark.slow


@pytest.fixture(scope="module")
def slurm():
    with private_slurm() as cluster:
        yield cluster


def queue_script(slurm, directory, program, *options):
    """Queue the script with these lines of shell as both programs, and return the file of its log."""
    for name in ("mpiexec", "screener"):
        (directory / name).write_text(f"#!/bin/sh\n{program}\n")
        (directory / name).chmod(0o755)
    script = ROOT / "slurm/study.sbatch"
    job = slurm(f"PATH={directory}:{PATH}", "sbatch", "--parsable", f"--chdir={directory}", *options, script)
    return directory / f"slurm-{job}.out"


@pytest.mark.parametrize(
    ("options", "layout", "arguments"),
    [
        (["--nodes=2"], "4(x1),2(x1)", "-n 6 screener run"),
        (["--nodes=2", "--hint=nomultithread"], "2(x1),1(x1)", "-n 3 screener run"),
        (["--nodes=2", "--ntasks-per-node=2"], "2(x2)", "-n 4 screener run"),
        (["--ntasks=1", "--cpus-per-task=3"], "1", "run study.toml --output table.h5 --workers 3"),
    ],
)
def test_ranks_fit_the_job(slurm, tmp_path, options, layout, arguments):
    log = queue_script(slurm, tmp_path, 'echo "$SLURM_TASKS_PER_NODE $*"', *options)
    slurm.drain()
    assert log.read_text().startswith(f"{layout} {arguments}")


def test_a_job_requeues_itself_before_slurm_notices_its_dead_node(slurm, tmp_path):
    fails_until_requeued = """
        echo "start ${SLURM_RESTART_COUNT:-0}"
        until [ -e gate ]; do sleep 0.1; done
        [ -n "$SLURM_RESTART_COUNT" ]
    """
    log = queue_script(slurm, tmp_path, fails_until_requeued, "--nodes=2")
    until(lambda: log.exists() and "start 0" in log.read_text(), "the job to start")
    slurm.machines["small"].cut_power()
    (tmp_path / "gate").touch()
    until(lambda: "a node does not answer; requeueing" in log.read_text(), "the requeue")
    until(lambda: "Restarts=1" in slurm("scontrol", "show", "job", log.stem.removeprefix("slurm-")), "Slurm to hear it")
    slurm.restart_dead_node("small")
    slurm.drain()
    assert [line for line in log.read_text().splitlines() if line.startswith("start")] == ["start 0", "start 1"]
