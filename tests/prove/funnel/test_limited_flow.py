"""The limited field as the kernels take it, and enclosures of its flow through saturation."""

from dataclasses import replace

import numpy as np
import pytest
from interpreted import interpreted
from limited_systems import (
    LIMITED_KINDS,
    is_saturated,
    kernel_field,
    limited_rates,
    on_a_line,
    one_microgrid,
    precise_complex,
    random_limited_model,
    saturated_state,
    solve_network,
)
from scipy.integrate import solve_ivp

from screener.dynamics.equations import state_rates
from screener.prove.field import field_of
from screener.prove.funnel import flow
from screener.prove.funnel.flow import StateSet
from screener.prove.funnel.limited_flow import follow_limited, fresh_memory
from screener.prove.funnel.limited_linearisation import linearise_limited
from screener.prove.funnel.proof import flow_problem

CAPACITIVE = 1 / (0.05 - 0.4j)  # an island's admittance, which can resonate with a limited source


@pytest.mark.parametrize("kind", LIMITED_KINDS, ids=str)
def test_the_fields_numbers_bound_the_models(kind):
    model = random_limited_model(kind, np.random.default_rng(0))
    field = kernel_field(model)
    for k, power in enumerate(solve_network(model, np.zeros(model.state_count)).powers):
        for part, exact in enumerate([power.real, power.imag]):
            assert 0 < abs(exact - field.setpoint_pu[part, k]) <= field.setpoint_error_pu[part, k] < 1e-12
    row_sums = np.abs(precise_complex(model.admittance[: len(model.microgrids)])).sum(axis=1)
    assert 0 <= field.admittance_sum - row_sums.max() < 1e-12
    assert 0 <= field.largest_coupling_pu - np.abs(precise_complex(model.limiters.coupling_pu)).max() < 1e-12
    assert field.sensitivity == field_of(model).limited.sensitivity


def test_a_model_beyond_the_allowances_for_rounding_has_no_field():
    model = on_a_line(0.8)
    assert kernel_field(replace(model, angle_rad=model.angle_rad + 255)) is not None
    for beyond in (
        replace(model, angle_rad=model.angle_rad - 257),
        replace(model, admittance=model.admittance * 2.0**41),
        replace(model, controls=model.controls._replace(d_active=np.array([2.0**41]))),
        on_a_line(0.8, coupling=2.0**41 * 1j),
        on_a_line(0.8, coupling=2.0**-41 * 1j),  # its sensitivity is too large
    ):
        assert kernel_field(beyond) is None


def follow_on_the_line(centre, half_width, steps, **replacements):
    model = on_a_line(0.8, coupling=0.8j)
    field = kernel_field(model)
    problem = flow_problem(field_of(model))
    velocity = np.append(limited_rates(model, [centre]).astype(float), 0)
    start = StateSet(np.array([centre, 0.0]), np.diag([half_width**2, 0]), velocity)
    with np.errstate(invalid="ignore"):
        return interpreted(follow_limited, **replacements)(field, fresh_memory(field), problem, start, steps)


def test_the_enclosure_holds_exact_states_as_they_leave_the_limit():
    """There the power changes from 0.8·cos(δ/2) to sin δ."""
    model = on_a_line(0.8, coupling=0.8j)
    end, elapsed_s = follow_on_the_line(0.35, 0.004, steps=40)
    assert elapsed_s > 0

    def rates(_, x):
        power = np.minimum(np.sin(0.5 + x), 0.8 * np.cos((0.5 + x) / 2))
        return 20 * (np.sin(0.5) - power) - x

    assert rates(0, 0.35) == pytest.approx(float(limited_rates(model, [0.35])[0]))
    edges = solve_ivp(rates, (0, elapsed_s), [0.346, 0.354], "DOP853", rtol=1e-12, atol=1e-13).y[:, -1]
    assert is_saturated(model, [0.346])
    assert not is_saturated(model, edges[1:])
    assert 0.5 < np.abs(edges - end.centre[0]).max() / np.sqrt(end.shape[0, 0]) <= 1


def capacitive_island(safe_voltage_pu):
    """It has no grid, and its current is the safe one when its source is at this voltage."""
    share = field_of(one_microgrid(CAPACITIVE, 1.0, 0.1j)).limited.safe_current_pu[0]
    return one_microgrid(CAPACITIVE, abs(CAPACITIVE) * safe_voltage_pu / share, 0.1j, voltage_droop=True)


def test_only_a_network_that_may_have_several_solutions_must_stay_below_its_safe_currents():
    field = kernel_field(capacitive_island(1.1))
    assert field.must_stay_below_limits
    assert field.limiters.limit_pu == pytest.approx([1.1 * abs(CAPACITIVE)])
    assert not kernel_field(on_a_line(0.8)).must_stay_below_limits


