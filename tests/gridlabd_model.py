"""A study's feeder and fault in GridLAB-D, with an `inverter_dyn` in grid-forming mode for each microgrid.

That inverter filters its terminal power with the time constant Tp, and sets ω = mp·(Pset − filtered power). So
(Tp/mp)·ω′ + ω/mp = Pset − P, which is frequency droop. Without `VFlag` its magnitude is Vset − mq·(filtered Q), which
is voltage droop. Its Pmax and Qmax controllers have no counterpart in a study, and are switched off. By default its
limiter scales the current and keeps its angle. All this is in GridLAB-D's generators/inverter_dyn.cpp.

It differs from a study's microgrid in one way. Its P and Q are those at the terminal, without the coupling's z|I|².
"""

import importlib.util
import subprocess
import sys
from dataclasses import dataclass

import numpy as np
from support import unavailable

# GridLAB-D's error through a fault is in proportion to its step. With this one it is about 0.15 % of a swing.
_STEP_S = 0.00025
# Until its clock first advances by a whole second, an inverter is a source of constant power, to start the power flow.
_FAULT_START_S = 1.01

_BASE_VA = 1e6
_PHASE_VOLTS = 2400.0
_BASE_OHMS = 3 * _PHASE_VOLTS**2 / _BASE_VA
_FAULT_PU = 1e-5  # a shunt so small that it is a bolted fault
_NO_LOAD_PU = 1e-9
_NO_LIMIT_PU = 1e3

# GridLAB-D keeps global state and writes to the working directory, so each run has a process of its own.
_RUN = "import gridlabd; lab = gridlabd.DirectGridLabD(); lab.load('model.glm'); lab.run(); lab.exit_gld('')"


@dataclass(frozen=True)
class Recording:
    """What the inverters did, from the last step before the fault. Each array has the shape (steps, inverters)."""

    angle_rad: np.ndarray
    current_pu: np.ndarray  # on the inverter's own rating


def _complex(value):
    return f"{value.real:+.12f}{value.imag:+.12f}j"


def _object(kind, **properties):
    return f"object {kind} {{\n" + "".join(f"  {key} {value};\n" for key, value in properties.items()) + "}\n"


def _settings(stop_s):
    """Only the algorithm FPI puts a load's impedance into the admittance matrix. The default diverges in a fault."""
    return f"""
clock {{
  timezone UTC0;
  starttime '2001-01-01 00:00:00';
  stoptime '2001-01-01 00:00:{stop_s:02d}';
}}
#set double_format=%+.12lg
#set deltamode_timestep={round(_STEP_S * 1e9)}
#set deltamode_maximumtime=60000000000
#set deltamode_iteration_limit=10
module tape;
module powerflow {{
  enable_subsecond_models true;
  deltamode_timestep {_STEP_S} s;
  solver_method NR;
  NR_solver_algorithm FPI;
  NR_iteration_limit 500;
  line_limits false;
  all_powerflow_delta true;
}}
module generators {{
  enable_subsecond_models true;
  deltamode_timestep {_STEP_S} s;
}}
"""


def _network(feeder):
    """The buses and lines. Every bus but the grid's is a load of constant impedance."""
    parts = []
    for index, bus in enumerate(feeder.buses):
        node = {"name": f"bus_{bus}", "phases": "ABCN", "nominal_voltage": _PHASE_VOLTS}
        if index == feeder.grid:
            parts.append(_object("meter", **node, bustype="SWING"))
        else:
            ohms = _complex(_load_ohms(feeder, bus))
            parts.append(_object("load", **node, **{f"constant_impedance_{phase}": ohms for phase in "ABC"}))
    for index, line in enumerate(feeder.tables["line"]):
        ohms = _complex(complex(line["r_pu"], line["x_pu"]) * _BASE_OHMS)
        parts.append(_object("line_configuration", name=f"ohms_{index}", z11=ohms, z22=ohms, z33=ohms))
        ends = {"from": f"bus_{line['from']}", "to": f"bus_{line['to']}"}
        parts.append(_object("overhead_line", phases="ABC", **ends, length="1 mile", configuration=f"ohms_{index}"))
    return parts


