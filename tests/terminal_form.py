"""Current-limited microgrids in the terminal form, written apart from the product. Nothing here imports it.

The feeder is linear, V = V_oc + Z·I at the microgrids' buses. A microgrid with the source E and the coupling z feeds

    I = sat((E − V)/z),    sat(u) = u·min(1, I_max/|u|),    P + jQ = V·conj(I) + z|I|².

The product reduces the network onto the sources, and finds each coupling's growth by Newton's method. Here the buses'
impedance matrix is made from a study's own tables, and the currents are found by Douglas-Rachford splitting.

A *state* (3, m) holds the m microgrids' angles, frequency offsets and magnitudes. Functions take many at once.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.optimize import root

ANGLE, OMEGA, VOLTAGE = range(3)
STEP_S = 0.01  # of the Runge-Kutta method; the fastest swing in the tests takes about thirty of them

_SPLITTING_STEP = 0.5
_MOST_ITERATIONS = 5000
_ARRIVED = 1e-3  # in rad, rad/s and pu
_SLIPPED_RAD = 3 * np.pi


def saturate(current, limit):
    return current / np.maximum(np.abs(current) / limit, 1)


@dataclass(frozen=True)
class TerminalNetwork:
    open_circuit: np.ndarray  # V_oc (m,)
    impedance: np.ndarray  # Z (m, m)
    coupling: np.ndarray  # z (m,); an ideal source may have none
    limit: np.ndarray  # I_max (m,); infinite for an ideal source

    @cached_property
    def admittance(self):
        return np.linalg.inv(self.impedance + np.diag(self.coupling))

    def voltages(self, currents):
        return self.open_circuit + currents @ self.impedance.T

    def powers(self, currents):
        return self.voltages(currents) * currents.conj() + self.coupling * np.abs(currents) ** 2

    def ideal_currents(self, sources):
        return (sources - self.open_circuit) @ self.admittance.T

    def saturates(self, sources):
        """For each row of sources (rows, m), whether a limiter acts."""
        return (np.abs(self.ideal_currents(sources)) > self.limit).any(axis=-1)

    def mismatch(self, sources, currents):
        """The most by which currents (m,) miss the limiter's equation, as a share of the limit or in pu."""
        limited = np.isfinite(self.limit)
        across = sources - self.voltages(currents)
        allowed = saturate(across[limited] / self.coupling[limited], self.limit[limited])
        of_limited = np.abs(currents[limited] - allowed) / self.limit[limited]
        of_ideal = np.abs(across - self.coupling * currents)[~limited]
        return np.concatenate([of_limited, of_ideal]).max()

    @cached_property
    def _splitting(self):
        """With the ideal sources eliminated, the limited ones solve A·(I_ideal − I) ∈ the discs' normal cone at I."""
        limited = np.flatnonzero(np.isfinite(self.limit))
        seen = np.linalg.inv(self.admittance[np.ix_(limited, limited)])
        operator = seen / self.coupling[limited, None]
        resolvent = np.linalg.inv(np.eye(len(limited)) + _SPLITTING_STEP * operator)
        return limited, operator, resolvent, self.admittance[:, limited] @ seen

    def has_one_solution(self):
        """A sufficient condition: the operator is strongly monotone, when its rows are weighted by |z|."""
        limited, operator, _, _ = self._splitting
        weighted = np.abs(self.coupling[limited, None]) * operator
        return np.linalg.eigvalsh(weighted + weighted.conj().T)[0] > 0

    def currents(self, sources, tolerance=1e-12, guess=None):
        """The currents (rows, m) of the sources (rows, m). `guess` carries the iteration from one call to the next."""
        currents = self.ideal_currents(sources)
        rows = np.flatnonzero((np.abs(currents) > self.limit).any(axis=1))
        if not len(rows):
            return currents
        limited, _, resolvent, spread = self._splitting
        limit = self.limit[limited]
        guess = np.zeros_like(currents) if guess is None else guess
        ideal = currents[np.ix_(rows, limited)]
        offset = guess[np.ix_(rows, limited)]
        for _ in range(_MOST_ITERATIONS):
            change = offset @ resolvent.T
            linear = ideal + change
            gap = saturate(linear + change - offset, limit) - linear
            offset = offset + gap
            done = (np.abs(gap) < tolerance * limit).all(axis=1)
            currents[rows[done]] += change[done] @ spread.T
            guess[np.ix_(rows[done], limited)] = offset[done]
            rows, ideal, offset = rows[~done], ideal[~done], offset[~done]
            if not len(rows):
                return currents
        raise ArithmeticError(f"the splitting has not converged for {len(rows)} states")