def follow_rising_voltage(model, steps):
    """Follow a disc of states around 0.8 pu. Returns the enclosure, and its edge integrated exactly, for each step."""

    def rates(_, flat):
        angle, voltage = flat.reshape(2, -1)
        more_power = np.conj(CAPACITIVE) * ((1 + voltage) ** 2 - 1)
        return np.concatenate([-20 * more_power.real - angle, -0.1 * more_power.imag - voltage])

    centre = np.array([2.0, -0.2])
    assert rates(0, centre) == pytest.approx(limited_rates(model, centre).astype(float))
    turns = np.linspace(0, 2 * np.pi, 24, endpoint=False)
    edge = centre[:, None] + 0.00199 * np.array([np.cos(turns), np.sin(turns)])
    enclosure = StateSet(np.append(centre, 0), np.diag([0.002**2, 0.002**2, 0]), np.append(rates(0, centre), 0))
    field = kernel_field(model)
    problem = flow_problem(field_of(model))
    memory = fresh_memory(field)
    follow = interpreted(follow_limited)
    followed = []
    for _ in range(steps):
        with np.errstate(invalid="ignore"):
            enclosure, elapsed_s = follow(field, memory, problem, enclosure, 1)
        if np.isnan(elapsed_s):
            break
        edge = solve_ivp(rates, (0, elapsed_s), edge.ravel(), "DOP853", rtol=1e-12, atol=1e-13).y[:, -1].reshape(2, -1)
        followed.append((enclosure, edge))
    return followed


def test_the_enclosure_holds_exact_states_of_a_capacitive_island_and_ends_at_its_safe_current():
    far_below = follow_rising_voltage(capacitive_island(1.1), steps=40)
    assert len(far_below) == 40
    assert 1 + far_below[-1][1][1].max() > 0.805

    model = capacitive_island(0.805)
    assert not is_saturated(model, [0.0, 1.0])  # the limit itself is far away
    until_refused = follow_rising_voltage(model, steps=40)
    assert 0.804 < 1 + until_refused[-1][1][1].max() < 0.805

    for enclosure, edge in far_below + until_refused:
        offsets = edge - enclosure.centre[:2, None]
        assert 0.5 < (offsets * np.linalg.solve(enclosure.shape[:2, :2], offsets)).sum(axis=0).max() <= 1


def test_a_step_that_is_linearised_again_keeps_nothing_of_the_failed_try():
    tries = []

    def wrong_at_first(field, point, memory):
        linearisation, limited = interpreted(linearise_limited)(field, point, memory)
        tries.append(point)
        if len(tries) == 1:
            return linearisation._replace(value=2 * linearisation.value), limited._replace(residual=np.nan)
        return linearisation, limited

    retried, elapsed_s = follow_on_the_line(0.7, 1e-3, steps=1, linearise_limited=wrong_at_first)
    direct, direct_s = follow_on_the_line(0.7, 1e-3, steps=1)
    assert len(tries) == 2
    assert elapsed_s == direct_s
    np.testing.assert_allclose(retried.centre, direct.centre, rtol=1e-12)
    np.testing.assert_allclose(retried.shape, direct.shape, rtol=1e-9)


def test_a_step_whose_remainder_is_not_bounded_ends_the_flow():
    assert np.isnan(follow_on_the_line(0.7, 3.0, steps=1)[1])


def test_a_step_that_leaves_the_extent_ends_the_flow():
    assert follow_on_the_line(255.0, 1e-3, steps=1)[1] > 0
    assert np.isnan(follow_on_the_line(257.0, 1e-3, steps=1)[1])


def test_a_step_backwards_in_time_ends_the_flow():
    assert np.isnan(follow_on_the_line(0.7, 1e-3, steps=1, _step_length=lambda *_: -1e-9)[1])


def test_the_majorant_holds_the_terms_of_the_linear_part_and_the_limited_value():
    given = []

    def step_around(problem, states, start, linearisation, value_majorant):
        given.append(value_majorant - problem.rate_majorant - np.abs(linearisation.value))
        return interpreted(flow.step_around)(problem, states, start, linearisation, value_majorant)

    follow_on_the_line(0.7, 1e-3, steps=1, step_around=step_around)
    assert given[0].min() > -1e-12


@pytest.mark.compiles
@pytest.mark.parametrize("kind", LIMITED_KINDS, ids=str)
def test_the_compiled_enclosure_holds_tightly_integrated_states_through_saturation(kind):
    """The states follow the product's rates, which test_limited_rates holds against the equations."""
    rng = np.random.default_rng(2)
    model = random_limited_model(kind, rng)
    n = model.state_count
    field = kernel_field(model)
    problem = flow_problem(field_of(model))
    memory = fresh_memory(field)
    root = (np.eye(n) + 0.3 * rng.normal(size=(n, n))) * 5e-4
    start = saturated_state(model, rng)
    rays = rng.normal(size=(20, n))
    states = start + rays / np.linalg.norm(rays, axis=1, keepdims=True) @ root.T
    enclosure = StateSet(np.pad(start, (0, 1)), np.pad(1.000001 * root @ root.T, (0, 1)), np.zeros(n + 1))

    def rates(_, flat):
        return state_rates(model, flat.reshape(-1, n)).ravel()

    for steps in (1, 5, 30, *[500] * 40):
        enclosure, elapsed_s = follow_limited(field, memory, problem, enclosure, steps)
        assert elapsed_s > 0
        states = solve_ivp(rates, (0, elapsed_s), states.ravel(), "DOP853", rtol=1e-11, atol=1e-12).y[:, -1]
        offsets = states.reshape(-1, n) - enclosure.centre[:n]
        levels = (offsets.T * np.linalg.solve(enclosure.shape[:n, :n], offsets.T)).sum(axis=0)
        assert 0.01 < levels.max() <= 1
        if not is_saturated(model, enclosure.centre[:n]):
            break
    assert not is_saturated(model, enclosure.centre[:n])
