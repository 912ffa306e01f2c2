"""The terminal form and the feeder's matrices, against the limited network's solution in 50 digits."""

from dataclasses import replace
from functools import cache

import mpmath
import numpy as np
import pytest
from limited_systems import LimitedKind, ideal_currents, random_limited_model, saturated_state
from local_systems import (
    certificate_of_pair,
    local_rate,
    random_certificate,
    true_signals,
    weakly_coupled_pair,
)
from scipy.linalg import eigvalsh
from systems import Kind, precise, random_model, value_and_gradient

from screener.dynamics.equations import state_rates
from screener.prove.arithmetic.interval import Interval
from screener.prove.local import feeder
from screener.prove.local.feeder import (
    prove_currents_near_nominal,
    prove_level_inequality,
    prove_rate_inequality,
    rate_inequality_matrix,
    rate_matrix,
    signal_matrix,
)
from screener.prove.local.statement import local_statements
from screener.prove.local.terminal_form import terminal_form_of
from screener.prove.outcome import Result

KINDS = [
    Kind("af", grid=False),
    Kind("ff", grid=False),
    LimitedKind(Kind("aa", grid=True)),
    LimitedKind(Kind("faf", grid=True), ideal=1, second_grid=True),
    LimitedKind(Kind("fff", grid=False)),
]


@cache
def samples(kind):
    """A model, and (x, ψ, φ) at a state below all limits and at two far states, which saturate any limited model."""
    rng = np.random.default_rng(4)
    if isinstance(kind, LimitedKind):
        model = random_limited_model(kind, rng)
        far = [saturated_state(model, rng) for _ in range(2)]
        is_limited = np.isfinite(model.limiters.limit_pu)
    else:
        model = random_model(kind, rng)
        far = list(rng.normal(size=(2, model.state_count)))
        is_limited = np.zeros(len(model.microgrids), bool)
    found = []
    for state in [0.005 * far[0], *far]:
        signals = true_signals(model, state)
        independent = list(precise(state))
        for name, own, has_excess in zip(model.microgrids, signals, is_limited, strict=True):
            if f"{name}.angle_rad" in model.state_names:
                independent += [own[2], own[3]]
            independent.append(own[4])
            if has_excess:
                independent += [own[7], own[8]]
        found.append((state, signals, np.array(independent)))
    assert [signals[:, 7].any() for _, signals, _ in found] == [False, is_limited.any(), is_limited.any()]
    return model, found


def assert_encloses(matrix, vector, true):
    allowed = precise(matrix.radius) @ np.abs(vector)
    assert (np.abs(precise(matrix.midpoint) @ vector - true) <= allowed + 1e-35).all()
    assert allowed.max() < 1e-11


@pytest.mark.parametrize("kind", KINDS, ids=str)
def test_the_signal_matrix_gives_the_true_signals(kind):
    model, found = samples(kind)
    for _, signals, independent in found:
        assert_encloses(signal_matrix(terminal_form_of(model)), independent, signals)


@pytest.mark.parametrize("kind", KINDS, ids=str)
def test_the_power_follows_from_the_extra_current_and_the_excess(kind):
    model, found = samples(kind)
    claims = local_statements(terminal_form_of(model), random_certificate(model, np.random.default_rng(0)))
    for _, signals, _ in found:
        for claim, (angle, _, _, _, power, *currents, _) in zip(claims, signals, strict=True):
            expected = (mpmath.mpc(*currents[:2]) * mpmath.expj(-angle)).real * claim.voltage_pu
            if claim.is_limited:
                expected -= mpmath.hypot(*currents[2:]) * claim.resistance_pu * claim.limit_pu
            assert abs(power - expected) < 1e-35


