"""`status` and `submit --overwrite` beside a run on another machine, whose lock is not seen."""

import os
import pkgutil
from contextlib import contextmanager, nullcontext
from pathlib import Path

import pytest
from machines import line_of, provenance_of, stored_ids

from screener import InputError, status, submit
from screener.cluster import outdated_shards
from screener.cluster.status import describe
from screener.results.journal.log import journal_directory, log_paths
from screener.results.shards import outputs_in
from screener.results.store import open_store

OLD = provenance_of("abcd")


@pytest.fixture
def run_elsewhere(monkeypatch):
    """A function that begins a run of OLD on another machine. If its block publishes nothing, it was killed."""
    monkeypatch.setattr("screener.results.store.locked", lambda _: nullcontext())

    @contextmanager
    def begin(table, finished):
        table.parent.mkdir(exist_ok=True)
        with open_store(table, OLD) as store:
            with monkeypatch.context() as patch:
                patch.setattr("screener.results.journal.files._this_machine", lambda: "elsewhere")
                store.begin(4)
            for name in finished:
                store.add(line_of(name))
            yield store

    return begin


@pytest.fixture
def table(tmp_path, monkeypatch):
    """A table's path, with a Slurm that accepts every job and has none in its queue."""
    for name, line in (("sbatch", "echo 41"), ("squeue", "true")):
        (tmp_path / name).write_text(f"#!/bin/sh\n{line}\n")
        (tmp_path / name).chmod(0o755)
    monkeypatch.setenv("PATH", f"{tmp_path}:{os.environ['PATH']}")
    return tmp_path / "t.h5"


@pytest.fixture
def shard(table):
    return table.with_name("t.h5.shards") / "1-of-3.h5"


def test_a_run_on_another_machine_is_not_called_stopped(run_elsewhere, table):
    with run_elsewhere(table, "ab") as store:
        facts = status(table)
        assert (facts["state"], facts["done"]) == ("unknown", 2)
        assert facts["seconds_left"] is not None
        assert "may still be at work" in describe(facts)

        os.utime(log_paths(journal_directory(table))[0], (1, 1))
        facts = status(table)
        assert (facts["state"], facts["seconds_left"]) == ("unknown", None)
        assert facts["seconds_silent"] > 86_400
        store.publish()
    assert (status(table)["state"], status(table)["seconds_silent"]) == ("stopped", None)


def test_a_run_on_this_machine_is_known_by_its_lock_or_else_its_process(table, monkeypatch):
    with open_store(table, OLD) as store:
        store.begin(4)
        assert status(table)["state"] == "running"
    assert status(table)["state"] == "stopped"
    monkeypatch.setattr("screener.cluster.status.is_locked", lambda _: None)
    assert status(table)["state"] == "running"
    monkeypatch.setattr("screener.results.journal.files._has_process", lambda _: False)
    assert status(table)["state"] == "stopped"


def test_a_run_that_has_no_log_yet_is_not_denied(table):
    journal_directory(table).mkdir()
    assert status(table)["state"] == "unknown"


def test_a_killed_job_is_stopped_but_a_later_run_is_unknown(run_elsewhere, ring_study, table):
    submit(ring_study, table)
    job_output = table.with_name("t.h5.slurm") / "merge-41.log"
    with run_elsewhere(table, "a"):
        job_output.touch()
        assert status(table)["state"] == "stopped"
        os.utime(job_output, (1, 1))
        assert status(table)["state"] == "unknown"


def test_overwrite_deletes_the_outdated_shards_that_were_there(run_elsewhere, ring_study, table, shard):
    with run_elsewhere(shard, "a") as store:
        store.publish()
    with run_elsewhere(shard, "b"), run_elsewhere(shard.with_name("2-of-3.h5"), "c"):
        pass
    submit(ring_study, table, shards=2, overwrite=True, dry_run=True)
    assert stored_ids(shard, OLD) == {"a", "b"}
    submit(ring_study, table, shards=2, overwrite=True)
    assert list(shard.parent.iterdir()) == []


def test_a_table_for_todays_inputs_outlasts_a_later_log_for_others(table, shard):
    today = provenance_of("abcd", effort="thorough")
    with open_store(shard, today) as store:
        store.add(line_of("a"))
        store.publish()
    with open_store(shard, OLD, overwrite=True) as store:
        store.add(line_of("b"))
    outdated_shards.delete_outdated_shards(table, today, outdated_shards.find_outdated_shards(table, today))
    assert stored_ids(shard, today) == {"a"}


@pytest.mark.parametrize("publishes", [False, True])
@pytest.mark.parametrize(
    ("moment", "kept"),
    [
        ("screener.cluster.submit._write_scripts", {"a", "b", "c"}),
        ("screener.cluster.outdated_shards._delete_shard", {"b", "c"}),
    ],
)
def test_overwrite_keeps_what_was_finished_since_it_began(
    run_elsewhere, ring_study, table, shard, monkeypatch, moment, kept, publishes
):
    step = pkgutil.resolve_name(moment)
    with run_elsewhere(shard, "a") as store:
        store.publish()
    with run_elsewhere(shard, "b") as store:

        def step_after_more_work(*arguments):
            store.add(line_of("c"))
            if publishes:
                store.publish()
            step(*arguments)

        monkeypatch.setattr(moment, step_after_more_work)
        with pytest.raises(InputError, match="another run is writing it"):
            submit(ring_study, table, shards=2, overwrite=True)
    assert stored_ids(shard, OLD) >= kept
    assert not table.with_name("t.h5.slurm").joinpath("jobs").exists()


def test_a_table_that_is_published_just_before_its_deletion_is_kept(
    run_elsewhere, ring_study, table, shard, monkeypatch
):
    with run_elsewhere(shard, "a") as store:
        store.publish()
    rename = Path.rename

    def rename_after_more_work(path, target):
        with run_elsewhere(shard, "b") as store:
            store.publish()
        return rename(path, target)

    monkeypatch.setattr(Path, "rename", rename_after_more_work)
    with pytest.raises(InputError, match="another run is writing it"):
        submit(ring_study, table, shards=2, overwrite=True)
    (kept,) = outputs_in(shard.parent)
    assert stored_ids(kept, OLD) == {"a", "b"}
