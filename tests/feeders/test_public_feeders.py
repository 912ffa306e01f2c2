"""Tests that public feeders load as they are distributed, and give the load and losses that their own solvers give.

The `shared` fixture is the directory that holds the feeders.
"""

from typing import NamedTuple

import pytest

from screener import init, inspect


class Reference(NamedTuple):
    """A feeder's size, and its power flow in the solver of its own format."""

    buses: int
    load_kw: float  # the nominal load
    losses_kw: float
    voltage_min_pu: float


# By the feeder's path under `shared/feeders`.
REFERENCE = {
    "ieee13/IEEE13Nodeckt.dss": Reference(16, load_kw=3466, losses_kw=112.39, voltage_min_pu=0.9608),
    "ieee13_2017/IEEE13Nodeckt.dss": Reference(16, load_kw=3466, losses_kw=112.39, voltage_min_pu=0.9608),
    "ieee34/ieee34Mod1.dss": Reference(37, load_kw=1769, losses_kw=273.51, voltage_min_pu=0.9231),
    "ieee123/IEEE123Switches.dss": Reference(130, load_kw=3490, losses_kw=95.98, voltage_min_pu=0.9792),
    "ieee123/IEEE123Master.dss": Reference(132, load_kw=3490, losses_kw=95.98, voltage_min_pu=0.9792),
    "ieee8500/Master.dss": Reference(4876, load_kw=10773, losses_kw=1210.34, voltage_min_pu=0.9256),
    "ieee8500/Run_8500Node.dss": Reference(4876, load_kw=10773, losses_kw=1210.34, voltage_min_pu=0.9256),
    "epri_ckt5/Master_ckt5.dss": Reference(2998, load_kw=7133, losses_kw=266.02, voltage_min_pu=0.9429),
    "case33bw/case33bw.m": Reference(33, load_kw=3715, losses_kw=202.68, voltage_min_pu=0.9131),
    "case69/case69.m": Reference(69, load_kw=3802, losses_kw=224.99, voltage_min_pu=0.9092),
    "case136ma/case136ma.m": Reference(136, load_kw=18314, losses_kw=320.36, voltage_min_pu=0.9307),
    "case533mt_hi/case533mt_hi.m": Reference(533, load_kw=14874, losses_kw=175.12, voltage_min_pu=0.9587),
    "cigre_mv/cigre_mv_pv_wind.json": Reference(15, load_kw=44742, losses_kw=164.35, voltage_min_pu=0.9469),
    "mv_oberrhein/mv_oberrhein.json": Reference(179, load_kw=37116, losses_kw=1017.70, voltage_min_pu=0.9756),
}
SMALL_FEEDERS = [name for name in REFERENCE if "8500" not in name and "ckt5" not in name]


@pytest.mark.parametrize("name", REFERENCE)
def test_load_and_losses(shared, name):
    facts = inspect(shared / "feeders" / name)
    expected = REFERENCE[name]
    assert facts["buses"] == expected.buses
    assert facts["load_kw"] == pytest.approx(expected.load_kw, rel=1e-3)
    assert facts["losses_kw"] == pytest.approx(expected.losses_kw, rel=1e-3)
    assert facts["voltage_min_pu"] == pytest.approx(expected.voltage_min_pu, rel=1e-3)


@pytest.mark.parametrize("name", ["IEEE123Switches.dss", "IEEE123Master.dss"])
def test_both_ways_of_writing_ties(shared, name):
    """One file opens its tie switches, and the other leads them to dummy buses."""
    assert inspect(shared / "feeders/ieee123" / name)["ties"] == ["sw7", "sw8"]


@pytest.mark.parametrize("name", SMALL_FEEDERS)
def test_init_writes_a_study_that_loads(shared, tmp_path, name):
    study = init(shared / "feeders" / name, tmp_path / "a folder" / "study.toml")
    facts = inspect(study)
    assert 2 <= facts["microgrids"] <= 12
    assert all(source["loading"] < 1 for source in facts["sources"] if source["control"] != "grid")
    # The study marks each value that `init` had to assume, and every microgrid has several.
    assert study.read_text().count("ASSUMED") > 7 * facts["microgrids"]
