"""Solving a MATPOWER case as MATPOWER does, to check the feeder that `case` made of it.

PYPOWER, the port of MATPOWER to Python, builds the admittance matrix from the case's own matrices, finds the bus types
and runs Newton's method. Nothing here uses our reading of the matrices' columns. Values are in the case's own units,
and the constants in `idx_bus`, `idx_brch` and `idx_gen` are PYPOWER's numbers for the columns.
"""

import warnings
from collections.abc import Mapping
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from pypower import idx_brch, idx_bus, idx_gen
from pypower.bustypes import bustypes
from pypower.makeSbus import makeSbus
from pypower.makeYbus import makeYbus
from pypower.newtonpf import newtonpf
from pypower.ppoption import ppoption

from screener.arrays import Complexes, Floats, Ints
from screener.feeders.balanced_check import SolverFailedError, microgrid_injections
from screener.feeders.solver_check import SolverResult
from screener.grid.graph import components
from screener.grid.network import STIFFEST_PU
from screener.grid.operating_point import OperatingPoint

_MAX_ITERATIONS = 20
_TOLERANCE_MVA = 1e-9  # on the power mismatch at any bus
_ROUNDING_ERROR = 1e-14  # times the largest admittance, this is a mismatch that rounding alone can leave
_ENDS = [idx_brch.F_BUS, idx_brch.T_BUS]


class _Case(NamedTuple):
    """The matrices of a case, in which a bus is referred to by its row."""

    numbers: Floats  # (buses,): the number that the file gives each bus
    bus: Floats
    gen: Floats
    branch: Floats

    def only(self, rows: Ints) -> "_Case":
        """Return the case with only these buses, and only the generators and branches that need no other."""
        new_row = np.full(len(self.bus), -1)
        new_row[rows] = np.arange(len(rows))
        bus = self.bus[rows]
        bus[:, idx_bus.BUS_I] = np.arange(len(rows))
        gen = self.gen.copy()
        gen[:, idx_gen.GEN_BUS] = new_row[self.generator_rows]
        branch = self.branch.copy()
        branch[:, _ENDS] = new_row[self.end_rows]
        has_both_ends = (branch[:, _ENDS] >= 0).all(axis=1)
        return _Case(self.numbers[rows], bus, gen[gen[:, idx_gen.GEN_BUS] >= 0], branch[has_both_ends])

    @property
    def generator_rows(self) -> Ints:
        """The row of each generator's bus."""
        return self.gen[:, idx_gen.GEN_BUS].astype(np.int64)

    @property
    def end_rows(self) -> Ints:
        """The rows (branches, 2) of each branch's buses."""
        return self.branch[:, _ENDS].astype(np.int64)


def _case_in_service(fields: Mapping[str, Floats]) -> _Case:
    """Return a copy of the buses, generators and branches that are in service."""
    bus = fields["bus"]
    gen = fields["gen"] if fields["gen"].size > 0 else np.zeros((0, idx_gen.GEN_STATUS + 1))
    branch = fields["branch"] if fields["branch"].size > 0 else np.zeros((0, idx_brch.BR_STATUS + 1))
    gen = gen[gen[:, idx_gen.GEN_STATUS] > 0]
    branch = branch[branch[:, idx_brch.BR_STATUS] != 0]
    branch[:, idx_brch.BR_STATUS] = 1

    numbers = bus[:, idx_bus.BUS_I]
    by_number = np.argsort(numbers)
    gen[:, idx_gen.GEN_BUS] = by_number[np.searchsorted(numbers[by_number], gen[:, idx_gen.GEN_BUS])]
    branch[:, _ENDS] = by_number[np.searchsorted(numbers[by_number], branch[:, _ENDS])]
    return _Case(numbers, bus, gen, branch).only(np.flatnonzero(bus[:, idx_bus.BUS_TYPE] != idx_bus.NONE))


def _grid_rows(case: _Case) -> Ints:
    """Return the rows of the buses that MATPOWER takes as references: none, if no generator holds a voltage."""
    if (case.bus[case.generator_rows, idx_bus.BUS_TYPE] == idx_bus.PQ).all():
        return np.zeros(0, np.int64)
    return np.asarray(bustypes(case.bus, case.gen)[0], np.int64)


def _held_rows(case: _Case) -> Ints:
    """Return the rows of the buses whose voltage magnitude a generator holds."""
    rows = np.unique(case.generator_rows)
    return np.asarray(rows[case.bus[rows, idx_bus.BUS_TYPE] != idx_bus.PQ])


def _start_voltages(case: _Case, guess_pu: Complexes) -> Complexes:
    """Return the voltages `guess_pu` (buses,), but with the generators' set-points where they hold them."""
    setpoints_pu = np.zeros(len(case.bus))
    setpoints_pu[case.generator_rows] = case.gen[:, idx_gen.VG]
    magnitudes_pu = np.where(np.abs(guess_pu) > 0, np.abs(guess_pu), 1.0)
    held_rows = _held_rows(case)
    magnitudes_pu[held_rows] = setpoints_pu[held_rows]
    return np.asarray(magnitudes_pu * np.exp(1j * np.angle(guess_pu)))


