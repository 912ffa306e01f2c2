"""Find the steady state that an island heads for after an event.

Screening calls `find_equilibrium` for each island of a contingency. The steady state is a power flow on the island's
reduced network, whose *terminals* are its microgrids, followed by its stiff grid connections. Each terminal gives one
active and one reactive condition (a `TerminalEquation`). With angle δ, voltage magnitude E, frequency offset ω,
injected power P + jQ, and a star for a set-point (not a conjugate), they are:

    angle droop        δ + d_active·P = δ* + d_active·P*
    frequency droop    P + d_active·ω = P*
    voltage droop      E + d_voltage·Q = E* + d_voltage·Q*
    no voltage droop   E = E*
    stiff grid         δ = δ*  and  E = E*

An island *drifts* if nothing fixes its angles: it has no grid and only frequency droop. Its ω is then an unknown.

`TerminalEquation(target, state, power, omega)` stands for state·(δ or E) + power·(P or Q) + omega·ω = target. A
`Setpoint` holds the values that the event imposes on a microgrid, with None for each that it leaves alone.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from screener.arrays import Floats
from screener.dynamics.controls import Plant, at_setpoints, drifts
from screener.dynamics.equations import eigenvalues
from screener.dynamics.limited_power_flow import solve_limited_flow
from screener.dynamics.limiter import effective_voltages
from screener.dynamics.model import Model
from screener.dynamics.simulation import settle
from screener.grid.dispatch import setpoint_equation
from screener.grid.microgrid import Setpoint
from screener.grid.powerflow import TerminalEquation, TerminalVoltages, solve_flow

# A stable solution whose angles all lie this close to the pre-event ones is accepted without a simulation.
_NEAR_RAD = np.pi / 2


def _active_laws(plant: Plant, setpoints: Sequence[Setpoint]) -> list[TerminalEquation]:
    """Return each terminal's condition on δ, P and ω: its new set-point if it has one, and otherwise its droop law."""
    has_grid = len(plant.admittance) > len(setpoints)
    if not has_grid and all(setpoint.p_pu is not None for setpoint in setpoints):
        # The powers cannot all be imposed, because the losses are not known yet. So they become the droop laws' P*,
        # and those laws share out the difference.
        return _active_droop_laws(plant, np.array([setpoint.p_pu for setpoint in setpoints], float))

    laws = _active_droop_laws(plant, plant.power_pu.real)
    for k, setpoint in enumerate(setpoints):
        imposed = setpoint_equation(setpoint.angle_rad, setpoint.p_pu)
        if imposed is not None:
            laws[k] = imposed
    return laws


def _active_droop_laws(plant: Plant, p_setpoint_pu: Floats) -> list[TerminalEquation]:
    """Return each terminal's angle or frequency droop law, for these values of P*. A grid keeps its angle."""
    laws = [TerminalEquation(angle_rad, state=1.0) for angle_rad in plant.angle_rad]
    for k, d_active in enumerate(plant.controls.d_active):
        if plant.controls.frequency_droop[k]:
            laws[k] = TerminalEquation(p_setpoint_pu[k], power=1.0, omega=d_active)
        else:
            laws[k] = TerminalEquation(plant.angle_rad[k] + d_active * p_setpoint_pu[k], state=1.0, power=d_active)
    return laws


def _reactive_laws(plant: Plant, setpoints: Sequence[Setpoint]) -> list[TerminalEquation]:
    """Return each terminal's condition on E and Q: its new set-point, else its voltage droop law, else a fixed E."""
    laws = [TerminalEquation(voltage_pu, state=1.0) for voltage_pu in plant.voltage_pu]
    for k, setpoint in enumerate(setpoints):
        imposed = setpoint_equation(setpoint.voltage_pu, setpoint.q_pu)
        if imposed is not None:
            laws[k] = imposed
        elif plant.controls.voltage_droop[k]:
            d_voltage = plant.controls.d_voltage[k]
            laws[k] = TerminalEquation(
                plant.voltage_pu[k] + d_voltage * plant.power_pu[k].imag, state=1.0, power=d_voltage
            )
    return laws


def _solve(
    names: Sequence[str],
    plant: Plant,
    setpoints: Sequence[Setpoint],
    start: TerminalVoltages,
    *,
    saturating: bool = False,
) -> Model | None:
    """Solve the steady-state conditions by Newton's method from `start`. Return None if that does not converge.

    Unless `saturating`, the sources are taken as ideal, so the result is an equilibrium only if no limiter acts there.
    """
    active = _active_laws(plant, setpoints)
    reactive = _reactive_laws(plant, setpoints)
    some_angle_is_fixed = any(law.state for law in active)
    frequency_is_unknown = drifts(plant.controls, len(plant.admittance)) and not some_angle_is_fixed
    if saturating:
        flow = solve_limited_flow(plant, [*active, *reactive], start, drifts=frequency_is_unknown)
    else:
        flow = solve_flow(plant.admittance, active, reactive, start, drifts=frequency_is_unknown)
    if flow is None:
        return None
    effective_pu = effective_voltages(plant.admittance, plant.limiters, flow.phasors)
    return Model(
        microgrids=tuple(names),
        controls=plant.controls,
        admittance=plant.admittance,
        angle_rad=flow.angle_rad,
        voltage_pu=flow.voltage_pu,
        omega_rad_s=float(flow.omega_rad_s),
        residual=flow.residual,
        limiters=plant.limiters,
        limited_voltage_pu=None if np.array_equal(effective_pu, flow.phasors) else effective_pu,
    )


