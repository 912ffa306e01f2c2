"""What each released format version stored still opens, whole. The files in `formats/` are never made again."""

import shutil

import h5py
import pandas as pd
import pytest
from support import ROOT

from screener import assess, report, run, status, summary, verify
from screener.results.table import FORMAT_VERSION

VERSIONS = range(1, FORMAT_VERSION + 1)


@pytest.fixture(params=VERSIONS)
def kept(request, tmp_path):
    folder = shutil.copytree(ROOT / "tests/formats" / str(request.param), tmp_path / "kept")
    with h5py.File(folder / "table.h5") as file:
        assert file.attrs["format_version"] == request.param
    return folder


def assert_holds(frame, path):
    expected = pd.read_csv(path, float_precision="round_trip")
    found = frame[expected.columns].astype(object).where(lambda cells: cells != "")
    pd.testing.assert_frame_equal(found.astype(expected.dtypes), expected)


def test_a_table_reads_as_it_did(kept):
    assert_holds(summary(kept / "table.h5"), kept / "summary.csv")
    assert_holds(assess(kept / "table.h5", kept / "states.csv"), kept / "assessment.csv")
    assert "fault" in report(kept / "table.h5", worst=0).read_text()


def test_its_certificates_of_every_kind_are_proved(kept):
    checks = verify(kept / "table.h5", workers=1)
    assert set(checks["result"]) == {"proved"}
    assert set(checks["proof"]) >= {"sector", "boxes", "critical", "funnel"}


def test_a_killed_run_carries_on(kept):
    facts = status(kept / "killed.h5")
    assert (facts["done"], facts["left"]) == (1, 16)
    frame = run(kept / "study.toml", kept / "killed.h5", workers=1, only="islanding:MG1")
    assert set(frame["id"]) == {"base", "islanding:MG1"}
