"""pandapower networks, against pandapower's own power flow."""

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
    """Gaps in the indices, a 150° shift, scaled loads, switches of both kinds, and a bus out of service."""
    net = pp.create_empty_network(sn_mva=5, f_hz=50)
    for index, kv in ((3, 110), (10, 20), (11, 20), (25, 20), (26, 20), (40, 20), (41, 20)):
        pp.create_bus(net, kv, index=index, name=f"Bus {index}", in_service=index != 41)
    pp.create_ext_grid(net, 3, vm_pu=1.02, va_degree=10)
    pp.create_transformer(net, 3, 10, "25 MVA 110/20 kV", tap_pos=-2)
    pp.create_switch(net, 10, 11, "b")
    for index, (start, end) in enumerate(((11, 25), (25, 26), (11, 40), (40, 26), (40, 41))):
        pp.create_line_from_parameters(
            net, start, end, 3, 0.3, 0.12, 250, np.nan, name=f"Cable {index}", index=2 * index
        )
    pp.create_switch(net, 26, 6, "l", closed=False)
    for bus in (25, 26, 40, 41):
        pp.create_load(
            net, bus, 2, 0.6, scaling=0.7, const_z_p_percent=30 * (bus == 40), const_i_q_percent=20 * (bus == 40)
        )
    pp.create_sgen(net, 26, 0.8)
    pp.create_storage(net, 25, 0.2, 1)
    pp.create_shunt(net, 25, -0.3)
    return net


def saved(net, directory):
    pp.to_json(net, str(directory / "net.json"))
    return directory / "net.json"


def test_losses_names_and_notes(tmp_path):
    facts = inspect(saved(net := small_net(), tmp_path))
    pp.runpp(net, numba=False)  # line 8 leads to the dead bus, so its charging is a shunt
    assert facts["losses_kw"] == pytest.approx(
        1e3 * (net.res_line.pl_mw.drop(8).sum() + net.res_trafo.pl_mw.sum()), rel=1e-4
    )
    assert (facts["buses"], facts["load_kw"], facts["ties"]) == (6, 4200, ["40-26"])
    assert {"line:10-11", "line:3-10"} <= set(facts["contingency_ids"])
    assert "1 buses are out of service" in facts["notes"][0]
    assert "own generation (2 units, 600 kW)" in facts["notes"][1]


def frozen(net, study):
    """The network with the microgrids as sources, and each injection a shunt at pandapower's own solved voltage."""
    for own, phasor in zip(study.point.microgrids, study.point.flow.phasors, strict=False):
        inner = pp.create_bus(net, net.bus.vn_kv[int(own.bus)])
        pp.create_impedance(net, inner, int(own.bus), own.coupling_pu.real, own.coupling_pu.imag, 1.0)
        pp.create_ext_grid(net, inner, abs(phasor), np.degrees(np.angle(phasor)), name=own.name)
    pp.runpp(net, numba=False, init="dc", calculate_voltage_angles=True, tolerance_mva=1e-10)
    for kind, sign in (("load", 1), ("sgen", -1), ("storage", 1)):
        for index, bus in net[kind].bus[net.bus.in_service[net[kind].bus].to_numpy()].items():
            p, q = sign * net[f"res_{kind}"].loc[index, ["p_mw", "q_mvar"]] / net.res_bus.vm_pu[bus] ** 2
            pp.create_shunt(net, bus, q, p)
        net[kind]["in_service"] = False
    return net


def check_reduction(net, study, contingency):
    pp.runpp(net, numba=False, init="dc", calculate_voltage_angles=True, tolerance_mva=1e-10)
    point, theirs = study.point, net.res_ext_grid.set_index(net.ext_grid.name)
    reduction = point.reducer.reduce(point.wiring.switch(study.select([contingency])[0]))
    ours = power_terms(reduction.admittance, point.flow.phasors).sum(axis=1)
    for own, power in zip(point.microgrids, ours, strict=False):
        assert power == pytest.approx(complex(*theirs.loc[own.name]), abs=1e-4)


@pytest.mark.parametrize(
    ("contingency", "table", "index", "column", "value"),
    [
        ("line:25-26", "line", 2, "in_service", False),
        ("line:10-11", "switch", 0, "closed", False),
        ("tie:40-26", "switch", 1, "closed", True),
        ("source:3", "ext_grid", 0, "in_service", False),
    ],
)
def test_the_reduced_model_after_outages(tmp_path, contingency, table, index, column, value):
    saved(net := small_net(), tmp_path)
    grids = [
        {"name": "A", "bus": "Bus 26", "rating_kva": 2000, "p_kw": 900},
        {"name": "B", "bus": 40, "rating_kva": 2000},
    ]
    study = load_study(write_study(tmp_path, network={"feeder": "net.json"}, microgrid=grids))
    net = frozen(net, study)
    net[table].loc[index, column] = value
    check_reduction(net, study, contingency)


def test_a_matpower_case_after_outages(shared):
    study = load_study(shared / "studies/case33bw_12.toml")
    case = evaluate((shared / "feeders/case33bw/case33bw.m").read_text())
    intact = frozen(from_ppc(case | {"baseMVA": case["baseMVA"].item(), "version": "2"}), study)
    for contingency, ends in (("line:6-7", (6, 7)), ("line:2-19", (2, 19)), ("tie:18-33", (18, 33))):
        net = copy.deepcopy(intact)
        net.line.loc[(net.line.from_bus == ends[0]) & (net.line.to_bus == ends[1]), "in_service"] = "tie" in contingency
        check_reduction(net, study, contingency)


def test_branches_go_by_their_own_names_too(tmp_path):
    saved(small_net(), tmp_path)
    event = {"name": "x", "open": ["cable 1", "trafo.0"], "close": ["line.6"]}
    grids = [microgrid("A", 26, coupling_x_pu=0.1)]
    study = load_study(write_study(tmp_path, network={"feeder": "net.json"}, microgrid=grids, contingency=[event]))
    assert (study.contingencies[-1].open, study.contingencies[-1].close) == (("25-26", "3-10"), ("40-26",))


def test_python_objects_in_a_file_are_not_rebuilt(tmp_path):
    path = saved(small_net(), tmp_path)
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
    pp.create_dcline(net := small_net(), 25, 40, 0.1, 1, 0, 1, 1)
    with pytest.raises(InputError, match="dcline elements cannot be modelled"):
        inspect(saved(net, tmp_path))
    (tmp_path / "net.json").write_text('{"a": 1}')
    with pytest.raises(InputError, match="not a network"):
        inspect(tmp_path / "net.json")


def test_shipped_networks():
    assert inspect("pandapower:mv_oberrhein")["losses_kw"] == pytest.approx(1017.70, rel=1e-3)
    assert inspect(JOBS / "oberrhein.toml")["contingencies"] > 500
    with pytest.raises(InputError, match="did you mean 'mv_oberrhein'"):
        inspect("pandapower:oberrhein")
