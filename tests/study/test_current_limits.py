"""The key `current_limit_percent`, in a study and in a sheet."""

import pytest
from support import microgrid, radial, write_study

from screener import InputError
from screener.study.study import load_study

CLINIC = {"name": "Clinic", "bus": "a", "rating_kva": 400, "p_kw": 200}
SCHOOL = {"name": "School", "bus": "b", "rating_kva": 100}


def limits_pu(directory, *microgrids, **tables):
    study = load_study(write_study(directory, **radial(microgrid=list(microgrids), **tables)))
    return [each.current_limit_pu for each in study.point.microgrids]


def limits_from_sheet_pu(directory, heading, cell, **tables):
    (directory / "mg.csv").write_text(f"name,bus,rating_kva,{heading}\nClinic,a,400,{cell}\nSchool,b,100,\n")
    return limits_pu(directory, microgrid_table="mg.csv", **tables)


@pytest.mark.parametrize("value", [150, 150.0, "150%", "150 %"])
def test_the_limit_is_a_share_of_the_rating(tmp_path, caplog, value):
    assert limits_pu(tmp_path, CLINIC | {"current_limit_percent": value}, SCHOOL) == [pytest.approx(0.6), None]
    assert not caplog.records


def test_the_limit_is_on_the_study_s_base(tmp_path):
    limits = limits_pu(tmp_path, CLINIC | {"current_limit_percent": 150}, network={"base_mva": 2})
    assert limits == pytest.approx([0.3])


def test_the_model_s_limit_is_for_microgrids_that_give_none(tmp_path):
    limits = limits_pu(tmp_path, CLINIC | {"current_limit_percent": 120}, SCHOOL, model={"current_limit_percent": 200})
    assert limits == pytest.approx([0.48, 0.2])


@pytest.mark.parametrize(
    ("heading", "cell"),
    [
        ("current_limit_percent", "150"),
        ("current_limit_percent", "150%"),
        ("current_limit_percent", "1.5 pu"),
        ("Current limit (%)", "150"),
        ("Current limit (pu)", "1.5"),
    ],
)
def test_a_sheet_s_column(tmp_path, heading, cell):
    assert limits_from_sheet_pu(tmp_path, heading, cell) == [pytest.approx(0.6), None]


def test_an_empty_cell_takes_the_model_s_limit(tmp_path):
    limits = limits_from_sheet_pu(tmp_path, "current_limit_percent", "150", model={"current_limit_percent": 200})
    assert limits == pytest.approx([0.6, 0.2])


@pytest.mark.parametrize(
    ("heading", "cell", "message"),
    [
        ("Current limit", "1.5", "has no unit; did you mean 'current_limit_percent'"),
        ("Current limit (A)", "150", "did you mean 'current_limit_percent'"),
        ("current_limit_percent", "150 A", "line 2: current_limit_percent: '150 A' is not a number"),
    ],
)
def test_a_sheet_s_unit_is_not_guessed(tmp_path, heading, cell, message):
    with pytest.raises(InputError, match=message):
        limits_from_sheet_pu(tmp_path, heading, cell)


@pytest.mark.parametrize(
    ("row", "need"),
    [
        (microgrid("Clinic", "a", coupling_x_pu=0.1), "needs rating_kva"),
        (microgrid("Clinic", "a", rating_pu=0.4), "needs a coupling"),
        (CLINIC | {"coupling_r_percent": 0, "coupling_x_percent": 0}, "needs a coupling"),
    ],
)
def test_a_limit_needs_a_rating_and_a_coupling(tmp_path, row, need):
    with pytest.raises(InputError, match=rf"'Clinic': current_limit_percent: .*{need}"):
        limits_pu(tmp_path, row | {"current_limit_percent": 150})
    with pytest.raises(InputError, match=rf"'Clinic': current_limit_percent: is set in \[model\].*{need}"):
        limits_pu(tmp_path, row, model={"current_limit_percent": 150})


@pytest.mark.parametrize("value", [0, -150, True, "high", float("inf"), float("nan")])
def test_a_limit_is_a_positive_number(tmp_path, value):
    with pytest.raises(InputError, match="'Clinic': current_limit_percent: "):
        limits_pu(tmp_path, CLINIC | {"current_limit_percent": value})
    with pytest.raises(InputError, match=r"\[model\]: current_limit_percent: "):
        limits_pu(tmp_path, CLINIC, model={"current_limit_percent": value})


def test_it_is_the_current_before_the_event_that_must_be_below_the_limit(tmp_path):
    # On the grid's own bus, 1 pu = E − jX·P/E with no Q. That gives E = 0.949 pu, so the rated power takes 105.4 %.
    clinic = CLINIC | {"bus": "grid", "p_kw": 400, "coupling_r_percent": 0, "coupling_x_percent": 30}
    assert limits_pu(tmp_path, clinic | {"current_limit_percent": 106}) == pytest.approx([0.424])
    with pytest.raises(InputError, match=r"before any event, microgrid 'Clinic' would carry 105% .*400 kW.* of 105$"):
        limits_pu(tmp_path, clinic | {"current_limit_percent": 105})


def test_the_scenario_that_is_beyond_the_limit_is_named(tmp_path):
    scenarios = [{"name": "usual"}, {"name": "peak", "dispatch_scale": 2.6}]
    with pytest.raises(InputError, match="scenario 'peak': before any event, microgrid 'Clinic'"):
        limits_pu(tmp_path, CLINIC | {"current_limit_percent": 120}, scenario=scenarios)


def test_a_limit_in_per_unit_is_named_as_a_slip(tmp_path, caplog):
    advice = "current_limit_percent: 1.5 percent is unusually small; if it is a fraction (pu), write 150"
    with pytest.raises(InputError, match=r"beyond its current_limit_percent of 1\.5"):
        limits_pu(tmp_path, CLINIC | {"current_limit_percent": 1.5})
    limits_pu(tmp_path, SCHOOL, model={"current_limit_percent": 1.5})  # it is idle, so nothing else would show the slip
    limits_from_sheet_pu(tmp_path, "current_limit_percent", "1.5")
    for message, place in zip(caplog.messages, ["'Clinic'", "[model]", "mg.csv"], strict=True):
        assert place in message
        assert message.endswith(advice)
