"""Comparing our own pre-event power flow with that of the feeder format's solver, each time that a feeder is loaded.

A proof about a misread feeder is worthless. So each reader has its format's solver find the same operating point, and
passes the result to `check_against_solver`. A small difference is a warning and a note, and a large one stops the run.
The tolerances are stated in docs/feeders.md.
"""

import logging
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from screener.arrays import Complexes, Floats
from screener.errors import InputError, named_buses
from screener.grid.network import STIFFEST_PU
from screener.grid.operating_point import OperatingPoint

_log = logging.getLogger(__name__)


class _Tolerance(NamedTuple):
    """How far the two power flows may differ."""

    voltage_pu: float  # the distance between the two phasors of any node
    load_share: float  # of the solver's load
    losses_share: float  # of the solver's losses


_WARN_BEYOND = _Tolerance(voltage_pu=2e-4, load_share=1e-3, losses_share=1e-3)
_STOP_BEYOND = _Tolerance(voltage_pu=2e-3, load_share=1e-2, losses_share=1e-2)
# Any power may also be off by this share of the base power, so that a total of almost nothing is not judged by its
# rounding. It is ten times what a switch at the stiffest admittance loses at a current of 1 pu.
_POWER_FLOOR_PU = 1e-6
_LARGEST_SWITCH_CURRENT_PU = 100  # for which the losses in a switch are excused


@dataclass(frozen=True, eq=False)
class SolverResult:
    """An operating point as the format's own solver found it."""

    solver: str  # its name, for messages
    # (nodes,): the voltage of each node of our network, on our bases. It is zero where the solver finds no supply, and
    # NaN only for a node that the solver does not have, such as one behind a source's impedance.
    voltages_pu: Complexes
    load_kw: float  # what the loads draw at their solved voltages, less what the feeder's own generation injects
    losses_kw: float  # in the lines, transformers and other series elements


def _voltage_differences_pu(point: OperatingPoint, result: SolverResult) -> Floats:
    """Return, for each bus, the largest distance between our phasor and the solver's at any of its nodes."""
    network = point.network
    compared = np.flatnonzero(~np.isnan(result.voltages_pu))
    distances_pu = np.abs(point.voltages_pu[compared] - result.voltages_pu[compared])
    # With no voltage to compare, nothing has been shown to agree.
    by_bus = np.full(len(network.buses), 0.0 if len(compared) > 0 else np.inf)
    np.maximum.at(by_bus, network.node_bus[compared], np.nan_to_num(distances_pu, nan=np.inf))
    return by_bus


def _worst_buses(point: OperatingPoint, differences_pu: Floats, beyond_pu: float) -> str:
    """Name the buses whose voltages differ by more than `beyond_pu`, the worst first. At least one is named."""
    count = max(int(np.count_nonzero(differences_pu > beyond_pu)), 1)
    worst_first = np.argsort(-differences_pu, kind="stable")[:count]
    return named_buses([point.network.buses[bus] for bus in worst_first])


def _mismatch(point: OperatingPoint, result: SolverResult, tolerance: _Tolerance) -> str | None:
    """Say how the two power flows differ, or return None if they agree within the tolerance. NaN never agrees."""
    base_kw = point.network.base_mva * 1e3
    # Our switches are not quite ideal, so allow for what one of them loses when it carries the whole load.
    switch_loss_pu = min(abs(result.load_kw) / base_kw, _LARGEST_SWITCH_CURRENT_PU) ** 2 / STIFFEST_PU
    floor_kw = (_POWER_FLOOR_PU + switch_loss_pu) * base_kw
    clauses = []
    totals = [
        ("load", point.drawn_kw, result.load_kw, tolerance.load_share),
        ("losses", point.losses_kw, result.losses_kw, tolerance.losses_share),
    ]
    for name, ours_kw, theirs_kw, share in totals:
        if not abs(ours_kw - theirs_kw) <= share * abs(theirs_kw) + floor_kw:
            clauses.append(f"{name} of {ours_kw:,.3f} kW against its {theirs_kw:,.3f} kW")

    differences_pu = _voltage_differences_pu(point, result)
    if not clauses and differences_pu.max() <= tolerance.voltage_pu:
        return None
    buses = _worst_buses(point, differences_pu, tolerance.voltage_pu)
    clauses.append(f"voltages up to {differences_pu.max():.2g} pu apart, most at {buses}")
    return f"the pre-event power flow differs from {result.solver}'s: {'; '.join(clauses)}"


def check_against_solver(point: OperatingPoint, result: SolverResult) -> list[str]:
    """Refuse an operating point that is far from the solver's. If it is only near, warn and return that as a note."""
    large_mismatch = _mismatch(point, result, _STOP_BEYOND)
    if large_mismatch is not None:
        raise InputError(
            f"{large_mismatch}. The feeder has not been read as {result.solver} reads it, so nothing is screened. "
            "Look for an unusual element at those buses"
        )
    small_mismatch = _mismatch(point, result, _WARN_BEYOND)
    if small_mismatch is None:
        return []
    _log.warning("%s", small_mismatch)
    return [small_mismatch]
