"""Reading an OpenDSS circuit's loads and generation as constant admittances, one for each phase.

`circuit.Circuit` calls `read_device` once for each load, generator, PV system and storage unit, and then
`solved_admittances` after each power flow of the engine (the OpenDSS solver). Values are in volts, amperes and siemens.
A device's conductors are the wires of its terminal, counted from 0. Each of its phases lies between two of them:
a line and the neutral in a wye, or two lines in a delta.
"""

from dataclasses import dataclass

import numpy as np

from screener.arrays import Complexes, Ints
from screener.feeders.opendss.elements import numbers_in
from screener.feeders.opendss.engine import Engine

_DEAD_VOLTS = 1e-3  # a phase with no more than this across it has no supply
_VARIABLE_STATUS = 0  # OpenDSS's code for a load that follows the circuit's load multiplier
# An admittance varies as |V| to these powers in a load of constant power, constant current and constant impedance.
_LOAD_MODEL_EXPONENTS = (-2.0, -1.0, 0.0)


@dataclass(frozen=True, eq=False)
class Device:
    """A load, generator, PV system or storage unit."""

    name: str  # `class.name`, as the engine spells it
    nodes: Ints  # (conductors,): the network's node at each conductor
    phase_conductors: Ints  # (phases, 2): the two conductors that each phase lies between
    phase_volts: float  # the rated voltage of one phase
    nominal_siemens: complex  # the admittance of one phase at rated voltage; zero unless the device is a load
    nominal_kw: float  # the power of one phase; zero unless the device is a load that draws power

    @property
    def phase_nodes(self) -> Ints:
        """The two nodes (phases, 2) that each phase lies between."""
        return self.nodes[self.phase_conductors]


def _growth_by_shape(engine: Engine, shape: str, year: int) -> float:
    """Return a `GrowthShape`'s factor in a year. Each multiplier applies yearly, from its own year until the next's."""
    engine.Text.Command(f'? "growthshape.{shape}.year"')
    years = [round(value) for value in numbers_in(engine.Text.Result())]
    engine.Text.Command(f'? "growthshape.{shape}.mult"')
    multipliers = numbers_in(engine.Text.Result())
    factor = 1.0
    for start, end, multiplier in zip(years, [*years[1:], year], multipliers, strict=False):
        factor *= np.float64(multiplier) ** max(min(end, year) - start, 0)
    return factor


def _load_multiplier(engine: Engine) -> float:
    """Return the factor by which a snapshot multiplies the kW and kvar of the engine's active load."""
    multiplier: float = engine.Solution.LoadMult() if engine.Loads.Status() == _VARIABLE_STATUS else 1.0
    year = engine.Solution.Year()
    if year == 0:
        return multiplier
    shape = engine.Loads.Growth()
    if shape:
        return multiplier * _growth_by_shape(engine, shape, year)
    return multiplier * float(np.float64(1 + engine.Solution.PctGrowth() / 100) ** (year - 1))


def read_device(engine: Engine, nodes: Ints) -> Device:
    """Read the element that is active in the engine, whose conductors are at `nodes`."""
    name = engine.CktElement.Name()
    phase_count = engine.CktElement.NumPhases()
    is_delta = engine.Properties.Value("conn").lower().startswith(("d", "ll"))  # "delta", or "ll" for line to line
    if is_delta:
        phase_conductors = np.array([(phase, (phase + 1) % len(nodes)) for phase in range(phase_count)])
    else:
        neutral = phase_count
        phase_conductors = np.array([(phase, neutral) for phase in range(phase_count)])

    phase_volts = 1e3 * float(engine.Properties.Value("kv"))
    if not is_delta and phase_count != 1:  # OpenDSS rates a wye of several phases from line to line
        phase_volts = phase_volts / np.sqrt(3)

    phase_kva = 0j
    if name.lower().startswith("load."):
        engine.Loads.Name(name.partition(".")[2])
        base_kva = complex(engine.Loads.kW(), engine.Loads.kvar())
        phase_kva = _load_multiplier(engine) * base_kva / phase_count
    return Device(
        name=name,
        nodes=nodes,
        phase_conductors=phase_conductors,
        phase_volts=phase_volts,
        nominal_siemens=1e3 * phase_kva.conjugate() / phase_volts**2,
        nominal_kw=max(phase_kva.real, 0.0),
    )


def _delta_admittances(device: Device, conductor_volts: Complexes, line_amperes: Complexes) -> Complexes:
    """Return the admittances (phases,) of a delta that draws these line currents at these voltages.

    Line currents do not determine the current that circulates within a delta. So each load model (constant power,
    current or impedance) gives a guess that draws the right total power. The guess whose line currents are nearest is
    then corrected by the least change that makes them exact.
    """
    start, end = device.phase_conductors.T
    phase_volts = conductor_volts[start] - conductor_volts[end]
    phases = np.arange(len(phase_volts))
    # The line currents are `amperes_per_siemens @ admittances`.
    amperes_per_siemens = np.zeros((len(conductor_volts), len(phases)), complex)
    amperes_per_siemens[start, phases] = phase_volts
    amperes_per_siemens[end, phases] = -phase_volts

    def current_error(admittances: Complexes) -> Complexes:
        return line_amperes - amperes_per_siemens @ admittances

    conjugate_power_va = np.vdot(conductor_volts, line_amperes)  # equals the sum of Y |V|² over the phases
    magnitude_volts = np.abs(phase_volts)
    guesses = []
    for exponent in _LOAD_MODEL_EXPONENTS:
        proportions = magnitude_volts**exponent
        guesses.append(proportions * conjugate_power_va / (proportions @ magnitude_volts**2))
    best_guess = min(guesses, key=lambda guess: float(np.linalg.norm(current_error(guess))))
    # The matrix of a closed delta is singular, because a circulating current changes no line current. `rcond` keeps
    # rounding errors from hiding that, so the correction is the smallest that fits.
    correction = np.linalg.lstsq(amperes_per_siemens, current_error(best_guess), rcond=1e-9)[0]
    return np.asarray(best_guess + correction, dtype=complex)


def solved_admittances(engine: Engine, device: Device) -> Complexes:
    """Return the admittances (phases,) that draw the device's solved currents at its solved voltages.

    A phase without supply keeps its nominal admittance.
    """
    engine.Circuit.SetActiveElement(device.name)
    # The engine gives real and imaginary parts in turn.
    conductor_volts = np.array(engine.CktElement.Voltages()).view(complex)
    line_amperes = np.array(engine.CktElement.Currents()).view(complex)
    start, end = device.phase_conductors.T
    phase_volts = conductor_volts[start] - conductor_volts[end]
    is_live = np.abs(phase_volts) > _DEAD_VOLTS
    is_delta_of_several_phases = len(end) > 1 and not (end == end[0]).all()  # a wye's phases share their end
    if is_delta_of_several_phases and is_live.all():
        return _delta_admittances(device, conductor_volts, line_amperes)
    nonzero_volts = np.where(is_live, phase_volts, 1)
    return np.where(is_live, line_amperes[start] / nonzero_volts, device.nominal_siemens)
