"""Tests of the pandapower reader, and of the network reduced after an outage, against pandapower's own power flow."""

import copy
import json

import numpy as np
import pandapower as pp
import pytest
from pandapower.converter.pypower import from_ppc
from support import JOBS, microgrid, write_study

from screener import InputError, inspect
from screener.feeders.matpower.statements import evaluate
from screener.grid.powerflow import power_terms
from screener.study.study import load_study

pytestmark = pytest.mark.filterwarnings("ignore::DeprecationWarning", "ignore::FutureWarning")


def small_net():
    """Return a network with gaps in its indices, a 150° shift, scaled loads, and switches of both kinds.

    The grid at bus 3 feeds bus 11 through a transformer and a switch. Cables form the ring 11-25-26-40-11, which is
    open between 40 and 26. A last cable leads from bus 40 to bus 41, which is out of service.
    """
    net = pp.create_empty_network(sn_mva=5, f_hz=50)
    bus_kv = {3: 110, 10: 20, 11: 20, 25: 20, 26: 20, 40: 20, 41: 20}
    for index, kv in bus_kv.items():
        pp.create_bus(net, vn_kv=kv, index=index, name=f"Bus {index}", in_service=index != 41)
    pp.create_ext_grid(net, bus=3, vm_pu=1.02, va_degree=10)
    pp.create_transformer(net, hv_bus=3, lv_bus=10, std_type="25 MVA 110/20 kV", tap_pos=-2)
    pp.create_switch(net, bus=10, element=11, et="b")
    cable = {"length_km": 3, "r_ohm_per_km": 0.3, "x_ohm_per_km": 0.12, "c_nf_per_km": 250, "max_i_ka": np.nan}
    for number, (start, end) in enumerate([(11, 25), (25, 26), (11, 40), (40, 26), (40, 41)]):
        pp.create_line_from_parameters(net, start, end, name=f"Cable {number}", index=2 * number, **cable)
    pp.create_switch(net, bus=26, element=6, et="l", closed=False)
    load = {"p_mw": 2, "q_mvar": 0.6, "scaling": 0.7}
    pp.create_load(net, bus=25, **load)
    pp.create_load(net, bus=26, **load)
    pp.create_load(net, bus=40, const_z_p_percent=30, const_i_q_percent=20, **load)
    pp.create_load(net, bus=41, **load)
    pp.create_sgen(net, bus=26, p_mw=0.8)
    pp.create_storage(net, bus=25, p_mw=0.2, max_e_mwh=1)
    pp.create_shunt(net, bus=25, q_mvar=-0.3)
    return net


def save(net, directory):
    """Write the network to net.json in the directory, and return that path."""
    path = directory / "net.json"
    pp.to_json(net, str(path))
    return path


def test_losses_names_and_notes(tmp_path):
    net = small_net()
    facts = inspect(save(net, tmp_path))
    pp.runpp(net, numba=False)
    line_losses_mw = net.res_line.pl_mw.drop(8).sum()  # line 8 leads to the dead bus, so its charging is a shunt
    assert facts["losses_kw"] == pytest.approx(1e3 * (line_losses_mw + net.res_trafo.pl_mw.sum()), rel=1e-4)
    assert facts["buses"] == 6
    assert facts["load_kw"] == 4200
    assert facts["ties"] == ["40-26"]
    assert {"line:10-11", "line:3-10"} <= set(facts["contingency_ids"])
    assert "1 buses are out of service" in facts["notes"][0]
    assert "own generation (2 units, 600 kW)" in facts["notes"][1]


def solve_precisely(net):
    pp.runpp(net, numba=False, init="dc", calculate_voltage_angles=True, tolerance_mva=1e-10)


def add_microgrids(net, study):
    """Add each of the study's microgrids to the network, as a source at its solved voltage behind its coupling."""
    for microgrid_model, phasor in zip(study.point.microgrids, study.point.flow.phasors, strict=False):
        bus = int(microgrid_model.bus)
        coupling_pu = microgrid_model.coupling_pu
        inner_bus = pp.create_bus(net, net.bus.vn_kv[bus])
        pp.create_impedance(net, inner_bus, bus, rft_pu=coupling_pu.real, xft_pu=coupling_pu.imag, sn_mva=1.0)
        angle_deg = np.degrees(np.angle(phasor))
        pp.create_ext_grid(net, inner_bus, vm_pu=abs(phasor), va_degree=angle_deg, name=microgrid_model.name)


def replace_injections_with_shunts(net):
    """Replace each load, generator and storage unit with the shunt that draws its power at pandapower's own voltage."""
    solve_precisely(net)
    sign_of_drawn_power = {"load": 1, "sgen": -1, "storage": 1}
    for table, sign in sign_of_drawn_power.items():
        for index, bus in net[table].bus.items():
            if net.bus.in_service[bus]:
                solved_power = net[f"res_{table}"].loc[index, ["p_mw", "q_mvar"]]
                p_mw, q_mvar = sign * solved_power / net.res_bus.vm_pu[bus] ** 2
                pp.create_shunt(net, bus, q_mvar=q_mvar, p_mw=p_mw)
        net[table]["in_service"] = False