def _newton(
    case: _Case, base_mva: float, *, slack_rows: Ints, injected_pu: Complexes, start_pu: Complexes
) -> tuple[Complexes, float]:
    """Return the buses' voltages and the branches' losses in MW. `injected_pu` (buses,) is added to the generation."""
    if len(case.branch) == 0:  # every bus is then a slack
        return start_pu, 0.0
    pv_rows = np.setdiff1d(_held_rows(case), slack_rows)
    pq_rows = np.setdiff1d(np.arange(len(case.bus)), np.union1d(slack_rows, pv_rows))
    admittance, from_admittance, to_admittance = makeYbus(base_mva, case.bus, case.branch)
    voltages_pu = start_pu
    if len(slack_rows) < len(case.bus):
        tolerance_pu = _TOLERANCE_MVA / base_mva + _ROUNDING_ERROR * np.abs(admittance.data).max()
        options = ppoption(VERBOSE=0, PF_TOL=tolerance_pu, PF_MAX_IT=_MAX_ITERATIONS)
        power_pu = makeSbus(base_mva, case.bus, case.gen) + injected_pu
        voltages_pu, has_converged, _ = newtonpf(admittance, power_pu, start_pu, slack_rows, pv_rows, pq_rows, options)
        if not has_converged:
            raise SolverFailedError("Newton's method does not converge")
    from_power_pu = voltages_pu[case.end_rows[:, 0]] * np.conj(from_admittance @ voltages_pu)
    to_power_pu = voltages_pu[case.end_rows[:, 1]] * np.conj(to_admittance @ voltages_pu)
    return voltages_pu, float((from_power_pu + to_power_pu).real.sum()) * base_mva


@dataclass(frozen=True, eq=False)
class MatpowerSolver:
    """A `FormatSolver` for a MATPOWER case."""

    fields: Mapping[str, Floats]  # "baseMVA", "bus", "gen" and "branch", which `tables.read_tables` has accepted
    name: str = "PYPOWER"

    def solve(self, point: OperatingPoint, load_scale: float, *, from_our_voltages: bool) -> SolverResult:
        """Solve the case with the microgrids of `point`, and with its loads multiplied by `load_scale`."""
        network = point.network
        base_mva = self.fields["baseMVA"].item()
        case = _case_in_service(self.fields)
        case.bus[:, [idx_bus.PD, idx_bus.QD]] *= load_scale
        # MATPOWER divides by each impedance, so a switch that has none gets the least that we model.
        is_switch = (case.branch[:, [idx_brch.BR_R, idx_brch.BR_X]] == 0).all(axis=1)
        case.branch[is_switch, idx_brch.BR_X] = base_mva / network.base_mva / STIFFEST_PU

        row_of_bus = {str(int(number)): row for row, number in enumerate(case.numbers)}
        rows_of_our_buses = [row_of_bus[bus] for bus in network.buses]
        grid_rows = _grid_rows(case)
        guess_pu = np.asarray(case.bus[:, idx_bus.VM] * np.exp(1j * np.radians(case.bus[:, idx_bus.VA])), complex)
        if from_our_voltages:
            guess_pu[rows_of_our_buses] = point.voltages_pu[: len(network.buses)]
        guess_pu[grid_rows] = np.exp(1j * np.radians(case.bus[grid_rows, idx_bus.VA]))
        start_pu = _start_voltages(case, guess_pu)

        is_grid = np.isin(np.arange(len(case.bus)), grid_rows)
        is_slack = is_grid.copy()
        injected_pu = np.zeros(len(case.bus), complex)
        for injection in microgrid_injections(point):
            row = row_of_bus[injection.bus]
            injected_pu[row] += injection.power_pu * network.base_mva / base_mva
            if injection.is_slack:
                is_slack[row] = True
                start_pu[row] = injection.bus_voltage_pu

        island = components(len(case.bus), [case.end_rows])
        live_rows = np.flatnonzero(np.isin(island, island[is_slack]))
        live = case.only(live_rows)
        voltages_pu = np.zeros(len(case.bus), complex)
        with warnings.catch_warnings(action="ignore"):  # a diverging iteration overflows
            voltages_pu[live_rows], losses_mw = _newton(
                live,
                base_mva,
                slack_rows=np.flatnonzero(is_slack[live_rows]),
                injected_pu=injected_pu[live_rows],
                start_pu=start_pu[live_rows],
            )

        generation_mw = live.gen[~is_grid[live_rows][live.generator_rows], idx_gen.PG].sum()
        node_voltages_pu = np.full(network.size, np.nan, complex)
        node_voltages_pu[: len(network.buses)] = voltages_pu[rows_of_our_buses]
        return SolverResult(
            solver=self.name,
            voltages_pu=node_voltages_pu,
            load_kw=1e3 * float(live.bus[:, idx_bus.PD].sum() - generation_mw),
            losses_kw=1e3 * losses_mw,
        )
