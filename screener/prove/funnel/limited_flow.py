"""Enclosing the flow of an ellipsoid of states for an island with current limiters, through their saturation.

The steps are those of `flow`, which asks of the field only that it is Lipschitz and lies within an enclosed remainder
of a linear one. `limited_linearisation` and `limited_remainder` provide those two. A network that is not proved to
have one solution everywhere is followed only where its ideal currents are so low that it has one there.
"""

import numpy as np

from screener.arrays import Complexes
from screener.jit import compiled, inlined
from screener.prove.arithmetic.interval import Interval, upper_root
from screener.prove.field import VectorField
from screener.prove.funnel.flow import (
    GUESSES,
    FlowProblem,
    StateSet,
    Step,
    StrayBound,
    begin_step,
    finish_step,
    first_guess,
    judge_guess,
    step_around,
    tube_of,
)
from screener.prove.funnel.limited_linearisation import (
    LimitedField,
    LimitedLinearisation,
    LimiterMemory,
    linearise_limited,
)
from screener.prove.funnel.limited_remainder import enclose_limited_remainder
from screener.prove.funnel.rounding import FARTHEST_ANGLE_RAD
from screener.prove.limited.network import LimitedNetwork
from screener.prove.midpoints import LARGEST_INPUT

_LINEARISATIONS = 4  # that one step may try


def _sizes_of(values: Complexes) -> Interval:
    """Upper bounds of the sizes of complex numbers."""
    return Interval.of(upper_root(Interval.of(values.real) * values.real + Interval.of(values.imag) * values.imag))


def limited_field(field: VectorField, network: LimitedNetwork) -> LimitedField | None:
    """The field as the kernels take it, or None if its numbers are too large for their allowances for rounding."""
    microgrids, terminals = network.term_real.midpoint.shape
    over_terminals = np.ones(terminals)
    magnitudes = network.voltage_pu[:microgrids]
    # The set-points are the ideal model's powers E·conj(I) at the equilibrium, where the core proves that it holds.
    active = (network.term_real @ over_terminals) * magnitudes
    reactive = -(network.term_imaginary @ over_terminals) * magnitudes
    limiters = network.limiters
    sensitivity = network.sensitivity
    must_stay_below_limits = not np.isfinite(sensitivity)
    if must_stay_below_limits:
        limiters = limiters._replace(limit_pu=network.safe_current_pu)
        sensitivity = 0.0
    limited = LimitedField(
        linear=np.ascontiguousarray(field.linear.midpoint),
        admittance=network.admittance,
        limiters=limiters,
        angle_rad=network.angle_rad,
        voltage_pu=network.voltage_pu,
        angle_states=network.angle_states,
        voltage_states=network.voltage_states,
        driven_states=network.driven_states,
        gains=network.gains,
        setpoint_pu=np.array([active.midpoint, reactive.midpoint]),
        setpoint_error_pu=np.array([active.radius, reactive.radius]),
        admittance_sum=float((_sizes_of(network.admittance[:microgrids]) @ over_terminals).upper.max()),
        largest_coupling_pu=float(_sizes_of(network.limiters.coupling_pu).upper.max()),
        sensitivity=sensitivity,
        must_stay_below_limits=must_stay_below_limits,
    )
    largest = [np.abs(limited.gains).max(), limited.admittance_sum, limited.largest_coupling_pu, limited.sensitivity]
    if not ((np.array(largest) <= LARGEST_INPUT).all() and (np.abs(network.angle_rad) <= FARTHEST_ANGLE_RAD).all()):
        return None
    return limited


def fresh_memory(field: LimitedField) -> LimiterMemory:
    """The limiters' memory before a flow's first step."""
    count = len(field.limiters.limit_pu)
    return LimiterMemory(growth=np.zeros(count), reach=np.zeros(count))


@inlined
def _bound_stray(
    problem: FlowProblem,
    field: LimitedField,
    states: StateSet,
    step: Step,
    limited: LimitedLinearisation,
    memory: LimiterMemory,
) -> StrayBound:
    """Part 2 of a step of `flow`, with the limited field's remainder."""
    speed = first_guess(step)
    for _ in range(GUESSES):
        tube = tube_of(problem, states, step, speed)
        stray = judge_guess(problem, step, tube, speed, enclose_limited_remainder(field, limited, tube, memory))
        if stray.confirmed or not np.isfinite(stray.speed).all():
            break
        speed = stray.speed
    return stray


@compiled
def follow_limited(
    field: LimitedField, memory: LimiterMemory, problem: FlowProblem, states: StateSet, steps: int
) -> tuple[StateSet, float]:
    """A set that holds the flow of `states` after so many steps, and the time that has passed, in seconds.

    If the bounds of a step cannot be confirmed, the time is NaN and the set means nothing.
    """
    elapsed_s = 0.0
    for _ in range(steps):
        start = begin_step(problem, states)
        for _ in range(_LINEARISATIONS):  # each failure changes the memory, and so the limiters' slopes in the next
            linearisation, limited = linearise_limited(field, start.point, memory)
            # The ideal field's majorant holds the terms of L, but need not bound the limited powers.
            value_majorant = problem.rate_majorant + np.abs(linearisation.value)
            step = step_around(problem, states, start, linearisation, value_majorant)
            stray = _bound_stray(problem, field, states, step, limited, memory)
            if stray.confirmed:
                break
        if not (stray.confirmed and step.length_s > 0):
            return states, np.nan
        states = finish_step(problem, states, step, stray)
        elapsed_s += step.length_s
    return states, elapsed_s
