"""Public feeders as they are distributed, against their own solvers' load and losses."""

import pytest

from screener import init, inspect

REFERENCE = {
    "ieee13/IEEE13Nodeckt.dss": (16, 3466, 112.39, 0.9608),
    "ieee13_2017/IEEE13Nodeckt.dss": (16, 3466, 112.39, 0.9608),
    "ieee34/ieee34Mod1.dss": (37, 1769, 273.51, 0.9231),
    "ieee123/IEEE123Switches.dss": (130, 3490, 95.98, 0.9792),
    "ieee123/IEEE123Master.dss": (132, 3490, 95.98, 0.9792),
    "ieee8500/Master.dss": (4876, 10773, 1210.34, 0.9256),
    "ieee8500/Run_8500Node.dss": (4876, 10773, 1210.34, 0.9256),
    "epri_ckt5/Master_ckt5.dss": (2998, 7133, 266.02, 0.9429),
    "case33bw/case33bw.m": (33, 3715, 202.68, 0.9131),
    "case69/case69.m": (69, 3802, 224.99, 0.9092),
    "case136ma/case136ma.m": (136, 18314, 320.36, 0.9307),
    "case533mt_hi/case533mt_hi.m": (533, 14874, 175.12, 0.9587),
    "cigre_mv/cigre_mv_pv_wind.json": (15, 44742, 164.35, 0.9469),
    "mv_oberrhein/mv_oberrhein.json": (179, 37116, 1017.70, 0.9756),
}


@pytest.mark.parametrize("name", REFERENCE)
def test_load_and_losses(shared, name):
    facts = inspect(shared / "feeders" / name)
    assert facts["buses"] == REFERENCE[name][0]
    assert [facts[key] for key in ("load_kw", "losses_kw", "voltage_min_pu")] == pytest.approx(
        REFERENCE[name][1:], rel=1e-3
    )


@pytest.mark.parametrize("name", ["IEEE123Switches.dss", "IEEE123Master.dss"])
def test_both_ways_of_writing_ties(shared, name):
    assert inspect(shared / "feeders/ieee123" / name)["ties"] == ["sw7", "sw8"]


@pytest.mark.parametrize("name", [name for name in REFERENCE if "8500" not in name and "ckt5" not in name])
def test_init_writes_a_study_that_loads(shared, tmp_path, name):
    study = init(shared / "feeders" / name, tmp_path / "a folder" / "study.toml")
    facts = inspect(study)
    assert 2 <= facts["microgrids"] <= 12
    assert all(source["loading"] < 1 for source in facts["sources"] if source["control"] != "grid")
    assert study.read_text().count("ASSUMED") > 7 * facts["microgrids"]
