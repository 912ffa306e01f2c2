"""Tables and journals in every released format can still be read, proved and resumed.

`tests/formats/N` holds files that a release wrote in format N, with the results that it gave for them. They are never
made again.
"""

import shutil

import h5py
import pandas as pd
import pytest
from support import ROOT

from screener import assess, report, run, status, summary, verify
from screener.results.table import FORMAT_VERSION

VERSIONS = range(1, FORMAT_VERSION + 1)


@pytest.fixture(params=VERSIONS)
def released_files(request, tmp_path):
    """A copy of one format's files, which the test may change."""
    folder = shutil.copytree(ROOT / "tests/formats" / str(request.param), tmp_path / "released_files")
    with h5py.File(folder / "table.h5") as file:
        assert file.attrs["format_version"] == request.param
    return folder


def assert_matches_csv(frame, path):
    """Check that `frame` has the columns of the CSV file `path`, with exactly its values. It may have more columns."""
    expected = pd.read_csv(path, float_precision="round_trip")
    found = frame[expected.columns].astype(object)
    found = found.where(found != "")  # pandas reads empty text in a CSV file as NaN
    pd.testing.assert_frame_equal(found.astype(expected.dtypes), expected)


def test_a_table_reads_as_it_did(released_files):
    assert_matches_csv(summary(released_files / "table.h5"), released_files / "summary.csv")
    assert_matches_csv(
        assess(released_files / "table.h5", released_files / "states.csv"), released_files / "assessment.csv"
    )
    assert "fault" in report(released_files / "table.h5", worst=0).read_text()


def test_its_certificates_of_every_kind_are_proved(released_files):
    checks = verify(released_files / "table.h5", workers=1)
    assert set(checks["result"]) == {"proved"}
    assert set(checks["proof"]) >= {"sector", "boxes", "critical", "funnel"}


def test_a_killed_run_carries_on(released_files):
    facts = status(released_files / "killed.h5")
    assert (facts["done"], facts["left"]) == (1, 16)
    frame = run(released_files / "study.toml", released_files / "killed.h5", workers=1, only="islanding:MG1")
    assert set(frame["id"]) == {"base", "islanding:MG1"}
