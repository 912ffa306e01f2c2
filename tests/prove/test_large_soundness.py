"""The certificates for large islands, judged from outside."""

from dataclasses import replace
from functools import cache

import mpmath
import numpy as np
import pytest
from scipy.integrate import solve_ivp
from spoilers import SPOILERS
from support import stored_island
from systems import (
    LARGE_KINDS,
    SMALL_KINDS,
    Kind,
    all_converge,
    paper_rates,
    precise,
    random_model,
    rim_states,
    value_and_rate,
)

from screener.certificate.lyapunov import CriticalCertificate, FunnelCertificate
from screener.dynamics.equations import state_rates
from screener.dynamics.model import ANGLE
from screener.learn.critical import learn_critical
from screener.learn.effort import EFFORTS
from screener.learn.ellipsoid import learn_ellipsoids
from screener.learn.funnels import funnels_along
from screener.prove.arithmetic.simd import WIDTH
from screener.prove.boxes import bounds as clearance
from screener.prove.boxes.critical import critical_problem
from screener.prove.builtin import prove
from screener.prove.field import field_of
from screener.prove.funnel.flow import follow
from screener.prove.funnel.proof import flow_of

CRITICAL_KINDS = [
    Kind("faaf", grid=True),
    Kind("afaf", grid=True),
    Kind("faaa", grid=False),
    Kind("fff", grid=False),
    Kind("faf", grid=True, voltage=True),
    Kind("aaa", grid=False, voltage=True),
]


@cache
def with_network(kind):
    """A model whose first microgrid hangs mostly on the last terminal, and a network on that microgrid."""
    rng = np.random.default_rng(5)
    model = random_model(kind, rng)
    admittance = model.admittance.copy()
    admittance[0, 1:-1] /= 20
    admittance[1:-1, 0] /= 20
    admittance[1:-1, -1] *= 3
    admittance[-1, 1:-1] *= 3
    admittance[-1, 0] /= 10  # the last terminal hardly feels it
    heavy = np.append(np.ones(len(kind.controls) - 1), 3.0)
    controls = model.controls._replace(
        m_active=model.controls.m_active * heavy,
        d_active=model.controls.d_active * np.where(model.controls.frequency_droop, 2 * heavy, 1),
    )
    model = replace(model, admittance=admittance, controls=controls, angle_rad=model.angle_rad / 3)
    field, targets = field_of(model), np.outer(np.linspace(0.3, 1.5, 6), np.eye(model.states)[0])
    core = learn_ellipsoids(model, field, targets[:0], 90)[0]
    return model, learn_critical(model, field, core, targets, EFFORTS["quick"], rng)


@pytest.mark.parametrize("kind", CRITICAL_KINDS, ids=str)
def test_rims_of_critical_networks_converge(kind):
    model, certificate = with_network(kind)
    assert prove(model, certificate).proved
    rim = rim_states(certificate, np.random.default_rng(0), 200)
    assert np.abs(rim[:, 0]).max() > 1
    assert all_converge(model, rim)


@pytest.mark.parametrize("kind", CRITICAL_KINDS, ids=str)
def test_the_two_dimensional_bound_holds_for_the_whole_system(kind):
    model, certificate = with_network(kind)
    rng, critical, function = np.random.default_rng(1), certificate.critical, certificate.function
    problem, found = critical_problem(field_of(model), certificate), np.empty((clearance.FINDINGS, WIDTH))
    for size in (0, 0.01, 0.3):
        states = rim_states(certificate, rng, WIDTH) * rng.uniform(0.3, 1, (WIDTH, 1))
        radii = size * rng.random((len(critical), WIDTH))
        centres = np.ascontiguousarray(states[:, critical].T + 0.999 * radii * rng.choice([-1, 1], radii.shape))
        clearance.examine(problem, centres, radii, np.zeros((1, WIDTH)), found, True)
        for lane, state in enumerate(states):
            value, rate = value_and_rate(model, function, state)
            rest = precise(np.where(np.isin(np.arange(model.states), critical), 0.0, state))
            level = rest @ precise(function.quadratic) @ rest
            assert found[clearance.VALUE_LOW, lane] < value - level < found[clearance.VALUE_HIGH, lane]
            assert rate + mpmath.mpf(certificate.rest_decay) * level < found[clearance.RATE_HIGH, lane]


