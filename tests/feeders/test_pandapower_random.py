"""Random pandapower feeders, read from JSON, against pandapower's own power flow before and after an outage.

The expected values owe nothing to our solution: pandapower gets the microgrids' set-points, and finds the rest.
"""

import random

import numpy as np
import pandapower as pp
import pandas as pd
import pytest
from pandapower.control import ContinuousTapControl
from pandapower.control.util.characteristic import Characteristic, SplineCharacteristic
from pandapower.pypower import idx_bus
from pandapower.topology import unsupplied_buses
from support import write_study

from screener import InputError
from screener.study.study import load_study

pytestmark = pytest.mark.filterwarnings("ignore::DeprecationWarning", "ignore::FutureWarning", "ignore::UserWarning")

SEEDS = range(12)
COUPLING_PU = 0.01 + 0.15j
VECTOR_GROUPS = {"YNyn0": 0, "Dyn1": 30, "Dyn5": 150, "Dyn11": 330}  # and their shifts in degrees
OPTION_CHOICES = {
    "trafo_model": ["pi"],
    "calculate_voltage_angles": [False],
    "consider_line_temperature": [True],
    "enforce_q_lims": [True],
    "enforce_p_lims": [True],
    "voltage_depend_loads": [False],
    "switch_rx_ratio": [0.5, 5],
    "trafo3w_losses": ["mv", "lv", "star"],
    "neglect_open_switch_branches": [True],
}


def random_taps(rng):
    kind = rng.choice(["Ratio", "Ratio", "Symmetrical", "Ideal"])
    taps = {"side": rng.choice(["hv", "lv"]), "neutral": 0, "min": -2, "max": 2, "pos": rng.randint(-2, 2)}
    steps = {"Ratio": (1.25, 0), "Symmetrical": (1.0, 90), "Ideal": (0, 0.5)}[kind]
    return taps | {"changer_type": kind, "step_percent": steps[0], "step_degree": steps[1]}


def add_transformer(rng, net, hv_bus, lv_bus, sn_mva):
    group = rng.choice(list(VECTOR_GROUPS))
    taps = {f"tap_{key}": value for key, value in random_taps(rng).items()}
    if rng.random() < 0.3:
        taps |= {f"tap2_{key}": value for key, value in random_taps(rng).items()}
    ratings = {"vn_hv_kv": net.bus.vn_kv[hv_bus], "vn_lv_kv": net.bus.vn_kv[lv_bus] * rng.choice([1, 1.025])}
    losses = {"vkr_percent": 0.8, "vk_percent": 6, "pfe_kw": 2 * sn_mva, "i0_percent": 0.5}
    shift = {"shift_degree": VECTOR_GROUPS[group], "vector_group": group}
    index = pp.create_transformer_from_parameters(net, hv_bus, lv_bus, sn_mva, **ratings, **losses, **shift, **taps)
    if rng.random() < 0.3:
        pp.create_switch(net, rng.choice([hv_bus, lv_bus]), index, et="t", closed=rng.random() < 0.6)
    if rng.random() < 0.3:
        ContinuousTapControl(net, index, vm_set_pu=1.04)


def add_three_winding_transformer(rng, net, buses):
    ratings = {"vn_hv_kv": 110, "vn_mv_kv": 20, "vn_lv_kv": 10, "sn_hv_mva": 25, "sn_mv_mva": 20, "sn_lv_mva": 10}
    impedances = {f"vk_{side}_percent": rng.uniform(9, 12) for side in ("hv", "mv", "lv")}
    impedances |= {f"vkr_{side}_percent": 0.3 for side in ("hv", "mv", "lv")}
    taps = {f"tap_{key}": value for key, value in random_taps(rng).items()} | {"tap_side": rng.choice(["hv", "mv"])}
    shifts = {"shift_mv_degree": rng.choice([0, 150]), "shift_lv_degree": rng.choice([0, 30, 150])}
    index = pp.create_transformer3w_from_parameters(
        net, *buses, pfe_kw=30, i0_percent=0.4, **ratings, **impedances, **taps, **shifts
    )
    if rng.random() < 0.3:
        pp.create_switch(net, buses[2], index, et="t3", closed=False)