def sources_at(states):
    return states[..., VOLTAGE, :] * np.exp(1j * states[..., ANGLE, :])


class Feeder:
    """A study's tables `source`, `line`, `load`, `microgrid` and `model` in per unit, with their power flow solved.

    Each microgrid gives `p_pu`, and `voltage_pu` or `q_pu`. There is one source, at 1 pu.
    """

    def __init__(self, tables):
        self.tables = tables
        self.microgrids = tables["microgrid"]
        self.buses = sorted({line[end] for line in tables["line"] for end in ("from", "to")})
        (source,) = tables["source"]
        self.grid = self.buses.index(source["bus"])
        self.at = [self.buses.index(microgrid["bus"]) for microgrid in self.microgrids]
        self.coupling = self.column("coupling_r_pu", 0) + 1j * self.column("coupling_x_pu", 0)
        model = tables.get("model", {})
        percent = self.column("current_limit_percent", model.get("current_limit_percent", np.inf))
        self.limit = percent / 100 * self.column("rating_pu", 1)

        self.swings = np.array([microgrid["control"] == "frequency" for microgrid in self.microgrids])
        self.m_active = np.where(self.swings, self.column("m_f", 1), self.column("m_a", 1))
        self.d_active = np.where(self.swings, self.column("d_f", 0), self.column("d_a", 0))
        self.m_voltage = self.column("m_v", 1)
        self.d_voltage = self.column("d_v", 0) * model.get("voltage_dynamics", False)

        self.demand = np.zeros(len(self.buses), complex)
        for load in tables.get("load", ()):
            self.demand[self.buses.index(load["bus"])] += complex(load["p_pu"], load["q_pu"])
        self.bus_voltages, currents = self._power_flow()
        self.load_admittance = self.demand.conj() / np.abs(self.bus_voltages) ** 2
        self.terminal_power = self.bus_voltages[self.at] * currents.conj()
        sources = self.bus_voltages[self.at] + self.coupling * currents
        self.power_setpoint = sources * currents.conj()
        self.pre_event = np.array([np.angle(sources), np.zeros(len(sources)), np.abs(sources)])

    def column(self, key, default):
        return np.array([microgrid.get(key, default) for microgrid in self.microgrids], float)

    def _line_matrix(self, opened=()):
        matrix = np.zeros((len(self.buses),) * 2, complex)
        for line in self.tables["line"]:
            if line["name"] not in opened:
                ends = [self.buses.index(line["from"]), self.buses.index(line["to"])]
                matrix[np.ix_(ends, ends)] += np.array([[1, -1], [-1, 1]]) / complex(line["r_pu"], line["x_pu"])
        return matrix

    def _power_flow(self):
        """The buses' voltages and the microgrids' currents, with loads of constant power."""
        lines = self._line_matrix()
        holds_voltage = np.array(["voltage_pu" in microgrid for microgrid in self.microgrids])

        def mismatch(unknowns):
            voltages, currents = np.split(unknowns.copy().view(complex), [len(self.buses)])
            balance = lines @ voltages + (self.demand / voltages).conj()
            np.subtract.at(balance, self.at, currents)
            balance[self.grid] = voltages[self.grid] - 1
            sources = voltages[self.at] + self.coupling * currents
            power = sources * currents.conj()
            active = power.real - self.column("p_pu", np.nan)
            magnitude = np.abs(sources) - self.column("voltage_pu", 0)
            reactive = np.where(holds_voltage, magnitude, power.imag - self.column("q_pu", 0))
            return np.concatenate([balance.view(float), active, reactive])

        flat_start = np.concatenate([np.ones(len(self.buses), complex), np.zeros(len(self.at))])
        solution = root(mismatch, flat_start.view(float), tol=1e-13).x
        assert np.abs(mismatch(solution)).max() < 1e-9
        return np.split(solution.view(complex), [len(self.buses)])

    def network(self, fault_bus=None, opened=()):
        """The terminal form, with a bolted fault or with lines opened. A part that has no grid must have a load."""
        matrix = self._line_matrix(opened) + np.diag(self.load_admittance)
        free = [index for index, bus in enumerate(self.buses) if index != self.grid and bus != fault_bus]
        impedance = np.zeros_like(matrix)
        impedance[np.ix_(free, free)] = np.linalg.inv(matrix[np.ix_(free, free)])
        open_circuit = -impedance @ matrix[:, self.grid]
        return TerminalNetwork(open_circuit[self.at], impedance[np.ix_(self.at, self.at)], self.coupling, self.limit)

    def rates(self, network, states, tolerance=1e-12, guess=None):
        """The droop laws at states (rows, 3, m), with the pre-event set-points."""
        shortfall = self.power_setpoint - network.powers(network.currents(sources_at(states), tolerance, guess))
        moved = states - self.pre_event
        angle_droop = (self.d_active * shortfall.real - moved[:, ANGLE]) / self.m_active
        swing = (shortfall.real - self.d_active * states[:, OMEGA]) / self.m_active
        rates = np.empty_like(states)
        rates[:, ANGLE] = np.where(self.swings, states[:, OMEGA], angle_droop)
        rates[:, OMEGA] = np.where(self.swings, swing, 0)
        rates[:, VOLTAGE] = (self.d_voltage * shortfall.imag - moved[:, VOLTAGE]) / self.m_voltage
        return rates

    def after(self, network, states, duration_s, step_s=STEP_S):
        """Where the states (rows, 3, m) are after this long, by the classical Runge-Kutta method."""
        steps = int(np.ceil(duration_s / step_s))
        step_s = duration_s / steps
        guess = np.zeros(states[:, ANGLE].shape, complex)

        def slope(at):
            return self.rates(network, at, 1e-6, guess)

        for _ in range(steps):
            first = slope(states)
            second = slope(states + step_s / 2 * first)
            third = slope(states + step_s / 2 * second)
            fourth = slope(states + step_s * third)
            states = states + step_s / 6 * (first + 2 * second + 2 * third + fourth)
        return states

    def drifts(self, network):
        """Whether all angles can turn together, because there is no grid and no angle droop."""
        return self.swings.all() and not network.open_circuit.any()

    def offsets(self, network, states, reference):
        """The states less a reference state. Where the angles drift, only their differences count."""
        offsets = states - reference
        offsets[..., OMEGA, ~self.swings] = 0
        if self.drifts(network):
            offsets[..., ANGLE, :] -= offsets[..., ANGLE, :1]
        return offsets

    def _free_rates(self, network, around):
        """The rates as a function of the changes from a state in the quantities that vary, and those quantities."""
        free = np.array([np.ones_like(self.swings), self.swings, self.d_voltage > 0])
        free[ANGLE, 0] = not self.drifts(network)

        def rates(changes):
            state = around.copy()
            state[free] += changes
            return self.offsets(network, self.rates(network, state[None])[0], 0)[free]

        return rates, free

    def equilibrium(self, network, settling_s=3):
        """The state of rest that the microgrids head for from their pre-event state."""
        (state,) = self.after(network, self.pre_event[None], settling_s)
        rates, free = self._free_rates(network, state)
        changes = root(rates, np.zeros(free.sum()), tol=1e-12).x
        if not (np.abs(rates(changes)).max() < 1e-7 and np.abs(changes).max() < 0.2):
            raise ArithmeticError("the microgrids do not settle")
        state[free] += changes
        return state

    def eigenvalues(self, network, equilibrium):
        rates, free = self._free_rates(network, equilibrium)
        step = 1e-4
        return np.linalg.eigvals([(rates(move) - rates(-move)) / (2 * step) for move in step * np.eye(free.sum())])

    def returns(self, network, states, equilibrium, horizon_s=40):
        """For each of the states (rows, 3, m), whether it comes to the equilibrium without a pole slip."""
        returned = np.zeros(len(states), bool)
        rows = np.arange(len(states))
        interval_s = 0.25
        for _ in range(round(horizon_s / interval_s)):
            states = self.after(network, states, interval_s)
            offsets = np.abs(self.offsets(network, states, equilibrium))
            arrived = offsets.max(axis=(1, 2)) < _ARRIVED
            returned[rows[arrived]] = True
            under_way = ~arrived & (offsets[:, ANGLE].max(axis=1) < _SLIPPED_RAD)
            rows, states = rows[under_way], states[under_way]
            if not len(rows):
                break
        return returned
