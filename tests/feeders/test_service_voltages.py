"""Voltage limits apply to what loads see, against the nominal voltage of their own service."""

import numpy as np
import opendssdirect
import pytest
from support import ROOT, microgrid, radial, screened, write_study

import screener

CASES = ROOT / "tests" / "cases"
PRIMARY = """
new circuit.t bus1=sub basekv=12.47 mvasc3=200 mvasc1=200
new line.a bus1=sub bus2=mv r1=.3 x1=.4 r0=.7 x0=1.2 c1=0 c0=0
"""
DROP = "r1=.02 x1=.005 r0=.02 x0=.005 c1=0 c0=0"
CENTRE_TAP = "new transformer.ct phases=1 windings=3 buses=[mv.1 lv.1.0 lv.0.2] kvs=[7.2 .12 .12] kvas=[50 50 50]"
SPLIT_PHASE_LOADS = """
new load.half phases=1 bus1=end.2 kv=.12 kw=3 vminpu=0.5
new load.whole phases=1 bus1=end.1.2 kv=.24 kw=30 vminpu=0.5
"""

# Each service with the two nodes of the bus `end` that see its lowest voltage, and the nominal volts between them.
SERVICES = {
    "centre tap": (f"{CENTRE_TAP}\nnew line.s phases=2 bus1=lv bus2=end {DROP}{SPLIT_PHASE_LOADS}", (2, 0), 120),
    "centre tap of two units": (
        "new transformer.one phases=1 buses=[mv.1 lv.1.0] kvs=[7.2 .12] kvas=[50 50]\n"
        "new transformer.two phases=1 buses=[mv.1 lv.0.2] kvs=[7.2 .12] kvas=[50 50]\n"
        f"new line.s phases=2 bus1=lv bus2=end {DROP}{SPLIT_PHASE_LOADS}",
        (2, 0),
        120,
    ),
    "high leg": (
        f"{CENTRE_TAP}\nnew transformer.p phases=1 buses=[mv.2 lv.2.3] kvs=[7.2 .24] kvas=[75 75] xhl=1\n"
        f"new line.s bus1=lv bus2=end {DROP}\n"
        "new load.motor phases=1 bus1=end.2.3 kv=.24 kw=40 vminpu=0.5\n"
        "new load.heater phases=1 bus1=end.3 kv=.208 kw=0.1",
        (2, 3),
        240,
    ),
    "two phases of a wye": (
        "new transformer.x buses=[mv lv] kvs=[12.47 .208] kvas=[500 500]\n"
        "new line.s phases=2 bus1=lv bus2=end r1=.02 x1=0 r0=.02 x0=0 c1=0 c0=0\n"
        "new load.l phases=1 bus1=end.1.2 kv=.208 kw=30 pf=1 vminpu=0.5",
        (1, 2),
        208,
    ),
    "corner-earthed delta": (
        "new transformer.x buses=[mv lv.1.2.0] conns=[wye delta] kvs=[12.47 .48] kvas=[500 500] xhl=1\n"
        f"new line.s phases=2 bus1=lv bus2=end {DROP}\n"
        "new load.l phases=1 bus1=end.1.0 kv=.48 kw=200 pf=1 vminpu=0.5",
        (1, 0),
        480,
    ),
    "floating single-phase secondary": (
        "new transformer.x phases=1 buses=[mv.1 lv.1.2] kvs=[7.2 .24] kvas=[50 50]\n"
        f"new line.s phases=2 bus1=lv bus2=end {DROP}\n"
        "new load.l phases=1 bus1=end.1.2 kv=.24 kw=30 vminpu=0.5",
        (1, 2),
        240,
    ),
    "four wires with a displaced neutral": (
        "new transformer.x buses=[mv lv.1.2.3.4] conns=[delta wye] kvs=[12.47 .4] kvas=[500 500]\n"
        "new reactor.earth phases=1 bus1=lv.4 bus2=lv.0 r=1 x=0\n"
        f"new line.s phases=4 bus1=lv.1.2.3.4 bus2=end.1.2.3.4 {DROP}\n"
        "new load.l phases=1 bus1=end.1.4 kv=.23 kw=60 vminpu=0.5",
        (1, 4),
        400 / np.sqrt(3),
    ),
    "a neutral that is bonded to the primary's": (
        "new reactor.pole phases=1 bus1=mv.4 bus2=mv.0 r=.1 x=0\n"
        "new transformer.x phases=1 buses=[mv.1.4 lv.1.4] kvs=[7.2 .24] kvas=[50 50] xhl=1\n"
        "new reactor.bond phases=1 bus1=mv.4 bus2=lv.4 r=.01 x=0\n"
        f"new line.s phases=2 bus1=lv.1.4 bus2=end.1.4 {DROP}\n"
        "new load.l phases=1 bus1=end.1.4 kv=.24 kw=30 vminpu=0.5",
        (1, 4),
        240,
    ),
    "two ungrounded circuits on one pole": (
        "new transformer.one buses=[mv lv] conns=[delta delta] kvs=[12.47 .48] kvas=[500 500] xhl=1\n"
        "new transformer.two buses=[mv lv.4.5.6] conns=[delta delta] kvs=[12.47 .48] kvas=[500 500] xhl=1\n"
        f"new line.s bus1=lv.4.5.6 bus2=end {DROP}\n"
        "new load.l bus1=end conn=delta kv=.48 kw=300 vminpu=0.5",
        (1, 2),
        480,
    ),
    "13.2 kV behind a 12.47 kV base": (
        "new transformer.x buses=[mv lv] kvs=[12.47 13.2] kvas=[5000 5000]\n"
        f"new line.s bus1=lv bus2=end {DROP}\nnew load.l bus1=end kv=13.2 kw=4000 vminpu=0.5",
        (1, 0),
        13200 / np.sqrt(3),
    ),
}
BASES = ["", "calcvoltagebases", "set voltagebases=[12.47]\ncalcv", "set voltagebases=[12.47 .48 .24]\ncalcv"]