def add_characteristics(rng, net):
    """Make the first transformer's impedance depend on its tap position, in the new form or the old."""
    is_first = net.trafo.index == 0
    if rng.random() < 0.5:
        steps = np.arange(-2, 3)
        columns = {"voltage_ratio": 1 + 0.01 * steps, "angle_deg": 0.1 * steps, "vk_percent": 6 + 0.4 * steps}
        net["trafo_characteristic_table"] = pd.DataFrame(
            {"id_characteristic": 0, "step": steps, "vkr_percent": 0.9 + 0.1 * steps, **columns}
        )
        net.trafo["tap_dependency_table"] = is_first
        net.trafo["id_characteristic_table"] = pd.Series(0, net.trafo.index, dtype="Int64")
        return
    net.trafo = net.trafo.drop(columns="tap_dependency_table", errors="ignore")
    net.trafo["tap_dependent_impedance"] = is_first
    curve = rng.choice([Characteristic, SplineCharacteristic])
    net.trafo["vk_percent_characteristic"] = curve(net, [-2, 0, 2], [5, 6.5, 7]).index


def add_link(rng, net, start, end, *, closed):
    """Join two buses with a line or a switch. An open line is out of service, or has an open switch at either end."""
    if rng.random() < 0.25:
        pp.create_switch(net, start, end, et="b", closed=closed, z_ohm=rng.choice([0, 0, 0.2]))
        return
    cable = {"r_ohm_per_km": 0.3, "x_ohm_per_km": 0.3, "c_nf_per_km": 250, "max_i_ka": 0.3, "g_us_per_km": 1}
    index = max(net.line.index, default=0) + rng.randint(1, 9)
    pp.create_line_from_parameters(net, start, end, rng.uniform(1, 4), index=index, parallel=rng.randint(1, 2), **cable)
    if not closed and rng.random() < 0.4:
        net.line.loc[index, "in_service"] = False
    elif not closed or rng.random() < 0.3:
        pp.create_switch(net, rng.choice([start, end]), index, et="l", closed=closed)


def add_injections(rng, net, bus):
    size_mw = 0.1 if net.bus.vn_kv[bus] < 1 else 0.5
    p_mw = rng.uniform(0.2, 1) * size_mw
    shares = rng.choice([{}, {}, {"const_z_p_percent": 40, "const_i_q_percent": 60}, {"const_i_p_percent": 100}])
    pp.create_load(net, bus, p_mw, p_mw / 3, scaling=rng.choice([1, 0.8]), **shares)
    limits = {"max_p_mw": p_mw / 2, "min_q_mvar": -p_mw / 10, "max_q_mvar": p_mw / 10}
    ward = {"ps_mw": p_mw, "qs_mvar": p_mw / 4, "pz_mw": p_mw / 2, "qz_mvar": p_mw / 5}
    create, arguments = rng.choice(
        [
            (pp.create_load, {"p_mw": p_mw / 2}),
            (pp.create_sgen, {"p_mw": p_mw, "q_mvar": p_mw / 4, **limits}),
            (pp.create_storage, {"p_mw": rng.choice([-p_mw, p_mw]), "max_e_mwh": 1}),
            (pp.create_motor, {"pn_mech_mw": p_mw, "cos_phi": 0.85, "efficiency_percent": 92}),
            (pp.create_shunt, {"q_mvar": -p_mw / 3, "p_mw": 0.001, "step": 2, "max_step": 3}),
            (pp.create_ward, ward),
            (pp.create_asymmetric_load, {"p_a_mw": p_mw / 2, "p_c_mw": p_mw / 4, "q_b_mvar": p_mw / 5}),
            (pp.create_asymmetric_sgen, {"p_b_mw": p_mw / 2}),
        ]
    )
    create(net, bus, in_service=rng.random() < 0.85, **arguments)


