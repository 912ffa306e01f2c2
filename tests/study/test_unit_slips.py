"""Warnings about values that look as if they were typed in another unit."""

from contextlib import suppress

import pytest
from support import JOBS, ROOT, radial, write_study

from screener import InputError, inspect

CASES = ROOT / "tests" / "cases"


def with_microgrid(**keys):
    return {"microgrid": [{"name": "A", "bus": "a", "rating_kva": 800, **keys}]}


def warnings_of(path, caplog):
    with suppress(InputError):  # a slip may keep the power flow from converging, and must be named all the same
        inspect(path)
    return caplog.messages


def test_each_slip_is_logged_and_kept_in_the_notes(caplog):
    notes = inspect(CASES / "unit-slips" / "study.toml")["notes"]
    *slips, consequence = caplog.messages
    assert "scenario 'peak': before any event the voltage is as far off as 0.438 pu" in consequence
    assert slips == [
        "study.toml: [[microgrid]] 'Clinic': droop_percent: 0.05 percent is unusually small; "
        "if it is a fraction (pu), write 5",
        "study.toml: [limits]: loading: 100 is unusually large; if it is in percent, write 1",
        "study.toml: [contingencies]: line_fault_clearing_s: 150 s is unusually large; if it is in ms, write 0.15",
        "study.toml: [[scenario]] 'peak': load_scale: 110 is unusually large; if it is in percent, write 1.1",
    ]
    assert notes[-4:] == [f"in the study, {message}" for message in slips]


def test_power_beyond_the_rating_is_named_before_the_power_flow_fails(caplog):
    with pytest.raises(InputError):
        inspect(CASES / "power-over-rating" / "study.toml")
    assert "'Clinic': is set to 4,000 kW, which is beyond its rating of 800 kVA" in caplog.text


def test_a_little_beyond_the_rating_still_runs(tmp_path, caplog):
    scenarios = [{"name": "usual"}, {"name": "peak", "dispatch_scale": 1.1}]
    facts = inspect(write_study(tmp_path, **radial(**with_microgrid(p_kw=800), scenario=scenarios)))
    assert facts["scenarios"]["peak"]["sources"][0]["loading"] == pytest.approx(1.1)
    (warning,) = caplog.messages
    assert "880 kW in scenario 'peak'" in warning


@pytest.mark.parametrize(
    ("tables", "key", "advice"),
    [
        (with_microgrid(rating_kva=1.8), "rating_kva", "in MVA, write 1800"),
        (with_microgrid(rating_kva=800_000), "rating_kva", "in VA, write 800"),
        (with_microgrid(p_kw=0.4), "p_kw", "in MW, write 400"),
        (with_microgrid(p_kw=400_000), "p_kw", "in W, write 400"),
        (with_microgrid(p_pu=400), "p_pu", "in kW, write 0.4"),
        (with_microgrid(q_kvar=-0.1), "q_kvar", "in Mvar, write -100"),
        (with_microgrid(droop_percent=500), "droop_percent", "check its unit"),
        (with_microgrid(voltage_droop_percent=0.04), "voltage_droop_percent", "a fraction (pu), write 4"),
        (with_microgrid(coupling_x_percent=0.15), "coupling_x_percent", "a fraction (pu), write 15"),
        (with_microgrid(coupling_r_percent=0.005), "coupling_r_percent", "a fraction (pu), write 0.5"),
        (with_microgrid(coupling_x_pu=15), "coupling_x_pu", "in percent, write 0.15"),
        (with_microgrid(inertia_s=2000), "inertia_s", "in ms, write 2"),
        (with_microgrid(m_v=50), "m_v", "in ms, write 0.05"),
        (with_microgrid(angle_rad=18), "angle_rad", "in degrees, write 0.314159"),
        (with_microgrid(voltage_pu=102), "voltage_pu", "in percent, write 1.02"),
        (with_microgrid(voltage_pu=11_000), "voltage_pu", "in kV or V"),
        ({"source": [{"bus": "grid", "voltage_pu": 11}]}, "voltage_pu", "in kV or V"),
        ({"load": [{"bus": "b", "p_pu": 200}], **with_microgrid()}, "p_pu", "in kW, write 0.2"),
        ({"network": {"base_mva": 1000}}, "base_mva", "in kVA, write 1"),
        ({"network": {"frequency_hz": 377}}, "frequency_hz", "in rad/s, write 60"),
        ({"limits": {"voltage_max_pu": 110}}, "voltage_max_pu", "in percent, write 1.1"),
        ({"limits": {"frequency_offset_hz": 500}}, "frequency_offset_hz", "in mHz, write 0.5"),
        ({"scenario": [{"name": "s", "dispatch_scale": 50}]}, "dispatch_scale", "in percent, write 0.5"),
        ({"contingency": [{"name": "f", "fault_bus": "b", "clearing_time_s": 80}]}, "clearing_time_s", "in ms"),
        ({"contingency": [{"name": "c", "setpoints": {"a": {"p_kw": 0.5}}}], **with_microgrid()}, "p_kw", "in MW"),
    ],
)
def test_the_likely_unit_is_named(tmp_path, caplog, tables, key, advice):
    warning, *_ = warnings_of(write_study(tmp_path, **radial(**tables)), caplog)
    assert f": {key}: " in warning
    assert advice in warning


def test_a_sheet_is_answered_in_its_own_unit(tmp_path, caplog):
    (tmp_path / "mg.csv").write_text("Name,Bus,Rating (MVA)\nA,a,1800\n")
    study = write_study(tmp_path, **radial(microgrid=[], microgrid_table="mg.csv"))
    assert warnings_of(study, caplog) == [
        "mg.csv: line 2: rating_kva: 1,800 MVA is unusually large; if it is in kVA, write 1.8"
    ]


def test_a_small_microgrid_is_usual_on_a_small_feeder(tmp_path, caplog):
    tables = radial(**with_microgrid(rating_kva=5, p_kw=2), load=[{"bus": "b", "p_pu": 0.02}])
    inspect(write_study(tmp_path, **tables))
    assert caplog.messages == []


@pytest.mark.slow
def test_the_shipped_studies_get_no_warning(caplog):
    for study in JOBS.glob("*.toml"):
        inspect(study)
    assert not [record.message for record in caplog.records if record.name.startswith("screener")]
