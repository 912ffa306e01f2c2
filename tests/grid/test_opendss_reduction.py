"""The reduced IEEE 123 model, against OpenDSS solving the same sources and constant-impedance loads."""

import numpy as np
import opendssdirect
import pytest
from plain_opendss import freeze_loads

from screener.grid.powerflow import power_terms
from screener.study.study import load_study

BASE_KV = 4.16  # line to line; the study's power base is 1 MVA
TAP_STEP_PU = 0.00625


def set_sources(dss, study, phasors):
    """Give each microgrid's OpenDSS source its voltage. The grid's phasor, which comes last, is not used."""
    for microgrid, phasor in zip(study.point.microgrids, phasors, strict=False):
        dss(f"edit vsource.{microgrid.name} pu={abs(phasor)} angle={np.degrees(np.angle(phasor))}")


def circuit_with_microgrids(shared, study):
    """Load the feeder into OpenDSS, with the microgrids at their pre-event voltages and the controls off."""
    opendssdirect.Basic.AllowChangeDir(False)
    dss = opendssdirect.NewContext()
    dss(f'redirect "{shared}/feeders/ieee123/IEEE123Switches.dss"')
    for microgrid in study.point.microgrids:
        ohms = microgrid.coupling_pu * BASE_KV**2
        impedance = f"[{ohms.real}, {ohms.imag}]"
        sequences = f"z1={impedance} z2={impedance} z0={impedance}"
        dss(f"new vsource.{microgrid.name} bus1={microgrid.bus} basekv={BASE_KV} {sequences}")
    set_sources(dss, study, study.point.flow.phasors)
    dss("set maxiterations=100 tolerance=1e-9 controlmode=off")
    return dss


def copy_taps(dss, study):
    """Regulators have a dead band, so several taps are valid. Take the ones that give the product's voltages."""
    voltages_pu = np.abs(study.point.voltages_pu)
    for _ in dss.RegControls:
        dss.Transformers.Name(dss.RegControls.Transformer())
        element = study.point.network.branch_named(dss.Transformers.Name()).element
        primary_node, secondary_node = element.nodes.reshape(2, -1)[:, 0]
        ratio = voltages_pu[secondary_node] / voltages_pu[primary_node]
        dss.Transformers.Wdg(2)
        dss.Transformers.Tap(1 + TAP_STEP_PU * round((ratio - 1) / TAP_STEP_PU))


def source_power_pu(dss, microgrid, phasor):
    """Return the P + jQ that OpenDSS finds at a microgrid's source, behind its coupling impedance."""
    dss.Circuit.SetActiveElement(f"vsource.{microgrid.name}")
    amperes = -np.array(dss.CktElement.Currents()).view(complex)[:3]
    phase_shifts = np.exp(-2j * np.pi * np.arange(3) / 3)
    volts = phasor * BASE_KV * 1e3 / 3**0.5 * phase_shifts
    return volts @ amperes.conj() / 1e6


@pytest.mark.parametrize(
    ("contingency", "commands"),
    [
        ("base", []),
        ("line:l115", ["disable line.l115"]),
        ("line:sw2", ["disable line.sw2"]),
        ("line:l58", ["disable line.l58"]),
        ("line:l1", ["disable line.l1"]),
        ("line:reg4b", ["disable transformer.reg4b"]),
        ("tie:sw7", ["close line.sw7 terminal=2"]),
        ("tie:sw8", ["close line.sw8 terminal=2"]),
        ("islanding:MG2", ["disable vsource.mg2"]),
        ("source:150", ["disable vsource.source"]),
    ],
)
def test_reduced_powers(shared, contingency, commands):
    study = load_study(shared / "studies/ieee123_5.toml")
    point = study.point
    dss = circuit_with_microgrids(shared, study)
    copy_taps(dss, study)
    dss("solve")
    freeze_loads(dss)
    for command in commands:
        dss(command)
    (event,) = study.select([contingency])
    islands = point.reducer.reduce(point.wiring.switch(event)).islands

    # The reduction must also hold away from the operating point, so the five microgrids are moved. The grid stays.
    disturbance = np.append([1.02, 0.97, 1.0, 1.01, 0.99] * np.exp([0.3j, -0.2j, 0.1j, 0.5j, -0.4j]), 1)
    checked = 0
    for phasors in (point.flow.phasors, point.flow.phasors * disturbance):
        set_sources(dss, study, phasors)
        dss("solve")
        assert dss.Solution.Converged()
        for island in islands:
            powers = power_terms(island.admittance, phasors[list(island.terminals)]).sum(axis=1)
            for index, power in zip(island.terminals, powers, strict=True):
                if index < len(point.microgrids):
                    microgrid = point.microgrids[index]
                    assert abs(power - source_power_pu(dss, microgrid, phasors[index])) < 1e-3 * microgrid.rating_pu
                    checked += 1
    assert checked >= 8
