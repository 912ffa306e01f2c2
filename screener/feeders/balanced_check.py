"""Having the solver of a balanced feeder's format find the operating point that we found, and comparing the two.

`BalancedFeeder.solve` calls `solver_notes`. The solver works from the file's own tables, and knows nothing of droop
control. So it is told what each microgrid injects at our operating point. In an island with no grid, one microgrid is
its slack instead. Every other voltage, the load and the losses are the solver's own.
"""

import logging
from typing import NamedTuple, Protocol

import numpy as np

from screener.feeders.solver_check import SolverResult, check_against_solver
from screener.grid.operating_point import OperatingPoint

_SAME_SOLUTION_PU = 1e-5  # voltages this close are the same solution of the power-flow equations

_log = logging.getLogger(__name__)


class SolverFailedError(Exception):
    """The format's solver found no operating point. The message says why."""


class FormatSolver(Protocol):
    """The power flow of a feeder's own format, on the network as its file gives it."""

    @property
    def name(self) -> str:
        """The solver's name, for messages."""

    def solve(self, point: OperatingPoint, load_scale: float, *, from_our_voltages: bool) -> SolverResult:
        """Solve with the microgrids of `point`, or raise `SolverFailedError`.

        Newton's method starts where the solver would start it, unless it is to start `from_our_voltages`.
        """


class MicrogridInjection(NamedTuple):
    """What a microgrid does at an operating point, in per unit on the study's base."""

    bus: str
    bus_voltage_pu: complex
    power_pu: complex  # the P + jQ that enters the bus, after the coupling impedance
    source_voltage_pu: complex  # behind the coupling impedance
    coupling_pu: complex
    is_slack: bool  # True for the first microgrid of an island with no grid


def microgrid_injections(point: OperatingPoint) -> list[MicrogridInjection]:
    """Return what each microgrid injects."""
    terminals = point.network.terminals
    slack_terminals = set()
    for group in point.wiring.intact.groups:
        if not any(terminals[index].is_grid for index in group.terminals):
            slack_terminals.add(group.terminals[0])

    injections = []
    for terminal, microgrid in enumerate(point.microgrids):
        source_voltage_pu = point.flow.phasors[terminal]
        bus_voltage_pu = point.voltages_pu[point.network.buses.index(microgrid.bus)]
        injection = MicrogridInjection(
            bus=microgrid.bus,
            bus_voltage_pu=bus_voltage_pu,
            power_pu=point.power_pu[terminal] * bus_voltage_pu / source_voltage_pu,  # the current is the same
            source_voltage_pu=source_voltage_pu,
            coupling_pu=microgrid.coupling_pu,
            is_slack=terminal in slack_terminals,
        )
        injections.append(injection)
    return injections


def _distance_pu(point: OperatingPoint, result: SolverResult) -> float:
    """Return the largest distance between our voltage and the solver's at a node that both have."""
    return float(np.nanmax(np.abs(point.voltages_pu[:-1] - result.voltages_pu), initial=0.0))


def solver_notes(solver: FormatSolver, point: OperatingPoint, load_scale: float) -> list[str]:
    """Compare the operating point with the solver's, and return any notes. A large mismatch is an `InputError`.

    Newton's method can miss a solution, or find another. Then it gets a second start, at our voltages, which it leaves
    unless they solve its own equations.
    """
    results = []
    failure = ""
    for from_our_voltages in (False, True):
        try:
            result = solver.solve(point, load_scale, from_our_voltages=from_our_voltages)
        except SolverFailedError as error:
            failure = str(error)
            continue
        results.append(result)
        if _distance_pu(point, result) < _SAME_SOLUTION_PU:
            break
    if results:
        return check_against_solver(point, min(results, key=lambda result: _distance_pu(point, result)))
    note = f"the pre-event power flow is NOT checked against {solver.name}, which cannot solve this feeder: {failure}"
    _log.warning("%s", note)
    return [note]