def check_reduction(net, study, contingency):
    """Check each microgrid's power in our reduced network after the contingency, against `net` switched alike."""
    solve_precisely(net)
    expected = net.res_ext_grid.set_index(net.ext_grid.name)  # in MW and Mvar, which is per unit on 1 MVA
    point = study.point
    topology = point.wiring.switch(study.select([contingency])[0])
    reduction = point.reducer.reduce(topology)
    powers_pu = power_terms(reduction.admittance, point.flow.phasors).sum(axis=1)
    for microgrid_model, power_pu in zip(point.microgrids, powers_pu, strict=False):
        p_mw, q_mvar = expected.loc[microgrid_model.name]
        assert power_pu == pytest.approx(complex(p_mw, q_mvar), abs=1e-4)


@pytest.mark.parametrize(
    ("contingency", "table", "index", "column", "value"),
    [
        ("line:25-26", "line", 2, "in_service", False),
        ("line:10-11", "switch", 0, "closed", False),
        ("tie:40-26", "switch", 1, "closed", True),
        ("source:3", "ext_grid", 0, "in_service", False),
    ],
)
@pytest.mark.slow
def test_the_reduced_model_after_outages(tmp_path, contingency, table, index, column, value):
    """Setting `table[index, column]` to `value` does to pandapower's network what the contingency does to ours."""
    net = small_net()
    save(net, tmp_path)
    microgrids = [
        {"name": "A", "bus": "Bus 26", "rating_kva": 2000, "p_kw": 900},
        {"name": "B", "bus": 40, "rating_kva": 2000},
    ]
    study = load_study(write_study(tmp_path, network={"feeder": "net.json"}, microgrid=microgrids))
    add_microgrids(net, study)
    replace_injections_with_shunts(net)
    net[table].loc[index, column] = value
    check_reduction(net, study, contingency)


def test_a_matpower_case_after_outages(shared):
    study = load_study(shared / "studies/case33bw_12.toml")
    case = evaluate((shared / "feeders/case33bw/case33bw.m").read_text())
    intact = from_ppc(case | {"baseMVA": case["baseMVA"].item(), "version": "2"})
    add_microgrids(intact, study)
    replace_injections_with_shunts(intact)
    for contingency, start, end in [("line:6-7", 6, 7), ("line:2-19", 2, 19), ("tie:18-33", 18, 33)]:
        net = copy.deepcopy(intact)
        is_switched_line = (net.line.from_bus == start) & (net.line.to_bus == end)
        net.line.loc[is_switched_line, "in_service"] = contingency.startswith("tie:")
        check_reduction(net, study, contingency)


def test_branches_go_by_their_own_names_too(tmp_path):
    save(small_net(), tmp_path)
    event = {"name": "x", "open": ["cable 1", "trafo.0"], "close": ["line.6"]}
    microgrids = [microgrid("A", 26, coupling_x_pu=0.1)]
    study = load_study(write_study(tmp_path, network={"feeder": "net.json"}, microgrid=microgrids, contingency=[event]))
    assert study.contingencies[-1].open == ("25-26", "3-10")
    assert study.contingencies[-1].close == ("40-26",)


def test_python_objects_in_a_file_are_not_rebuilt(tmp_path):
    path = save(small_net(), tmp_path)
    document = json.loads(path.read_text())
    document["_object"]["extra"] = {"_module": "os", "_class": "mkdir", "_object": str(tmp_path / "made")}
    path.write_text(json.dumps(document))
    assert "the entry extra is not used" in inspect(path)["notes"]
    assert list(tmp_path.iterdir()) == [path]
    document["_object"]["load"] = document["_object"]["extra"]
    path.write_text(json.dumps(document))
    with pytest.raises(InputError, match="the table load holds Python objects"):
        inspect(path)


def test_what_cannot_be_modelled_is_named(tmp_path):
    net = small_net()
    pp.create_dcline(net, from_bus=25, to_bus=40, p_mw=0.1, loss_percent=1, loss_mw=0, vm_from_pu=1, vm_to_pu=1)
    with pytest.raises(InputError, match="dcline elements cannot be modelled"):
        inspect(save(net, tmp_path))
    (tmp_path / "net.json").write_text('{"a": 1}')
    with pytest.raises(InputError, match="not a network"):
        inspect(tmp_path / "net.json")


@pytest.mark.slow
def test_shipped_networks():
    assert inspect("pandapower:mv_oberrhein")["losses_kw"] == pytest.approx(1017.70, rel=1e-3)
    assert inspect(JOBS / "oberrhein.toml")["contingencies"] > 500
    with pytest.raises(InputError, match="did you mean 'mv_oberrhein'"):
        inspect("pandapower:oberrhein")
