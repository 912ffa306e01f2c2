"""What `submit` and `status` say to Slurm, and make of its answers.

Several clusters need Slurm's accounting database, which tests/private_slurm.py lacks. So here `sbatch` and `squeue`
are lines of shell, which give the answers of the real ones.
"""

import os

import pytest

from screener import InputError, ScreenerError, status, submit

RECORDING_SBATCH = 'for script; do :; done; echo "$*" >"$script.words"; env >"$script.env"; echo "41;west"'


@pytest.fixture
def install(tmp_path, monkeypatch):
    """A function that puts a line of shell on the path, under a command's name."""
    monkeypatch.setenv("PATH", f"{tmp_path}:{os.environ['PATH']}")

    def install_command(name, line):
        (tmp_path / name).write_text(f"#!/bin/sh\n{line}\n")
        (tmp_path / name).chmod(0o755)

    install_command("sbatch", RECORDING_SBATCH)
    return install_command


def directives(script):
    return [line.removeprefix("#SBATCH ") for line in script.splitlines() if line.startswith("#SBATCH ")]


def test_a_job_is_followed_on_its_own_cluster(install, ring_study, tmp_path):
    table = tmp_path / "t.h5"
    install("squeue", r'case "$*" in *--clusters=west*) printf "CLUSTER: west\n41|PENDING|5:00|a|b\n"; esac')
    assert submit(ring_study, table, sbatch_options="--clusters=east,west")["study.sbatch"] == "41"
    assert "--dependency=afterany:41 --clusters=west " in (tmp_path / "t.h5.slurm/merge.sbatch.words").read_text()
    assert status(table)["jobs"] == [{"id": "41", "name": "a|b", "state": "pending", "time_left": "5:00"}]
    with pytest.raises(InputError, match="job 41 is already at work"):
        submit(ring_study, table)


def test_a_silent_controller_is_not_an_empty_queue(install, ring_study, tmp_path, caplog):
    table = tmp_path / "t.h5"
    submit(ring_study, table)
    install("squeue", "echo 'slurm_load_jobs error: Unable to contact slurm controller (connect failure)' >&2; exit 1")
    assert status(table)["state"] == "unknown"
    assert "Unable to contact" in caplog.text
    with pytest.raises(ScreenerError, match=r"may still be at work.*Unable to contact"):
        submit(ring_study, table)
    install("squeue", "echo 'slurm_load_jobs error: Invalid job id specified' >&2; exit 1")
    assert status(table)["state"] == "stopped"


def test_a_machine_without_slurm_does_not_know_what_became_of_the_jobs(install, ring_study, tmp_path, monkeypatch):
    submit(ring_study, tmp_path / "t.h5")
    monkeypatch.setenv("PATH", str(tmp_path))
    assert status(tmp_path / "t.h5")["state"] == "unknown"


def test_variables_may_add_to_a_job_but_not_overrule_it(install, ring_study, tmp_path, monkeypatch):
    for_both = {"SBATCH_ACCOUNT", "SBATCH_RESERVATION"}
    for_the_study = {"SBATCH_EXCLUSIVE", "SBATCH_GPUS"}
    for_neither = {"SBATCH_QOS", "SBATCH_MEM_PER_NODE", "SBATCH_ERROR", "SBATCH_WAIT", "SLURM_CPUS_PER_TASK"}
    variables = for_both | for_the_study | for_neither
    for name in variables:
        monkeypatch.setenv(name, "1")
    submit(ring_study, tmp_path / "t.h5", ranks=2, sbatch_options="--qos=night")
    for job, expected in (("study", for_both | for_the_study), ("merge", for_both)):
        lines = (tmp_path / f"t.h5.slurm/{job}.sbatch.env").read_text().splitlines()
        assert {name for name in variables if f"{name}=1" in lines} == expected


def test_the_merge_job_gets_only_the_options_that_suit_it(ring_study, tmp_path):
    options = ["--mem-per-cpu=3G", "--ntasks-per-n=8", "--time-min=120", "--qos=night"]
    scripts = submit(ring_study, tmp_path / "t.h5", nodes=2, sbatch_options=options, dry_run=True)
    study_job = directives(scripts["study.sbatch"])
    assert study_job[-4:] == ['--mem-per-cpu="3G"', '--ntasks-per-n="8"', '--time-min="120"', '--qos="night"']
    assert "--mem=0" not in study_job  # Slurm refuses two kinds of request for memory
    merge_job = directives(scripts["merge.sbatch"])
    assert merge_job[1:] == ["--ntasks=1", "--mem=1500M", "--time=60", "--output=merge-%j.log", '--qos="night"']
