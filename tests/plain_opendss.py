"""Solving a model in a plain OpenDSS engine, which shares nothing with the reader, for reference values."""

import numpy as np
import opendssdirect

DEAD_VOLTS = 1e-3
SOLVER_OPTIONS = "set maxiterations=300 maxcontroliter=100 tolerance=1e-9"


def solved(path, commands=""):
    """Return an engine that has run the model and any further commands, and has solved a snapshot."""
    opendssdirect.Basic.AllowChangeDir(False)
    dss = opendssdirect.NewContext()
    dss(f'redirect "{path}"\n{commands}\n{SOLVER_OPTIONS}\nsolve')
    return dss


def losses_kw(dss):
    return dss.Circuit.Losses()[0] / 1e3


def drawn_kw(dss):
    """Return what the loads draw."""
    return sum(sum(dss.CktElement.Powers()[::2]) for _ in dss.Loads)


def node_volts(dss):
    """Return the voltage of each node, by its name `bus.number`."""
    return dict(zip(dss.Circuit.AllNodeNames(), np.array(dss.Circuit.AllBusVolts()).view(complex), strict=True))


def freeze_loads(dss):
    """Stop the controls, and replace each phase of each load with the impedance that it has in the last solution.

    A load in three-phase delta must be a constant impedance already. A phase without supply becomes its nominal one.
    """
    commands = ["set controlmode=off"]
    for node in dss.Circuit.AllNodeNames():  # a part that is cut off would float, and OpenDSS would give NaN
        commands.append(f"new reactor.leak{len(commands)} phases=1 bus1={node} r=1e13 x=0")
    for _ in dss.Loads:
        name = dss.Loads.Name()
        phases = dss.CktElement.NumPhases()
        volts = np.array(dss.CktElement.Voltages()).view(complex)
        if dss.Loads.Model() == 2:
            continue
        assert phases == 1 or not dss.Loads.IsDelta()  # so every phase returns by the load's last node
        amperes = np.array(dss.CktElement.Currents()).view(complex)
        nodes = dss.CktElement.NodeOrder()
        bus = dss.CktElement.BusNames()[0].split(".")[0]
        kv = dss.Loads.kV() / (3**0.5 if phases > 1 else 1)
        nominal = f"kv={kv} kw={dss.Loads.kW() / phases} pf={dss.Loads.PF()} status={dss.Properties.Value('status')}"
        commands.append(f"disable load.{name}")
        for phase in range(phases):
            across = volts[phase] - volts[-1]
            if abs(across) < DEAD_VOLTS:
                ends = f"bus1={bus}.{nodes[phase]}.{nodes[-1]}"
                commands.append(f"new load.{name}_{phase} phases=1 {ends} model=2 {nominal}")
            else:
                ohms = across / amperes[phase]
                ends = f"bus1={bus}.{nodes[phase]} bus2={bus}.{nodes[-1]}"
                commands.append(f"new reactor.{name}_{phase} phases=1 {ends} r={ohms.real} x={ohms.imag}")
    dss("\n".join(commands))