def random_net(rng):
    """Return a feeder of about ten buses, and those of its 20 kV buses that are in service."""
    net = pp.create_empty_network(sn_mva=rng.choice([1, 10, 100]), f_hz=rng.choice([50, 60]))
    indices = rng.sample(range(rng.choice([20, 5000])), 20)

    def new_bus(vn_kv):
        return pp.create_bus(net, vn_kv, index=indices.pop())

    grid_bus = new_bus(110)
    mv_buses = [new_bus(20)]
    if rng.random() < 0.15:
        pp.create_gen(net, grid_bus, p_mw=0, vm_pu=1.01, slack=True, slack_weight=1)
    else:
        pp.create_ext_grid(net, grid_bus, 1.02, va_degree=rng.choice([0, 20]), in_service=rng.random() < 0.85)
    if rng.random() < 0.4:
        add_three_winding_transformer(rng, net, [grid_bus, mv_buses[0], new_bus(10)])
    else:
        add_transformer(rng, net, grid_bus, mv_buses[0], sn_mva=25)
    for _ in range(rng.randint(3, 6)):
        start = rng.choice(mv_buses)
        mv_buses.append(new_bus(20))
        add_link(rng, net, start, mv_buses[-1], closed=rng.random() < 0.95)
    for _ in range(2):
        add_link(rng, net, *rng.sample(mv_buses, 2), closed=rng.random() < 0.3)
    for _ in range(rng.randint(1, 2)):
        add_transformer(rng, net, rng.choice(mv_buses), new_bus(0.4), sn_mva=0.63)
    for bus in net.bus.index[1:]:
        add_injections(rng, net, bus)
    if rng.random() < 0.5:
        generator_bus = new_bus(20)
        pp.create_line(net, rng.choice(mv_buses), generator_bus, 8, "48-AL1/8-ST1A 20.0")
        pp.create_gen(net, generator_bus, 0.4, vm_pu=1.01, min_q_mvar=-0.1, max_q_mvar=0.1, max_p_mw=0.3)
    if rng.random() < 0.4:
        add_characteristics(rng, net)
    if rng.random() < 0.4:
        net.bus.loc[rng.choice(list(net.bus.index[2:])), "in_service"] = False
    net.line["temperature_degree_celsius"] = [rng.uniform(0, 80) for _ in net.line.index]
    options = {name: rng.choice(values) for name, values in OPTION_CHOICES.items() if rng.random() < 0.3}
    pp.set_user_pf_options(net, **options)
    return net, [bus for bus in mv_buses if net.bus.in_service[bus]]


def solve(net):
    pp.runpp(net, numba=False, tolerance_mva=1e-10, max_iteration=30)


def add_microgrids(net, microgrids):
    """Add the microgrids, largest first, behind their couplings. Return the buses of their sources."""
    source_buses = []
    for microgrid in microgrids:
        source_bus = pp.create_bus(net, 20)
        pp.create_impedance(net, source_bus, microgrid["bus"], COUPLING_PU.real, COUPLING_PU.imag, sn_mva=1)
        if source_bus in unsupplied_buses(net):
            pp.create_ext_grid(net, source_bus, vm_pu=microgrid.get("voltage_pu", 1.0))
        elif "voltage_pu" in microgrid:
            pp.create_gen(net, source_bus, microgrid["p_kw"] / 1e3, vm_pu=microgrid["voltage_pu"])
        else:
            pp.create_sgen(net, source_bus, microgrid["p_kw"] / 1e3, microgrid["q_kvar"] / 1e3)
        source_buses.append(source_bus)
    return source_buses


def nominal_demands(net):
    """Yield the bus and the power at 1 pu of each element of a solved network whose power can vary with voltage."""
    for row in net.load[net.load.in_service].itertuples():
        yield row.bus, complex(row.p_mw, row.q_mvar) * row.scaling
    for row in net.ward[net.ward.in_service].itertuples():
        yield row.bus, complex(row.ps_mw, row.qs_mvar)
    for table, sign in {"sgen": -1, "storage": 1, "motor": 1, "asymmetric_load": 1, "asymmetric_sgen": -1}.items():
        for index, bus in net[table].bus.items():
            yield bus, sign * complex(*net[f"res_{table}"].loc[index, ["p_mw", "q_mvar"]])