@pytest.mark.parametrize("kind", KINDS, ids=str)
def test_the_rate_matrix_gives_the_rates_of_the_droop_laws_and_of_the_simulation(kind):
    model, found = samples(kind)
    form = terminal_form_of(model)
    matrix = rate_matrix(form, signal_matrix(form).midpoint)
    for state, signals, independent in found:
        rates = {}
        for name, own, has_omega, m, d in zip(model.microgrids, signals, *model.controls[:3], strict=True):
            angle, omega, _, _, power, *_, frame = own
            rates[f"{name}.angle_rad"] = omega - frame if has_omega else (-power * d - angle) / m
            rates[f"{name}.omega_rad_s"] = (-power - omega * d) / m
        assert_encloses(matrix, independent, np.array([rates[name] for name in model.state_names]))
        simulated = state_rates(model, state[None])[0]
        assert matrix.midpoint @ independent.astype(float) == pytest.approx(simulated, abs=1e-8)


@pytest.mark.parametrize("kind", KINDS, ids=str)
def test_the_local_rates_and_the_matrix_add_up_to_the_rate_of_v(kind):
    """V̇ = Σ G_k − φᵀMφ − σ·xᵀCx, for any numbers in the certificate."""
    model, found = samples(kind)
    form = terminal_form_of(model)
    certificate = random_certificate(model, np.random.default_rng(5))
    claims = local_statements(form, certificate)
    matrix = rate_inequality_matrix(form, certificate).midpoint
    for state, signals, independent in found:
        true = value_and_gradient(certificate.function, precise(state))[1] @ state_rates(model, state[None])[0]
        local_rates = sum(local_rate(claim, own) for claim, own in zip(claims, signals, strict=True))
        of_core = sum(claim.rate_slack for claim in claims) * certificate.core.function(state) / certificate.core.d_star
        assert abs(local_rates - independent @ matrix @ independent - of_core - true) < 1e-8


@pytest.mark.parametrize("part", ["exchange", "quadratic", "slack"])
def test_the_rate_inequalitys_matrix_encloses_each_of_its_parts(part):
    """Each part is alone in the matrix, so that no other's radius can cover for it."""
    model, _ = samples(KINDS[0])
    form = terminal_form_of(model)
    whole = random_certificate(model, np.random.default_rng(5))
    exchange = whole.exchange * (part == "exchange")
    quadratic = whole.function.quadratic * (part == "quadratic")
    slack = np.array([0.1, 0.7]) * (part == "slack")
    function = replace(whole.function, quadratic=quadratic)
    matrix = rate_inequality_matrix(form, replace(whole, function=function, exchange=exchange, rate_slack=slack))

    rows = signal_matrix(form)
    rates = rate_matrix(form, rows.midpoint)
    states = np.eye(*rates.midpoint.shape)
    half_rate = states.T @ precise(quadratic) @ (precise(rates.midpoint) + rates.radius)
    core = states.T @ precise(whole.core.function.quadratic) @ states / whole.core.d_star
    ends = precise(rows.midpoint) + rows.radius
    exchanged = sum(own.T @ traded @ own for own, traded in zip(ends, exchange, strict=True))
    true = exchanged - half_rate - half_rate.T - core * precise(slack).sum()
    assert (np.abs(true - matrix.midpoint) <= matrix.radius).all()


def test_a_signal_whose_midpoint_is_zero_still_counts(monkeypatch):
    form = terminal_form_of(weakly_coupled_pair())
    shape = signal_matrix(form).midpoint.shape
    monkeypatch.setattr(feeder, "signal_matrix", lambda _: Interval(np.zeros(shape), np.ones(shape)))
    certificate = certificate_of_pair()
    certificate = replace(certificate, exchange=np.ones_like(certificate.exchange))
    assert (rate_inequality_matrix(form, certificate).radius >= certificate.exchange.sum()).all()