def _load_ohms(feeder, bus):
    return _BASE_OHMS / (feeder.load_admittance[feeder.buses.index(bus)] or _NO_LOAD_PU)


def _inverter(feeder, index):
    """An inverter, whose parameters are on its own rating, and its recorder."""
    microgrid = feeder.microgrids[index]
    rating_pu = microgrid["rating_pu"]
    inverter = _object(
        "inverter_dyn",
        name=f"inverter_{index}",
        parent=f"bus_{microgrid['bus']}",
        flags="DELTAMODE",
        control_mode="GRID_FORMING",
        rated_power=rating_pu * _BASE_VA,
        Pref=feeder.terminal_power[index].real * _BASE_VA,
        Qref=feeder.terminal_power[index].imag * _BASE_VA,
        Rfilter=microgrid["coupling_r_pu"] * rating_pu,
        Xfilter=microgrid["coupling_x_pu"] * rating_pu,
        Imax=min(feeder.limit[index] / rating_pu, _NO_LIMIT_PU),
        mp=rating_pu / microgrid["d_f"],
        Tp=microgrid["m_f"] / microgrid["d_f"],
        VFlag="false",
        mq=feeder.d_voltage[index] * rating_pu,
        Tq=feeder.m_voltage[index],
        frequency_convergence_criterion=1e-12,  # so that the dynamic simulation goes on to the end
        kppmax=0,
        kipmax=0,
        kpqmax=0,
        kiqmax=0,
    )
    recorder = _object(
        "recorder",
        parent=f"inverter_{index}",
        flags="DELTAMODE",
        property='"e_droop_angle_A,phaseA_I_Out_PU.real,phaseA_I_Out_PU.imag"',
        interval=1,
        file=f"inverter_{index}.csv",
    )
    return [inverter, recorder]


def _fault(directory, feeder, bus, clearing_time_s):
    """Players that short the bus's load for a while."""
    healthy = _load_ohms(feeder, bus)
    changes = [(0, healthy), (_FAULT_START_S, _FAULT_PU * _BASE_OHMS), (_FAULT_START_S + clearing_time_s, healthy)]
    rows = [f"2001-01-01 00:00:{time_s:09.6f},{_complex(ohms)}\n" for time_s, ohms in changes]
    (directory / "fault.csv").write_text("".join(rows))
    player = {"parent": f"bus_{bus}", "flags": "DELTAMODE", "file": "fault.csv"}
    return [_object("player", **player, property=f"constant_impedance_{phase}") for phase in "ABC"]


def _read(path):
    """A recorder's rows, with the seconds on the clock in the first column."""
    rows = [line.split(",") for line in path.read_text().splitlines() if not line.startswith("#")]
    return np.array([[row[0].split()[1].split(":")[2], *row[1:]] for row in rows], float)


def simulate(directory, feeder, fault_bus, clearing_time_s, duration_s):
    """Run GridLAB-D on a `terminal_form.Feeder`, for about `duration_s` whole seconds from a bolted fault's start."""
    stop_s = int(_FAULT_START_S) + duration_s
    if importlib.util.find_spec("gridlabd") is None:
        unavailable("there is no GridLAB-D; the extra [test] installs it on x86-64 Linux")
    parts = [_settings(stop_s), *_network(feeder), *_fault(directory, feeder, fault_bus, clearing_time_s)]
    inverters = range(len(feeder.microgrids))
    for index in inverters:
        parts += _inverter(feeder, index)
    (directory / "model.glm").write_text("".join(parts))
    run = subprocess.run([sys.executable, "-c", _RUN], cwd=directory, capture_output=True, text=True, timeout=600)
    assert run.returncode == 0, run.stderr
    assert "ERROR" not in run.stderr, run.stderr

    rows = np.stack([_read(directory / f"inverter_{index}.csv") for index in inverters], axis=-1)
    assert rows[-1, 0, 0] >= stop_s - 2 * _STEP_S, run.stderr
    rows = rows[rows[:, 0, 0] > _FAULT_START_S - 1.5 * _STEP_S]
    assert np.isfinite(rows).all(), run.stderr
    return Recording(angle_rad=rows[:, 1], current_pu=np.hypot(rows[:, 2], rows[:, 3]))