def _is_near_and_stable(model: Model, plant: Plant) -> bool:
    """Return whether the model's equilibrium is close to the plant's pre-event angles, and linearly stable."""
    largest_shift_rad = np.abs(model.angle_rad - plant.angle_rad).max()
    # The first eigenvalue has the largest real part.
    return bool(largest_shift_rad < _NEAR_RAD and eigenvalues(model)[0].real < 0)


def _simulated_steady_state(plant: Plant) -> TerminalVoltages | None:
    """Return where the plant comes to rest when it is simulated from its pre-event state, or None if it does not."""
    at_rest = settle(plant, at_setpoints(plant))
    if at_rest is None:
        return None
    microgrid_count = len(plant.controls.m_active)
    angle_rad, omega_rad_s, voltage_pu = at_rest.reshape(3, microgrid_count)
    if drifts(plant.controls, len(plant.admittance)):
        common_drift_rad = angle_rad[0] - plant.angle_rad[0]
        angle_rad = angle_rad - common_drift_rad
    return TerminalVoltages(
        angle_rad=np.append(angle_rad, plant.angle_rad[microgrid_count:]),
        voltage_pu=np.append(voltage_pu, plant.voltage_pu[microgrid_count:]),
        omega_rad_s=omega_rad_s[0],
    )


def _without_pole_slips(model: Model, pre_event_angle_rad: Floats) -> Model:
    """Take whole turns off the frequency-droop angles: a slipped pole is not a way to reach equilibrium.

    Turns are counted against the terminals that cannot slip: the grids, else the microgrids under angle droop. An
    island that has neither counts them against the microgrid from which its angles are measured.
    """
    microgrid_count = len(model.microgrids)
    grid_count = len(pre_event_angle_rad) - microgrid_count
    can_slip = np.append(model.controls.frequency_droop, np.zeros(grid_count, bool))
    shift_rad = model.angle_rad - pre_event_angle_rad

    if grid_count > 0:
        common_shift_rad = np.median(shift_rad[microgrid_count:])
    elif not can_slip.all():
        common_shift_rad = np.median(shift_rad[~can_slip])
    else:
        common_shift_rad = shift_rad[model.layout.reference]

    turns = np.round((shift_rad - common_shift_rad) / (2 * np.pi))
    slipped_turns = np.where(can_slip, turns, 0.0)
    return replace(model, angle_rad=model.angle_rad - 2 * np.pi * slipped_turns)


def _equilibrium_of_ideal_sources(names: Sequence[str], plant: Plant, setpoints: Sequence[Setpoint]) -> Model | None:
    """Return the model about the steady state that the island would have without current limits, if there is one."""
    model = _solve(names, plant, setpoints, start=TerminalVoltages(plant.angle_rad, plant.voltage_pu))
    if any(setpoint != Setpoint() for setpoint in setpoints):  # the event imposes some value
        return model
    if model is not None and (model.limited_voltage_pu is not None or _is_near_and_stable(model, plant)):
        return model

    simulated = _simulated_steady_state(plant)
    if simulated is not None:
        settled_model = _solve(names, plant, setpoints, start=simulated)
        if settled_model is not None:
            model = settled_model
    if model is None:
        return None
    return _without_pole_slips(model, plant.angle_rad)


def _equilibrium_with_saturation(
    names: Sequence[str], plant: Plant, setpoints: Sequence[Setpoint], ideal: Model | None
) -> Model | None:
    """Return the model about a steady state in which limiters may act, preferring one that the island settles at."""
    starts = []
    if all(setpoint == Setpoint() for setpoint in setpoints):  # the simulation holds the pre-event set-points
        starts.append(_simulated_steady_state(plant))
    if ideal is not None:
        starts.append(TerminalVoltages(ideal.angle_rad, ideal.voltage_pu, ideal.omega_rad_s))
    starts.append(TerminalVoltages(plant.angle_rad, plant.voltage_pu))
    for start in starts:
        model = None if start is None else _solve(names, plant, setpoints, start, saturating=True)
        if model is not None:
            return _without_pole_slips(model, plant.angle_rad)
    return None


def find_equilibrium(names: Sequence[str], plant: Plant, setpoints: Sequence[Setpoint]) -> Model | None:
    """Return the island's model about its post-event equilibrium, or None if no equilibrium is found.

    `plant` has the post-event network and the pre-event set-points. `names` and `setpoints` have an entry for each
    microgrid. The values that a `Setpoint` gives are imposed, and the rest follows the droop laws.

    The droop laws can have several solutions. One in which no current limiter acts is preferred. Otherwise, if no
    set-point changes, it is the one at which the island settles from its pre-event state.
    """
    model = _equilibrium_of_ideal_sources(names, plant, setpoints)
    if plant.limiters is None or (model is not None and model.limited_voltage_pu is None):
        return model
    return _equilibrium_with_saturation(names, plant, setpoints, ideal=model)