@pytest.mark.parametrize("kind", SMALL_KINDS + LARGE_KINDS, ids=str)
def test_the_enclosure_of_a_flow_holds_simulated_states(kind):
    rng = np.random.default_rng(2)
    model = random_model(kind, rng)
    n, field = model.states, field_of(model)
    root, start = rng.normal(size=(n, n)) * 0.03 / n**0.5, rng.normal(size=n) * np.where(field.is_voltage, 0.1, 0.7)
    rays = rng.normal(size=(40, n))
    states = start + rays / np.linalg.norm(rays, axis=1, keepdims=True) @ root.T
    np.testing.assert_allclose(state_rates(model, states[:1])[0], paper_rates(model, states[0]), atol=1e-12)
    centre, shape, velocity = np.pad(start, (0, 1)), np.pad(1.000001 * root @ root.T, (0, 1)), np.zeros(n + 1)
    for steps in (1, 5, 30, 60):
        elapsed = follow(flow_of(field), centre, shape, velocity, steps)
        assert elapsed > 0
        moved = solve_ivp(
            lambda _, flat: state_rates(model, flat.reshape(-1, n)).ravel(),
            (0, elapsed),
            states.ravel(),
            "DOP853",
            rtol=1e-12,
            atol=1e-13,
        )
        states = moved.y[:, -1].reshape(-1, n)
        levels = ((states - centre[:n]).T * np.linalg.solve(shape[:n, :n], (states - centre[:n]).T)).sum(axis=0)
        assert 0.01 < levels.max() <= 1


@pytest.mark.parametrize("kind", LARGE_KINDS, ids=str)
def test_funnels_converge_and_stop_short_of_a_pole_slip(kind):
    rng = np.random.default_rng(3)
    model = random_model(kind, rng)
    field, layout = field_of(model), model.layout
    core = learn_ellipsoids(model, field, np.empty((0, model.states)), 90)[0]
    swinging = np.flatnonzero((layout.quantity == ANGLE) & model.controls.frequency_droop[layout.owner])[0]
    path = np.outer(np.linspace(0.5, 2 * np.pi, 600), np.eye(model.states)[swinging])
    funnels = funnels_along(field, path, core, 60)
    assert funnels[-1].function.centre[swinging] > 1.5
    assert all_converge(model, np.vstack([rim_states(funnel, rng, 10) for funnel in funnels]))


def stored(table_of, contingency, kind):
    island = stored_island(table_of("six_faulted"), contingency)
    return island.model, [certificate for certificate in island.certificates if isinstance(certificate, kind)][-1]


KINDS = [("fault-far-end", CriticalCertificate), ("fault-busbar", FunnelCertificate)]


@pytest.mark.parametrize(("contingency", "kind"), KINDS)
def test_rims_of_stored_regions_converge(table_of, contingency, kind):
    model, certificate = stored(table_of, contingency, kind)
    assert all_converge(model, rim_states(certificate, np.random.default_rng(4), 300))


@pytest.mark.parametrize("spoiler", SPOILERS)
@pytest.mark.parametrize(("contingency", "kind"), KINDS)
def test_spoiled_certificates_are_refused(table_of, contingency, kind, spoiler):
    model, certificate = stored(table_of, contingency, kind)
    assert prove(model, certificate).proved
    assert not prove(model, SPOILERS[spoiler](certificate)).proved


def test_each_part_of_a_critical_certificate_is_checked(table_of):
    model, good = stored(table_of, *KINDS[0])
    stray = good.function.weights.copy()
    stray[0, 0] = 1e-9
    for bad in (
        replace(good, rest_level=good.d_star / 2),
        replace(good, rest_level=100.0),
        replace(good, rest_decay=100.0),
        replace(good, multipliers=good.multipliers * 100),
        replace(good, critical=good.critical[::-1]),
        replace(good, critical=good.critical[[0, 0]]),
        replace(good, function=replace(good.function, weights=stray)),
        replace(good, upper=good.upper / 2),
        replace(good, core=replace(good.core, d_star=100.0)),
    ):
        assert not prove(model, bad).proved


def test_a_funnel_moved_past_the_critical_time_is_refused(table_of):
    model, good = stored(table_of, *KINDS[1])
    step = 0.1 * good.function.centre
    moved = replace(
        good,
        function=replace(good.function, centre=good.function.centre + step),
        lower=good.lower + step,
        upper=good.upper + step,
    )
    assert not all_converge(model, moved.function.centre[None])
    assert not prove(model, moved).proved