def freeze(net, source_buses):
    """In a solved network, make each load and generator an admittance, and each microgrid a fixed voltage source."""
    drawn_mva = []
    for bus, power_mva in nominal_demands(net):
        values = net._ppc["bus"][net._pd2ppc_lookups["bus"][bus]]
        changes = np.array([net.res_bus.vm_pu[bus], net.res_bus.vm_pu[bus] ** 2]) - 1
        p_mw = power_mva.real * (1 + values[[idx_bus.CID_P, idx_bus.CZD_P]] @ changes)
        q_mvar = power_mva.imag * (1 + values[[idx_bus.CID_Q, idx_bus.CZD_Q]] @ changes)
        drawn_mva.append((bus, complex(p_mw, q_mvar) if np.isfinite(p_mw) else power_mva))
    for index, bus in net.gen.bus[~net.gen.slack].items():
        drawn_mva.append((bus, -complex(*net.res_gen.loc[index, ["p_mw", "q_mvar"]])))

    for table in ("load", "sgen", "storage", "motor", "asymmetric_load", "asymmetric_sgen"):
        net[table]["in_service"] = False
    net.gen["in_service"] = net.gen.slack
    net.ward[["ps_mw", "qs_mvar"]] = 0.0
    for bus, power_mva in drawn_mva:
        if bus not in source_buses and np.isfinite(net.res_bus.vm_pu[bus]):
            admittance_mva = power_mva / net.res_bus.vm_pu[bus] ** 2
            pp.create_shunt(net, bus, p_mw=admittance_mva.real, q_mvar=admittance_mva.imag)
    if not net.user_pf_options.pop("calculate_voltage_angles", True):  # the microgrids' angles must count from now on
        net.ext_grid["va_degree"] = 0.0
        net.trafo["shift_degree"] = 0.0
        net.trafo3w[["shift_mv_degree", "shift_lv_degree"]] = 0.0
    for bus in source_buses:
        if bus not in net.ext_grid.bus.to_numpy():
            pp.create_ext_grid(net, bus, vm_pu=net.res_bus.vm_pu[bus], va_degree=net.res_bus.va_degree[bus])


def assert_same_voltages(net, buses, voltages_pu):
    expected = (net.res_bus.vm_pu * np.exp(1j * np.radians(net.res_bus.va_degree))).fillna(0)
    for bus, voltage_pu in zip(buses, voltages_pu, strict=False):
        if not bus.startswith("inner"):
            assert voltage_pu == pytest.approx(expected[int(bus)], abs=2e-6), f"bus {bus}"


def random_outage(rng, net):
    """Return the table and index of a line, transformer or bus-bus switch between buses that are in service."""
    ends = {"line": ["from_bus", "to_bus"], "trafo": ["hv_bus", "lv_bus"], "switch": ["bus", "element"]}
    candidates = []
    for table, columns in ends.items():
        rows = net.switch[(net.switch.et == "b") & net.switch.closed] if table == "switch" else net[table]
        is_live = rows[columns].isin(net.bus.index[net.bus.in_service]).all(axis=1)
        if table != "switch":
            open_switches = net.switch[(net.switch.et == table[0]) & ~net.switch.closed]
            is_live &= rows.in_service & ~rows.index.isin(open_switches.element)
        candidates += [(table, index) for index in rows.index[is_live]]
    return rng.choice(candidates)


def check_feeder(seed, directory):
    """Check one random feeder. Return the message with which it is refused, or None if it agrees."""
    rng = random.Random(seed)
    net, mv_buses = random_net(rng)
    pp.to_json(net, str(directory / "net.json"))
    coupling = {"coupling_r_pu": COUPLING_PU.real, "coupling_x_pu": COUPLING_PU.imag}
    microgrids = [
        {"name": "A", "bus": rng.choice(mv_buses), "rating_kva": 5000, "p_kw": 500, "voltage_pu": 1.03, **coupling},
        {"name": "B", "bus": rng.choice(mv_buses), "rating_kva": 1000, "p_kw": 300, "q_kvar": 100, **coupling},
    ]
    for microgrid in microgrids:
        microgrid["bus"] = int(microgrid["bus"])
    table, index = random_outage(rng, net)
    outage = {"name": "outage", "open": [f"{table}.{index}"]}
    try:
        study = load_study(
            write_study(directory, network={"feeder": "net.json"}, microgrid=microgrids, contingency=[outage])
        )
    except InputError as error:
        return str(error)
    assert not [note for note in study.notes if "pre-event power flow" in note]

    point = study.point
    source_buses = add_microgrids(net, microgrids)
    solve(net)
    assert_same_voltages(net, point.network.buses, point.voltages_pu)

    freeze(net, source_buses)
    net[table].loc[index, "closed" if table == "switch" else "in_service"] = False
    solve(net)
    reduction = point.reducer.reduce(point.wiring.switch(study.select(["outage"])[0]))
    assert_same_voltages(net, point.network.buses, reduction.voltages(point.flow.phasors))
    return None


@pytest.mark.slow
def test_random_feeders_agree_with_pandapower_before_and_after_an_outage(tmp_path):
    refusals = [message for seed in SEEDS if (message := check_feeder(seed, tmp_path))]
    assert len(refusals) <= len(SEEDS) // 10, refusals
    assert all("does not converge" in message for message in refusals)
