"""Shards (parts of a study that are screened by separate runs), their merge, and summaries of many tables.

The study is `ring_study`, with 17 quick contingencies, and `ring_results` are its rows from one whole run.
"""

import shutil

import h5py
import pytest
from support import JOBS, csv_of, screener, untimed

from screener import InputError, ScreenerError, merge, run, status, summary


@pytest.fixture(scope="module")
def shards(ring_study, tmp_path_factory):
    """A directory with the study's three shards, 1.h5 to 3.h5. They hold 6, 6 and 5 contingencies."""
    directory = tmp_path_factory.mktemp("shards")
    for number in (1, 2, 3):
        run(ring_study, directory / f"{number}.h5", shard=f"{number}/3", workers=1)
    return directory


def test_merged_shards_equal_one_run(shards, ring_results, tmp_path):
    assert status(shards / "3.h5")["contingencies"] == 5
    screener("merge", shards, "-o", tmp_path / "t.h5")
    assert untimed(tmp_path / "t.h5") == ring_results
    with h5py.File(tmp_path / "t.h5") as file:
        assert not file.attrs["partial"]
        assert file["summary/id"][()].tolist() == file["study_ids"][()].tolist()


def test_a_missing_shard_is_named_and_can_be_added(shards, ring_results, tmp_path):
    errors = screener("merge", shards / "1.h5", shards / "3.h5", "-o", tmp_path / "t.h5", status=1).stderr
    assert "shard 2/3 is missing" in errors
    assert len(summary(tmp_path / "t.h5")) == 11
    with pytest.raises(ScreenerError, match=r"gone\.h5 is missing"):
        merge([tmp_path / "t.h5", tmp_path / "gone.h5"], tmp_path / "copy.h5")
    merge(shards / "2.h5", tmp_path / "t.h5")
    assert untimed(tmp_path / "t.h5") == ring_results


def test_other_studies_are_never_merged(shards, table_of, tmp_path):
    with pytest.raises(InputError, match="holds results for other inputs"):
        merge([shards / "1.h5", table_of("two_machine")], tmp_path / "t.h5")
    other = shutil.copy(table_of("two_machine"), tmp_path / "other.h5")
    with pytest.raises(InputError, match="give --overwrite"):
        merge(shards, other)
    assert other.read_bytes() == table_of("two_machine").read_bytes()
    assert list(tmp_path.iterdir()) == [other]


@pytest.mark.slow
def test_an_empty_shard_is_an_empty_table(tmp_path):
    screener("run", JOBS / "two_machine.toml", "-o", tmp_path / "t.h5", "--shard", "9/9")
    assert csv_of("summary", tmp_path / "t.h5") == []


@pytest.mark.parametrize("shard", ["0/3", "4/3", "3", "a/b", ""])
def test_a_bad_shard_is_refused(tmp_path, shard):
    with pytest.raises(InputError, match="written like 3/8"):
        run(JOBS / "two_machine.toml", tmp_path / "t.h5", shard=shard)


def test_many_tables_are_summarised_without_their_weights(shards, ring_results, tmp_path):
    for path in shards.glob("*.h5"):
        with h5py.File(shutil.copy(path, tmp_path), "r+") as file:
            del file["contingencies"]
    rows = csv_of("summary", tmp_path)
    assert sorted(row["id"] for row in rows) == sorted(ring_results)
    expected_names = ["1.h5"] * 6 + ["2.h5"] * 6 + ["3.h5"] * 5
    assert [row["table"] for row in rows] == [str(tmp_path / name) for name in expected_names]
    (tmp_path / "4.h5").write_text("no table")
    assert "4.h5: is not a table" in screener("summary", *tmp_path.glob("*.h5"), status=2).stderr