def volts_in_opendss(model, bus, nodes):
    engine = opendssdirect.NewContext()
    engine.Text.Commands(f"{model}\nset tolerance=1e-9 maxiterations=200\nsolve".splitlines())
    engine.Circuit.SetActiveBus(bus)
    phasors = dict(zip(engine.Bus.Nodes(), np.array(engine.Bus.Voltages()).view(complex), strict=True)) | {0: 0}
    return abs(phasors[nodes[0]] - phasors[nodes[1]])


@pytest.mark.parametrize("bases", BASES)
@pytest.mark.parametrize("kind", SERVICES)
def test_a_service_is_judged_on_its_own_nominal_voltage_whatever_bases_are_listed(tmp_path, kind, bases):
    service, nodes, nominal_volts = SERVICES[kind]
    model = f"{PRIMARY}{service}\n{bases}\n"
    (tmp_path / "m.dss").write_text(model)
    facts = screener.inspect(tmp_path / "m.dss")
    expected_pu = volts_in_opendss(model, "end", nodes) / nominal_volts
    assert expected_pu < 0.99
    assert facts["voltage_min_pu"] == pytest.approx(expected_pu, abs=1e-3)  # 208 V stands for 120 V times √3
    assert facts["voltage_max_pu"] < 1.04


def test_a_listed_base_stands_if_the_loads_bear_it_out(tmp_path):
    model = (
        f"{PRIMARY}new transformer.x buses=[mv lv] kvs=[12.47 .433] kvas=[500 500]\n"
        "new load.l bus1=lv kv=.4 kw=10\nset voltagebases=[12.47 .4]\ncalcv\n"
    )
    (tmp_path / "m.dss").write_text(model)
    facts = screener.inspect(tmp_path / "m.dss")
    assert facts["voltage_levels_kv"] == [12.47, 0.4]
    assert facts["voltage_max_pu"] == pytest.approx(0.433 / 0.4, abs=2e-3)


def test_a_winding_across_the_wrong_nodes_is_an_overvoltage_and_is_named(tmp_path, caplog):
    model = (
        f"{PRIMARY}new transformer.x phases=1 buses=[mv.1.2 lv.1] kvs=[7.2 .12] kvas=[50 50]\n"
        "new load.l phases=1 bus1=lv.1 kv=.12 kw=0.1\nset voltagebases=[12.47 .36 .208]\ncalcv\n"
    )
    (tmp_path / "m.dss").write_text(model)
    assert screener.inspect(tmp_path / "m.dss")["voltage_max_pu"] == pytest.approx(np.sqrt(3), abs=2e-3)
    assert "as far off as 1.732 pu, at bus lv" in caplog.text


def test_a_load_with_the_wrong_kv_is_named(tmp_path):
    (tmp_path / "m.dss").write_text(f"{PRIMARY}new load.l phases=1 bus1=mv.1 kv=12.47 kw=10\n")
    assert any("at bus mv, the kV of a load" in note for note in screener.inspect(tmp_path / "m.dss")["notes"])


@pytest.mark.compiles
@pytest.mark.parametrize(
    ("study", "verdict", "lowest_pu", "highest_pu"),
    [
        ("voltage-base-missing-secure/full.toml", "violation", 0.825, 1.0),
        ("voltage-base-missing-secure/study.toml", "violation", 0.825, 1.0),
        ("voltage-base-line-to-neutral/study.toml", "secure", 236.5 / 240, 1.0),
        ("ungrounded-delta-voltage/study.toml", "secure", 0.99, 1.07),
    ],
)
def test_verdicts_follow_what_the_loads_see(study, verdict, lowest_pu, highest_pu):
    row = screened(CASES / study, "base").row
    assert row.verdict == verdict
    assert row.voltage_min_pu == pytest.approx(lowest_pu, abs=2e-3)
    assert row.voltage_max_pu == pytest.approx(highest_pu, abs=5e-3)


def test_a_corrected_base_is_warned_of(caplog):
    screener.inspect(CASES / "voltage-base-missing-secure" / "study.toml")
    assert caplog.text.count("no fitting voltage base for buses lv, end") == 1


@pytest.mark.compiles
def test_a_bus_far_below_its_base_is_never_skipped(tmp_path):
    low_grid = [{"bus": "grid", "voltage_pu": 0.4}]
    study = write_study(tmp_path, **radial(source=low_grid, load=[], microgrid=[microgrid("MG1", "a")]))
    row = screened(study, "base").row
    assert row.verdict == "violation"
    assert "bus grid falls to 0.400" in row.detail
