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
from screener.prove.funnel.proof import flow_problem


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
