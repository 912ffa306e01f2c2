"""Compiling the numerical kernels, or loading them from the cache, without charging that time to any contingency.

The kernels come in groups. Workers that start together each compile another group, and load the rest. The kernels for
funnels take longest, and most studies without a fault never call them, so they are left until something needs them.
"""

import time
from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from screener.certificate.lyapunov import BoxCertificate, FunnelCertificate, Lyapunov, SectorCertificate
from screener.dynamics.basin import Basin
from screener.dynamics.controls import Controls, Limiters
from screener.dynamics.equations import many_effective_voltages, state_rates
from screener.dynamics.model import Model
from screener.dynamics.simulation import reaches_equilibrium
from screener.jit import compiling
from screener.prove.funnel.proof import prove_funnel
from screener.prove.prover import Prover

_LOWER = -np.ones(1)
_UPPER = np.ones(1)
_STATE = np.array([0.5])
_CORE = SectorCertificate(Lyapunov.of_quadratic(np.eye(1)), 0.01, _LOWER, _UPPER, multipliers=np.ones(2))
_FUNNEL = FunnelCertificate(Lyapunov.of_quadratic(np.eye(1), centre=_STATE), 1e-3, _LOWER, _UPPER, _CORE)

_seconds_by_group: dict[str, float] = {}  # the core time that this process took to get each group ready


class _Group(NamedTuple):
    """Some kernels, with a function that calls each of them once. Its results do not matter."""

    name: str
    call_kernels: Callable[[], None]


def _smallest_model(*, limited: bool) -> Model:
    """One microgrid with angle droop, joined to a stiff grid by a reactance of 1 pu. It has one state."""
    controls = Controls(
        frequency_droop=np.zeros(1, bool),
        m_active=np.ones(1),
        d_active=np.ones(1),
        voltage_droop=np.zeros(1, bool),
        m_voltage=np.ones(1),
        d_voltage=np.ones(1),
    )
    admittance = np.array([[-1j, 1j], [1j, -1j]])
    model = Model(("a",), controls, admittance, np.zeros(2), np.ones(2), omega_rad_s=0.0, residual=0.0)
    if limited:
        return replace(model, limiters=Limiters(limit_pu=np.array([0.3]), coupling_pu=np.array([0.5j])))
    return model


def _call_box_kernels() -> None:
    candidate = BoxCertificate(_CORE.function, 0.5, _LOWER, _UPPER, _CORE)
    Prover(_smallest_model(limited=False)).prove_highest_level(candidate, budget_boxes=100)


def _call_simulation_kernels(*, limited: bool) -> None:
    model = _smallest_model(limited=limited)
    state_rates(model, _STATE[None])
    many_effective_voltages(model.plant, model.measurement_at(_STATE[None]))
    reaches_equilibrium(model, _STATE)
    if not limited:
        Basin(model, np.eye(1), _LOWER, _UPPER).returns(_STATE[None])


def _call_funnel_kernels(*, limited: bool) -> None:
    prove_funnel(Prover(_smallest_model(limited=limited)).field, _FUNNEL)


_BOXES = _Group("boxes", _call_box_kernels)
_SIMULATION = _Group("simulation", lambda: _call_simulation_kernels(limited=False))
_LIMITED_SIMULATION = _Group("limited-simulation", lambda: _call_simulation_kernels(limited=True))
_FUNNELS = _Group("funnels", lambda: _call_funnel_kernels(limited=False))
_LIMITED_FUNNELS = _Group("limited-funnels", lambda: _call_funnel_kernels(limited=True))


def _get_ready(groups: list[_Group]) -> None:
    """Compile or load these groups: first those on which no other process is at work, and then the rest."""
    for wait in (False, True):
        for group in groups:
            if group.name in _seconds_by_group:
                continue
            started_s = time.process_time()
            with compiling(group.name, wait=wait) as has_turn:
                if has_turn:
                    group.call_kernels()
                    _seconds_by_group[group.name] = time.process_time() - started_s


def warm_up(*, limiters: bool = False, ideal_funnels: bool = False, limited_funnels: bool = False) -> None:
    """Get the kernels ready that every study needs, and on request those for current limits and for funnels."""
    groups = []  # the slowest first
    if limited_funnels:
        groups.append(_LIMITED_FUNNELS)
    if ideal_funnels:
        groups.append(_FUNNELS)
    groups += [_BOXES, _SIMULATION]
    if limiters:
        groups.append(_LIMITED_SIMULATION)
    _get_ready(groups)


def warm_up_funnels(model: Model) -> None:
    """Get the kernels ready that prove this model's funnels."""
    _get_ready([_FUNNELS if model.limiters is None else _LIMITED_FUNNELS])


def working_time_s() -> float:
    """This process's core time so far, less what it has spent on getting kernels ready."""
    return time.process_time() - sum(_seconds_by_group.values())
