"""A run carries on from what is stored, and never damages it."""

import shutil
import subprocess

import pytest
from support import BIN, JOBS, csv_of, screener, untimed

from screener import run

STUDY = JOBS / "three_mixed.toml"


def results(table):
    """Return each contingency's verdict and margin, by id."""
    return {row["id"]: (row["verdict"], row["margin"]) for row in csv_of("summary", table)}


def test_only_then_the_rest_equals_one_run(table_of, tmp_path):
    table = tmp_path / "t.h5"
    screener("run", STUDY, "-o", table, "--only", "line:1-3")
    (first,) = csv_of("summary", table)
    assert "1 finished earlier" in screener("run", STUDY, "-o", table).stderr
    assert first in csv_of("summary", table)
    assert results(table) == results(table_of("three_mixed"))
    assert list(tmp_path.iterdir()) == [table]


def test_a_killed_run_carries_on(table_of, tmp_path):
    table = tmp_path / "t.h5"
    with subprocess.Popen([BIN / "screener", "run", STUDY, "-o", table], stderr=subprocess.PIPE, text=True) as process:
        assert any("[3/7]" in text for text in process.stderr)
        assert "another run is writing it" in screener("run", STUDY, "-o", table, status=2).stderr
        process.kill()
    (log,) = (tmp_path / "t.h5.journal").glob("*.log")
    finished = log.read_bytes().count(b"\n") - 1  # the first line is the header
    with log.open("ab") as stream:  # half a line, as a kill in the middle of a write leaves it
        stream.write(b'0badf00d\t{"id": "torn')
    assert f"{finished} finished earlier" in screener("run", STUDY, "-o", table).stderr
    assert results(table) == results(table_of("three_mixed"))


@pytest.mark.parametrize(
    ("edit", "options", "cause"),
    [("m_f = 2.0", [], "two_machine.toml has changed"), ("m_f = 1.0", ["--effort", "quick"], "effort standard")],
)
def test_other_inputs_are_never_mixed_in(table_of, tmp_path, edit, options, cause):
    table = shutil.copy(table_of("two_machine"), tmp_path / "t.h5")
    study = tmp_path / "two_machine.toml"
    study.write_text((JOBS / "two_machine.toml").read_text().replace("m_f = 1.0", edit))
    before = table.read_bytes()
    arguments = ["run", study, "-o", table, "--only", "islanding:MG1", *options]
    assert cause in screener(*arguments, status=2).stderr
    assert table.read_bytes() == before
    screener(*arguments, "--overwrite")
    assert list(results(table)) == ["islanding:MG1"]


def test_workers_find_the_same_families_as_the_master(ring_study, ring_results, tmp_path, monkeypatch):
    monkeypatch.setattr("screener.batch.run._CONTINGENCIES_PER_FAMILIES_TASK", 4)
    monkeypatch.setattr("screener.batch.run.families_of_each", None)  # so that the master cannot do it
    run(ring_study, tmp_path / "t.h5")
    assert untimed(tmp_path / "t.h5") == ring_results
