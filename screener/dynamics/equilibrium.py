"""The steady state that an island heads for after an event."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from screener.arrays import Floats
from screener.dynamics.controls import Plant, at_setpoints, drifts
from screener.dynamics.equations import eigenvalues
from screener.dynamics.model import Model
from screener.dynamics.simulation import settle
from screener.grid.dispatch import pinned
from screener.grid.microgrid import Setpoint
from screener.grid.powerflow import Flow, Law, solve_flow

_NEAR_RAD = np.pi / 2


def _droop_laws(plant: Plant) -> tuple[list[Law], list[Law]]:
    """Each terminal's steady-state conditions while its set-points hold."""
    active = [Law(angle, state=1.0) for angle in plant.angle_rad]
    reactive = [Law(voltage, state=1.0) for voltage in plant.voltage_pu]
    controls = plant.controls
    for k, (d_active, d_voltage) in enumerate(zip(controls.d_active, controls.d_voltage, strict=True)):
        power = plant.power_pu[k]
        if controls.frequency_droop[k]:
            active[k] = Law(power.real, power=1.0, omega=d_active)
        else:
            active[k] = Law(plant.angle_rad[k] + d_active * power.real, state=1.0, power=d_active)
        if controls.voltage_droop[k]:
            reactive[k] = Law(plant.voltage_pu[k] + d_voltage * power.imag, state=1.0, power=d_voltage)
    return active, reactive


def _solve(names: Sequence[str], plant: Plant, setpoints: Sequence[Setpoint], start: Flow) -> Model | None:
    active, reactive = _droop_laws(plant)
    gridless = len(plant.admittance) == len(names)
    if gridless and all(setpoint.p_pu is not None for setpoint in setpoints):
        # The powers cannot all be imposed: the losses are not known. The droop laws share out the difference.
        power = np.array([setpoint.p_pu for setpoint in setpoints]) + 1j * plant.power_pu.imag
        active = _droop_laws(plant._replace(power_pu=power))[0]
    else:
        active[: len(names)] = [pinned(s.angle_rad, s.p_pu) or active[k] for k, s in enumerate(setpoints)]
    reactive[: len(names)] = [pinned(s.voltage_pu, s.q_pu) or reactive[k] for k, s in enumerate(setpoints)]
    free = drifts(plant.controls, len(plant.admittance)) and not any(law.state for law in active)
    flow = solve_flow(plant.admittance, active, reactive, start, drifts=free)
    if flow is None:
        return None
    return Model(
        tuple(names),
        plant.controls,
        plant.admittance,
        flow.angle_rad,
        flow.voltage_pu,
        float(flow.omega_rad_s),
        flow.residual,
    )


def _without_slips(model: Model, before: Floats) -> Model:
    """Take whole turns off the frequency-droop angles: a slipped pole is not a way to reach equilibrium."""
    count = len(model.microgrids)
    swings = np.append(model.controls.frequency_droop, np.zeros(len(before) - count, bool))
    moved = model.angle_rad - before
    anchors = moved[count:] if len(before) > count else moved[~swings]
    anchor = np.median(anchors) if len(anchors) else moved[model.layout.reference]
    turns = np.round((moved - anchor) / (2 * np.pi)) * swings
    return replace(model, angle_rad=model.angle_rad - 2 * np.pi * turns)


def find_equilibrium(names: Sequence[str], plant: Plant, setpoints: Sequence[Setpoint]) -> Model | None:
    """The model about the post-event equilibrium, or None if none is found.

    `plant` has the post-event network and the pre-event set-points. What `setpoints` gives is imposed, and
    the rest follows the droop laws. Where these have several solutions, the one that the island settles at
    from its pre-event state is preferred.
    """
    count = len(names)
    nearest = _solve(names, plant, setpoints, Flow(plant.angle_rad, plant.voltage_pu))
    if any(setpoint != Setpoint() for setpoint in setpoints):
        return nearest
    if nearest is not None:
        moved = nearest.angle_rad - plant.angle_rad
        if np.abs(moved).max() < _NEAR_RAD and eigenvalues(nearest)[0].real < 0:
            return nearest
    rest = settle(plant, at_setpoints(plant))
    if rest is not None:
        angle, omega, voltage = rest.reshape(3, count)
        angle = angle - (angle[0] - plant.angle_rad[0]) * drifts(plant.controls, len(plant.admittance))
        start = Flow(np.append(angle, plant.angle_rad[count:]), np.append(voltage, plant.voltage_pu[count:]), omega[0])
        nearest = _solve(names, plant, setpoints, start) or nearest
    return nearest and _without_slips(nearest, plant.angle_rad)
