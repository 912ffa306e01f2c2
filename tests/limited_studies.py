"""Small studies with current-limited microgrids, and the product's simulation of their faults without any proof."""

import tomllib

import numpy as np
from support import line

from screener.dynamics.controls import held_plant
from screener.dynamics.equilibrium import find_equilibrium
from screener.dynamics.simulation import reaches_equilibrium, trajectory
from screener.grid.microgrid import Setpoint
from screener.screening.faults import clearing_times, fault_on, first_failure

NOMINAL_RAD_S = 2 * np.pi * 60
_MAIN_LINES = [line("grid", "a", 0.02, 0.06), line("a", "b", 0.03, 0.05), line("b", "end", 0.04, 0.06)]


def inverter(name, bus, rating_pu, loading, control="frequency", *, inertia_s=2.0, coupling=0.005 + 0.15j, **more):
    """A microgrid's table in per unit, with the usual gains. Its `loading` and `coupling` are on its own rating."""
    if control == "frequency":
        gains = {"m_f": 2 * inertia_s * rating_pu / NOMINAL_RAD_S, "d_f": rating_pu / (0.05 * NOMINAL_RAD_S)}
    else:
        gains = {"m_a": 1.0, "d_a": 1.2 / rating_pu}
    return {
        "name": name,
        "bus": bus,
        "control": control,
        **gains,
        "m_v": 0.5,
        "d_v": 0.05 / rating_pu,
        "rating_pu": rating_pu,
        "p_pu": loading * rating_pu,
        "voltage_pu": 1.0,
        "coupling_r_pu": coupling.real / rating_pu,
        "coupling_x_pu": coupling.imag / rating_pu,
        **more,
    }


def fault(bus, clearing_time_s=0.1, **more):
    return [{"name": "fault", "fault_bus": bus, "clearing_time_s": clearing_time_s, **more}]


def one_inverter(**more):
    """The tables of a 1 MVA inverter at half load, at the end of a line from a stiff grid."""
    return {
        "source": [{"bus": "grid"}],
        "line": [line("grid", "site", 0.01, 0.1)],
        "microgrid": [inverter("Site", "site", 1.0, 0.5, **more)],
        "contingency": fault("site"),
    }


def two_inverters(fault_bus, coupling=0.005 + 0.15j, **model):
    """The tables of grid - a - b - end, with loads and with unlike inverters at a and at the end."""
    far = inverter("Far", "end", 0.5, 0.7, inertia_s=3.0, coupling=coupling * 4 / 3, current_limit_percent=130)
    return {
        "source": [{"bus": "grid"}],
        "line": _MAIN_LINES,
        "load": [{"bus": "a", "p_pu": 0.5, "q_pu": 0.15}, {"bus": "end", "p_pu": 0.4, "q_pu": 0.1}],
        "microgrid": [inverter("Near", "a", 1.0, 0.6, coupling=coupling), far],
        "model": {"current_limit_percent": 150, **model},
        "contingency": fault(fault_bus),
    }


def without_limits(tables):
    """The same study with ideal sources."""

    def ideal(table):
        return {key: value for key, value in table.items() if key != "current_limit_percent"}

    return tables | {"model": ideal(tables.get("model", {})), "microgrid": list(map(ideal, tables["microgrid"]))}


def branched(microgrids, load_scale=1.0, **more):
    """The tables of grid - a - b - end, with a lateral from a to side, and three loads."""
    loads = {"a": 0.5 + 0.15j, "end": 0.4 + 0.1j, "side": 0.3 + 0.1j}
    return {
        "source": [{"bus": "grid"}],
        "line": [*_MAIN_LINES, line("a", "side", 0.03, 0.04)],
        "load": [{"bus": bus, "p_pu": load_scale * s.real, "q_pu": load_scale * s.imag} for bus, s in loads.items()],
        "microgrid": microgrids,
        **more,
    }


def with_baran_wu_inline(path):
    """The tables of a study of the 33-bus feeder, with pandapower's own copy of that feeder written out in them."""
    from pandapower.networks import case33bw

    net = case33bw()
    base_ohms = 12.66**2
    tables = tomllib.loads(path.read_text())
    tables["source"] = [{"bus": "1"}]
    tables["line"] = [
        line(str(row.from_bus + 1), str(row.to_bus + 1), row.r_ohm_per_km / base_ohms, row.x_ohm_per_km / base_ohms)
        for row in net.line[net.line.in_service].itertuples()
    ]
    tables["load"] = [{"bus": str(row.bus + 1), "p_pu": row.p_mw, "q_pu": row.q_mvar} for row in net.load.itertuples()]
    return tables


def models_after(study, contingency):
    """The product's model of each island with microgrids, by their positions. It is None without an equilibrium."""
    point = study.point
    (event,) = study.select([contingency])
    models = {}
    for island in point.reducer.reduce(point.wiring.switch(event)).islands:
        members = tuple(index for index in island.terminals if index < len(point.microgrids))
        if members:
            names = [point.microgrids[index].name for index in members]
            setpoints = [event.setpoints.get(name, Setpoint()) for name in names]
            models[members] = find_equilibrium(names, held_plant(point, island.terminals, island.admittance), setpoints)
    return models


def model_after(study, contingency):
    """The model, where a contingency leaves all microgrids in one island."""
    (model,) = models_after(study, contingency).values()
    return model


def through_fault(study, contingency, clearing_time_s, duration_s):
    """The product's measurements (times, 3, m) during a fault, and for this long after it, a millisecond apart."""
    (event,) = study.select([contingency])
    during = fault_on(study.point, event.fault, np.linspace(0, clearing_time_s, round(1000 * clearing_time_s) + 1))
    times_s = np.linspace(0, duration_s, round(1000 * duration_s) + 1)
    after = trajectory(model_after(study, contingency).plant, during[-1].ravel(), times_s)
    return np.concatenate([during, after[1:].reshape(-1, *during.shape[1:])])


def simulated_clearing_time_s(study, contingency):
    """The critical clearing time, by the same steps as screening takes."""
    (event,) = study.select([contingency])
    times_s = clearing_times(event.fault)
    measurements = fault_on(study.point, event.fault, times_s)
    failing = len(times_s) - 1
    for members, model in models_after(study, contingency).items():
        path = model.deviation(measurements[:, :, members].reshape(len(times_s), -1))
        failing = min(failing, _first_that_does_not_return(model, path))
    return times_s[failing]


def _first_that_does_not_return(model, path):
    return first_failure(len(path), lambda row: reaches_equilibrium(model, path[row]))