def test_the_rate_inequality_is_proved_just_as_far_as_it_holds():
    """It holds up to the σ at which M first becomes singular."""
    form = terminal_form_of(weakly_coupled_pair())
    certificate = replace(certificate_of_pair(), rate_slack=np.zeros(2))
    matrix = rate_inequality_matrix(form, certificate).midpoint
    core = np.pad(np.eye(2) / certificate.core.d_star, (0, len(matrix) - 2))
    slack = np.array([0.3, 0.7]) / eigvalsh(core, matrix)[-1]
    assert prove_rate_inequality(form, replace(certificate, rate_slack=slack * (1 - 1e-6))).proved
    assert prove_rate_inequality(form, replace(certificate, rate_slack=slack * (1 + 1e-6))).result is Result.REFUTED


@pytest.mark.parametrize("kind", KINDS, ids=str)
def test_each_level_quadratic_may_reach_the_least_that_the_other_states_leave(kind):
    """With x_k given, the least of xᵀQx is a Schur complement. B − A may reach it, in every direction, and no more."""
    model, _ = samples(kind)
    form = terminal_form_of(model)
    rng = np.random.default_rng(6)
    certificate = random_certificate(model, rng)
    root = rng.normal(size=(model.state_count, model.state_count))
    above_floors = root @ root.T + np.eye(model.state_count)
    quadratic = above_floors.copy()
    room = np.zeros_like(certificate.floor_quadratic)
    for k, name in enumerate(model.microgrids):
        names = [f"{name}.angle_rad", f"{name}.omega_rad_s"]
        local = np.ix_(*[[names.index(state) for state in model.state_names if state in names]] * 2)
        own = np.ix_(*[np.isin(model.state_names, names)] * 2)
        quadratic[own] += certificate.floor_quadratic[k][local]
        room[k][local] = np.linalg.inv(np.linalg.inv(above_floors)[own])
    certificate = replace(certificate, function=replace(certificate.function, quadratic=(quadratic + quadratic.T) / 2))

    def outcome(levels):
        levels = certificate.floor_quadratic + (levels + levels.swapaxes(1, 2)) / 2
        return prove_level_inequality(form, replace(certificate, level_quadratic=levels))

    assert outcome(room * (1 - 1e-6)).proved
    for entry in zip(*np.nonzero(room), strict=True):
        raised = room * (1 - 1e-6)
        raised[entry] += 1e-3
        assert outcome(raised).result is Result.REFUTED


def test_the_floors_must_stay_below_the_quadratic():
    certificate = certificate_of_pair()
    certificate = replace(certificate, floor_quadratic=np.array([0.5 * np.eye(2), 1.001 * np.eye(2)]))
    assert prove_level_inequality(terminal_form_of(weakly_coupled_pair()), certificate).result is Result.REFUTED


@pytest.mark.parametrize("direction", [1, 1j, -0.6 + 0.8j])
@pytest.mark.parametrize("microgrid", [1, 2])
def test_each_limited_current_must_be_within_its_tolerance(microgrid, direction):
    model, _ = samples(KINDS[3])
    certificate = random_certificate(model, np.random.default_rng(0))
    currents = ideal_currents(model, np.zeros(model.state_count)).astype(complex) * np.exp(-1j * model.angle_rad[:3])
    currents[0] = 9.0  # an ideal source's statement holds for every current
    for distance, tolerance in ((0.3 - 1e-9, 0.3), (0.3 + 1e-9, 0.3), (1e200, 0.3), (1e200, 1e199)):
        nominal = currents + distance * direction * (np.arange(3) == microgrid)
        moved = replace(
            certificate,
            nominal_current_pu=np.column_stack([nominal.real, nominal.imag]),
            current_tolerance_pu=np.where(np.arange(3) == microgrid, tolerance, 0.3),
        )
        with np.errstate(all="ignore"):
            assert prove_currents_near_nominal(terminal_form_of(model), moved).proved == (distance < tolerance)


def test_the_terminal_form_keeps_its_numbers_when_the_model_is_changed_in_place():
    model = weakly_coupled_pair()
    form = terminal_form_of(model)
    for array in (model.voltage_pu, *model.limiters):
        array[1] = 7.0
    assert (form.voltage_pu[1], form.limit_pu[1], form.coupling_pu[1]) == (1.0, 0.8, 0.05 + 0.5j)
