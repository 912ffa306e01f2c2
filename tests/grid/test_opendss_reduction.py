"""The reduced IEEE 123 model, against OpenDSS solving the same sources and constant-impedance loads."""

import numpy as np
import opendssdirect
import pytest

from screener.grid.powerflow import power_terms
from screener.study.study import load_study


def set_sources(dss, study, phasors):
    for microgrid, phasor in zip(study.point.microgrids, phasors, strict=False):
        dss(f"edit vsource.{microgrid.name} pu={abs(phasor)} angle={np.degrees(np.angle(phasor))}")


def frozen_circuit(shared, study):
    """OpenDSS's own solution with the microgrids, then with taps fixed and each load an impedance."""
    opendssdirect.Basic.AllowChangeDir(False)
    dss = opendssdirect.NewContext()
    dss(f'redirect "{shared}/feeders/ieee123/IEEE123Switches.dss"')
    for microgrid in study.point.microgrids:
        ohms = microgrid.coupling_pu * 4.16**2
        z = f"[{ohms.real}, {ohms.imag}]"
        dss(f"new vsource.{microgrid.name} bus1={microgrid.bus} basekv=4.16 z1={z} z2={z} z0={z}")
    set_sources(dss, study, study.point.flow.phasors)
    dss("set maxiterations=100 tolerance=1e-9 controlmode=off")
    return dss


def settle_taps_like(dss, study):
    """Regulators have a dead band, so several taps are valid. Take the ones that give the product's voltages."""
    network, voltages = study.point.network, np.abs(study.point.voltages_pu)
    for _ in dss.RegControls:
        dss.Transformers.Name(dss.RegControls.Transformer())
        element = network.branches[network.branch_index[dss.Transformers.Name()]].element
        first, second = element.nodes.reshape(2, -1)[:, 0]
        dss.Transformers.Wdg(2)
        dss.Transformers.Tap(1 + 0.00625 * round((voltages[second] / voltages[first] - 1) / 0.00625))
    dss("solve")
    loads = []
    for _ in dss.Loads:
        volts = np.array(dss.CktElement.Voltages()).view(complex)
        phases, delta = dss.CktElement.NumPhases(), dss.Loads.IsDelta()
        assert phases == 1 or not delta
        amperes, nodes = np.array(dss.CktElement.Currents()).view(complex), dss.CktElement.NodeOrder()
        bus = dss.CktElement.BusNames()[0].split(".")[0]
        loads += [(bus, nodes[k], nodes[-1], (volts[k] - volts[-1]) / amperes[k]) for k in range(phases)]
    dss("batchedit load..* enabled=false")
    for k, (bus, start, end, z) in enumerate(loads):
        dss(f"new reactor.z{k} phases=1 bus1={bus}.{start} bus2={bus}.{end} r={z.real} x={z.imag}")


def source_power_pu(dss, microgrid, phasor):
    dss.Circuit.SetActiveElement(f"vsource.{microgrid.name}")
    amperes = -np.array(dss.CktElement.Currents()).view(complex)[:3]
    return (phasor * 4160 / 3**0.5 * np.exp(-2j * np.pi * np.arange(3) / 3)) @ amperes.conj() / 1e6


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
    point, dss = study.point, frozen_circuit(shared, study)
    settle_taps_like(dss, study)
    for command in commands:
        dss(command)
    parts = point.reducer.reduce(point.wiring.switch(study.select([contingency])[0])).islands
    moved = np.append([1.02, 0.97, 1.0, 1.01, 0.99] * np.exp([0.3j, -0.2j, 0.1j, 0.5j, -0.4j]), 1)
    checked = 0
    for phasors in (point.flow.phasors, point.flow.phasors * moved):
        set_sources(dss, study, phasors)
        dss("solve")
        assert dss.Solution.Converged()
        for part in parts:
            powers = power_terms(part.admittance, phasors[list(part.terminals)]).sum(axis=1)
            for index, power in zip(part.terminals, powers, strict=True):
                if index < len(point.microgrids):
                    microgrid, checked = point.microgrids[index], checked + 1
                    assert abs(power - source_power_pu(dss, microgrid, phasors[index])) < 1e-3 * microgrid.rating_pu
    assert checked >= 8
