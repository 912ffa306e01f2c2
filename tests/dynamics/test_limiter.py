"""The network's solution with current limiters, on random feeders, against the limiter's equation in terminal form."""

from dataclasses import dataclass

import numpy as np
import pytest
from terminal_form import TerminalNetwork, saturate

from screener.dynamics.controls import Limiters
from screener.dynamics.limiter import effective_voltages, limited_currents

SEEDS = 150


@dataclass(frozen=True)
class Case:
    """One feeder and its sources, in both forms."""

    network: TerminalNetwork
    admittance: np.ndarray  # reduced onto the sources, as the product takes it
    phasors: np.ndarray  # the microgrids' sources, then the grid if there is one

    @property
    def sources(self):
        return self.phasors[: len(self.network.limit)]

    @property
    def limiters(self):
        return Limiters(self.network.limit, np.where(np.isfinite(self.network.limit), self.network.coupling, 0))

    def solve(self, growth=None):
        growth = np.zeros(len(self.sources)) if growth is None else growth
        return limited_currents(self.admittance, self.limiters, self.phasors, growth)


def join(matrix, first, second, impedance):
    matrix[np.ix_([first, second], [first, second])] += np.array([[1, -1], [-1, 1]]) / impedance


def random_case(rng, *, grid, faulted, most_microgrids=8):
    """A tree with a loop or two. Ratings span two decades, couplings have X/R from 1 up, and some share a bus."""
    count = rng.integers(1, most_microgrids + 1)
    buses = rng.integers(2, 2 * count + 2)
    rating = 10 ** rng.uniform(-1.5, 0.5, count)
    coupling = rng.uniform(0.05, 0.3, count) * np.exp(1j * rng.uniform(np.pi / 4, np.pi / 2, count)) / rating
    limit = rng.uniform(1.1, 3, count) * rating
    limit[1:][rng.random(count - 1) < 0.25] = np.inf
    at = rng.integers(0, buses, count)

    # The nodes are the buses, the microgrids' sources, and the grid.
    matrix = np.zeros((buses + count + grid,) * 2, complex)
    line_pu = 10 ** rng.uniform(-2, 0) / rating.sum()
    loops = [rng.choice(buses, 2, replace=False) for _ in range(rng.integers(3))]
    feed = [(0, buses + count)] if grid else []
    for ends in [*((bus, rng.integers(bus)) for bus in range(1, buses)), *loops, *feed]:
        join(matrix, *ends, line_pu * rng.uniform(0.1, 1) * np.exp(1j * rng.uniform(0.3, 1.5)))
    demand = 10 ** rng.uniform(-2, 0.3) * rating.sum() * rng.dirichlet(np.ones(buses))
    shunts = demand * np.exp(-1j * rng.uniform(-0.2, 0.7, buses))
    if faulted:
        shunts[rng.integers(buses)] += rating.sum() * 10 ** rng.uniform(1, 6)
    matrix[range(buses), range(buses)] += shunts

    impedance = np.linalg.inv(matrix[:buses, :buses])
    open_circuit = -impedance @ matrix[:buses, -1] if grid else np.zeros(buses, complex)
    network = TerminalNetwork(open_circuit[at], impedance[np.ix_(at, at)], coupling, limit)

    for index, bus in enumerate(at):
        join(matrix, bus, buses + index, coupling[index])
    through_buses = matrix[buses:, :buses] @ np.linalg.solve(matrix[:buses, :buses], matrix[:buses, buses:])
    sources = rng.uniform(0.8, 1.2, count) * np.exp(1j * rng.normal(0, rng.choice([0.1, 0.5, 3]), count))
    return Case(network, matrix[buses:, buses:] - through_buses, np.append(sources, np.ones(int(grid))))


@pytest.mark.parametrize("faulted", [False, True], ids=["healthy", "faulted"])
@pytest.mark.parametrize("grid", [True, False], ids=["grid", "island"])
def test_currents_and_powers_solve_the_terminal_form(grid, faulted):
    saturated = 0
    partly_saturated = 0
    for seed in range(SEEDS):
        case = random_case(np.random.default_rng(seed), grid=grid, faulted=faulted)
        currents = case.solve()
        assert case.network.mismatch(case.sources, currents) < 1e-7, seed

        effective = effective_voltages(case.admittance, case.limiters, case.phasors)
        powers = (effective * (case.admittance @ effective).conj())[: len(currents)]
        np.testing.assert_allclose(powers, case.network.powers(currents), atol=1e-7, err_msg=f"seed {seed}")

        at_limit = np.isclose(np.abs(currents), case.network.limit)[np.isfinite(case.network.limit)]
        saturated += at_limit.any()
        partly_saturated += at_limit.any() and not at_limit.all()
    assert saturated > SEEDS / 2
    assert partly_saturated > SEEDS / 10


@pytest.mark.parametrize("grid", [True, False], ids=["grid", "island"])
def test_the_only_solution_is_found_from_any_first_guess(grid):
    compared = 0
    for seed in range(SEEDS, SEEDS + 60):
        rng = np.random.default_rng(seed)
        case = random_case(rng, grid=grid, faulted=seed % 2)
        if case.network.has_one_solution():
            expected = case.network.currents(case.sources[None], tolerance=1e-10)[0]
            guess = 10 ** rng.uniform(-2, 2, len(expected)) * np.isfinite(case.network.limit)
            np.testing.assert_allclose(case.solve(), expected, atol=1e-6, err_msg=f"seed {seed}")
            np.testing.assert_allclose(case.solve(guess), expected, atol=1e-6, err_msg=f"seed {seed}")
            compared += 1
    assert compared >= 30


def test_clipping_the_ideal_currents_would_not_pass():
    cases = [random_case(np.random.default_rng(seed), grid=True, faulted=False) for seed in range(SEEDS)]
    misses = 0
    for case in cases:
        clipped = saturate(case.network.ideal_currents(case.sources), case.network.limit)
        misses += case.network.mismatch(case.sources, clipped) > 1e-3
    assert misses > SEEDS / 2


def test_a_fault_at_the_terminal_draws_the_limit_at_the_coupling_s_angle():
    coupling = 0.03 + 0.04j
    limiters = Limiters(np.array([1.5]), np.array([coupling]))
    growth = np.zeros(1)
    currents = limited_currents(np.array([[1 / coupling]]), limiters, np.array([1j]), growth)
    np.testing.assert_allclose(currents, [1.2 + 0.9j])
    np.testing.assert_allclose(1 + growth, [20 / 1.5])


@pytest.mark.parametrize("excess", [-1e-6, -1e-13, 0, 1e-13, 1e-10, 1e-6])
def test_the_currents_are_continuous_at_the_limit(excess):
    for seed in range(20):
        case = random_case(np.random.default_rng(seed), grid=seed % 2, faulted=False)
        ideal = (case.admittance @ case.phasors)[: len(case.sources)]
        limiters = Limiters(np.abs(ideal) / (1 + excess), case.network.coupling)
        currents = limited_currents(case.admittance, limiters, case.phasors, np.zeros(len(ideal)))
        np.testing.assert_allclose(currents, ideal, rtol=1e-3 if excess > 1e-9 else 1e-7, err_msg=f"seed {seed}")


def test_a_source_that_is_not_a_number_gives_currents_that_are_not():
    case = random_case(np.random.default_rng(0), grid=True, faulted=False)
    case.phasors[0] = np.nan
    assert np.isnan(case.solve()).all()
