"""Loads and the feeder's own generation as constant admittances, one for each phase."""

from dataclasses import dataclass

import numpy as np

from screener.arrays import Complexes, Ints
from screener.feeders.opendss.engine import Engine

CLASSES = ("load", "generator", "pvsystem", "storage")
_DEAD_VOLTS = 1e-3


@dataclass(frozen=True, eq=False)
class Device:
    """A load or generator, in volts and siemens."""

    name: str
    nodes: Ints  # (conductors,)
    phases: Ints  # (p, 2): the conductors that each phase lies between
    nominal_siemens: complex  # of one phase
    nominal_kw: float  # of one phase


def read_device(engine: Engine, nodes: Ints) -> Device:
    """The engine's active element, whose conductors are at `nodes`."""
    name, count = engine.CktElement.Name(), engine.CktElement.NumPhases()
    delta = engine.Properties.Value("conn").lower().startswith(("d", "ll"))
    phases = np.array([(k, (k + 1) % len(nodes) if delta else count) for k in range(count)])
    power, volts = 0j, 1e3 * float(engine.Properties.Value("kv")) / (1 if delta or count == 1 else np.sqrt(3))
    if name.lower().startswith("load."):
        engine.Loads.Name(name.partition(".")[2])
        scale = engine.Solution.LoadMult() if engine.Loads.Status() == 0 else 1.0
        power = scale * complex(engine.Loads.kW(), engine.Loads.kvar()) / count
    return Device(name, nodes, phases, 1e3 * power.conjugate() / volts**2, max(power.real, 0.0))


def solved_admittances(engine: Engine, device: Device) -> Complexes:
    """The admittances (p,) that draw the device's solved currents at its solved voltages."""
    engine.Circuit.SetActiveElement(device.name)
    volts = np.array(engine.CktElement.Voltages()).view(complex)
    amperes = np.array(engine.CktElement.Currents()).view(complex)
    start, end = device.phases.T
    across = volts[start] - volts[end]
    live = np.abs(across) > _DEAD_VOLTS
    nominal = np.full(len(start), device.nominal_siemens)
    if len(start) == 1 or (end == end[0]).all() or not live.all():
        return np.where(live, amperes[start] / np.where(live, across, 1), nominal)
    # Line currents leave the current that circulates in a delta open. Take it from the law (constant power,
    # current or impedance) that explains them best.
    draws = np.zeros((len(volts), len(start)), complex)
    draws[start, np.arange(len(start))], draws[end, np.arange(len(start))] = across, -across
    shapes = [np.abs(across) ** exponent for exponent in (-2.0, -1.0, 0.0)]
    guesses = [y * np.vdot(volts, amperes) / (y @ np.abs(across) ** 2) for y in shapes]
    guess = min(guesses, key=lambda y: float(np.linalg.norm(amperes - draws @ y)))
    return np.asarray(guess + np.linalg.lstsq(draws, amperes - draws @ guess, rcond=1e-9)[0], dtype=complex)
