"""`verify` finds a table's files by their hashes, passes honest tables, and says what it could not check."""

import codecs
import shutil

import pytest
from altering import FEEDER, copy_of, verified, write_inputs
from support import ROOT, microgrid, radial, screener, write_study

from screener import InputError, run, verify

pytestmark = pytest.mark.slow

NOT_FOUND = "not found with"


@pytest.fixture
def alone(whole, tmp_path):
    """The table in a directory of its own, without the entry that says where its study was."""
    (tmp_path / "alone").mkdir()
    return copy_of(whole, tmp_path / "alone/t.h5", first_format=True)


def is_rebuilt(table, **options):
    failures, not_checked = verified(table, only=["base"], **options)
    assert failures == []
    return not any(NOT_FOUND in sentence for sentence in not_checked)


def test_a_moved_table_finds_its_study_where_it_ran(whole, tmp_path):
    assert verified(copy_of(whole, tmp_path / "t.h5")) == ([], [])


def test_files_are_found_in_the_working_directory(alone, inputs, monkeypatch):
    assert not is_rebuilt(alone)
    monkeypatch.chdir(inputs)
    assert is_rebuilt(alone)


def test_files_are_found_beside_the_table_under_any_name(alone, inputs):
    shutil.copy(inputs / "feeders/feeder.m", alone.with_name("renamed.m"))
    shutil.copy(inputs / "sheet.csv", alone.with_name("renamed.csv"))
    assert is_rebuilt(alone)


def test_the_option_takes_the_study_or_a_directory_above_its_files(alone, inputs):
    assert is_rebuilt(alone, study=inputs / "study.toml")
    assert is_rebuilt(alone, study=inputs.parent)


def test_a_file_with_another_hash_is_never_used(alone, inputs):
    (inputs / "feeders/feeder.m").write_text(FEEDER.replace("0.4 0.05", "0.5 0.05"))
    assert not is_rebuilt(copy_of(alone, inputs / "t.h5"))
    with pytest.raises(InputError, match=r"feeder\.m was not found with its stored hash"):
        verified(alone, study=inputs)


def test_the_option_refuses_another_study(alone, inputs):
    with (inputs / "study.toml").open("a") as stream:
        stream.write("limits = { loading = 2.0 }\n")
    with pytest.raises(InputError, match="is not the study that the table was made from"):
        verified(alone, study=inputs / "study.toml")
    with pytest.raises(InputError, match=r"gone\.toml: cannot be read"):
        verified(alone, study=inputs / "gone.toml")


def test_without_files_the_command_and_the_function_say_what_was_not_checked(whole, alone):
    result = screener("verify", alone, "--workers", "1")
    checks = verify(alone, workers=1)
    assert (checks["result"] == "proved").all()
    assert len(checks) == len(verify(whole, workers=1))
    sentence = checks.attrs["not_checked"][-1]
    assert sentence.startswith("sheet.csv, feeder.m were not found")
    for words in ("admittances", "load_lost_kw", "certified_cct_s", "names, gains and loading"):
        assert words in sentence
    assert sentence in result.stderr


def test_a_partial_table_passes_and_is_called_partial(tmp_path):
    scenarios = [{"name": "day"}, {"name": "night", "load_scale": 0.5}]
    run(
        write_inputs(tmp_path, scenario=scenarios),
        tmp_path / "t.h5",
        only=["base", "source:1"],
        effort="quick",
        workers=1,
    )
    partial = "the table is partial: it has 4 of 22 contingencies, and says nothing of the others"
    assert verified(tmp_path / "t.h5") == ([], [partial])
    (tmp_path / "feeders/feeder.m").unlink()
    failures, not_checked = verified(tmp_path / "t.h5")
    assert (failures, not_checked[0]) == ([], partial)
    assert NOT_FOUND in not_checked[1]


def test_an_opendss_feeder_needs_each_of_its_files(tmp_path):
    from opendss_models import BODY, model

    (tmp_path / "Lines.dss").write_text(BODY)
    model(tmp_path, body="redirect lines.dss\n", after="set defaultbasefrequency=60\n")
    grids = [{"name": "MG1", "bus": "B", "rating_kva": 500, "boundary": ["b"]}]
    study = write_study(tmp_path, network={"feeder": "Master.dss"}, microgrid=grids, method={"name": "quadratic"})
    # As Notepad saves it, so that the stored text is not the file's bytes.
    study.write_bytes(codecs.BOM_UTF8 + study.read_bytes().replace(b"\n", b"\r\n"))
    run(study, tmp_path / "t.h5", effort="quick", workers=1)
    study.unlink()
    assert verified(tmp_path / "t.h5") == ([], [])

    (tmp_path / "Lines.dss").write_text(BODY.replace("kw=900", "kw=950"))
    failures, (sentence,) = verified(tmp_path / "t.h5")
    assert failures == []
    assert sentence.startswith("Lines.dss was not found")
    assert "the nominal frequency" in sentence


def test_a_value_right_on_its_limit_may_have_either_verdict(tmp_path, monkeypatch):
    from screener.screening import steady

    grids = [microgrid("MG1", "a", p_pu=0.1, q_pu=0.0, rating_pu=0.1, coupling_x_pu=0.1)]
    study = write_study(tmp_path, **radial(microgrid=grids, method={"name": "quadratic"}))
    run(study, tmp_path / "t.h5", only="base", effort="quick", workers=1)
    for loading in (1 - 1e-12, 1 + 1e-12):
        monkeypatch.setattr(steady, "_loadings", lambda *_, loading=loading: {"MG1": loading})
        assert verified(tmp_path / "t.h5")[0] == []


def test_a_released_table_is_rebuilt_without_any_file(tmp_path):
    failures, not_checked = verified(shutil.copyfile(ROOT / "tests/formats/1/table.h5", tmp_path / "t.h5"))
    assert failures == []
    assert [sentence[:40] for sentence in not_checked] == [
        "the table is partial: it has 4 of 17 con",
        "the table was checked by its own rules 1",
    ]
