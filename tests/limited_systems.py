"""Islands with current limits, and the limiter's equations solved in 50 digits. They share no code with the product.

A source E behind its coupling z, at a bus with the voltage V, has I = sat((E − V)/z) and P + jQ = V·conj(I) + z|I|².
"""

from dataclasses import replace
from typing import NamedTuple

import mpmath
import numpy as np
from scipy.optimize import root
from systems import Kind, paper_rates, precise, random_model

from screener.dynamics.controls import Controls, Limiters
from screener.dynamics.model import Model
from screener.prove.field import field_of
from screener.prove.funnel.limited_flow import limited_field

precise_complex = np.vectorize(mpmath.mpc, otypes=[object])
IDEAL = (np.inf, 0)  # the limit and the coupling of a source without a limiter


class LimitedKind(NamedTuple):
    kind: Kind
    ideal: int = 0  # so many microgrids, the first ones, have no limit
    second_grid: bool = False

    def __str__(self):
        return f"{self.kind}-{self.ideal}-ideal" + ("-two-grids" if self.second_grid else "")


LIMITED_KINDS = [
    LimitedKind(Kind("aa", grid=True)),
    LimitedKind(Kind("faf", grid=True), ideal=1, second_grid=True),
    LimitedKind(Kind("fff", grid=False)),
    LimitedKind(Kind("af", grid=True, voltage=True)),
    LimitedKind(Kind("af", grid=False, voltage=True)),
    LimitedKind(Kind("fff", grid=False, voltage=True), ideal=1),
]


def with_limiters(model, *pairs):
    """The model with a (limit, coupling) for each microgrid."""
    limits, couplings = zip(*pairs, strict=True)
    return replace(model, limiters=Limiters(np.array(limits, float), np.array(couplings, complex)))


def one_microgrid(admittance, limit, coupling, angle=0.0, voltage_droop=False):
    """One microgrid with angle droop. Any further terminals are grids at 1 pu."""
    admittance = np.atleast_2d(np.array(admittance, complex))
    one = np.ones(1)
    controls = Controls(np.zeros(1, bool), one, 20 * one, np.array([voltage_droop]), one, 0.1 * one * voltage_droop)
    angles = np.pad([float(angle)], (0, len(admittance) - 1))
    model = Model(("M",), controls, admittance, angles, np.ones(len(admittance)), 0.0, 0.0)
    return with_limiters(model, (limit, coupling))


def on_a_line(limit, coupling=0.5j, angle=0.5, voltage_droop=False):
    """A reactance of 1 pu to the grid, with the coupling in it. The ideal current is 2·sin(δ/2)."""
    return one_microgrid([[-1j, 1j], [1j, -1j]], limit, coupling, angle, voltage_droop)


def currents_at_rest(model):
    count = len(model.microgrids)
    return np.abs(model.admittance[:count] @ (model.voltage_pu * np.exp(1j * model.angle_rad)))


def random_limited_model(limited_kind, rng):
    """A random island whose network has one solution, with limits that a swing of a few tenths of a radian reaches."""
    count = len(limited_kind.kind.controls)
    is_limited = np.arange(count) >= limited_kind.ideal
    while True:
        model = random_model(limited_kind.kind, rng)
        if limited_kind.second_grid:
            admittance = np.pad(model.admittance, (0, 1))
            admittance[np.ix_([1, -1], [1, -1])] += (0.1 - 0.3j) * np.array([[1, -1], [-1, 1]])
            angle, voltage = np.append(model.angle_rad, 0.1), np.append(model.voltage_pu, 1.02)
            model = replace(model, admittance=admittance, angle_rad=angle, voltage_pu=voltage)
        shares = rng.uniform(0.7, 0.9, count) * np.exp(
            1j * rng.normal(0, 0.1, count)
        )  # of the impedance that each sees
        coupling = shares / np.diag(model.admittance)[:count] * is_limited
        limit = np.where(is_limited, 1.2 * currents_at_rest(model) + 0.05, np.inf)
        weighted = (np.abs(coupling)[:, None] * model.admittance[:count, :count] * coupling)[is_limited][:, is_limited]
        if np.linalg.eigvalsh(weighted + weighted.conj().T)[0] > 1e-3:
            return with_limiters(model, *zip(limit, coupling, strict=True))


def kernel_field(model):
    field = field_of(model)
    return limited_field(field, field.limited)


def sat(demand, limit):
    return demand if abs(demand) <= limit else demand * limit / abs(demand)


def source_phasors(model, state):
    """E of each terminal, in 50 digits."""
    moved = dict(zip(model.state_names, precise(state), strict=True))
    names = [*model.microgrids, *[None] * (len(model.admittance) - len(model.microgrids))]
    phasors = []
    for name, angle, voltage in zip(names, precise(model.angle_rad), precise(model.voltage_pu), strict=True):
        magnitude = voltage + moved.get(f"{name}.voltage_pu", 0)
        phasors.append(magnitude * mpmath.expj(angle + moved.get(f"{name}.angle_rad", 0)))
    return np.array(phasors)


def ideal_currents(model, state):
    return precise_complex(model.admittance[: len(model.microgrids)]) @ source_phasors(model, state)


class Solution(NamedTuple):
    """Of each microgrid, in 50 digits."""

    demands: np.ndarray  # (E − V)/z; the current itself for an ideal source
    currents: np.ndarray
    powers: np.ndarray


def solve_network(model, state, first_demands=None):
    """Find the demands at which the limiters' currents are those that the network draws from the voltages V + zI.

    A solution in floats is refined in 50 digits, until Kirchhoff's law holds to 10⁻⁴⁰.
    """
    count = len(model.microgrids)
    limits, couplings = model.limiters
    sources = source_phasors(model, state)

    def mismatch(parts, sources, admittance):
        demands = parts[:count] + 1j * parts[count:]
        currents = np.array([sat(demand, float(limit)) for demand, limit in zip(demands, limits, strict=True)])
        buses = sources[:count] - couplings * demands
        errors = currents - admittance[:count] @ np.concatenate([buses + couplings * currents, sources[count:]])
        powers = [
            v * i.conjugate() + complex(z) * abs(i) ** 2 for v, i, z in zip(buses, currents, couplings, strict=True)
        ]
        parts_of_errors = [error.real for error in errors] + [error.imag for error in errors]
        return np.array(parts_of_errors), Solution(demands, currents, np.array(powers))

    def in_floats(parts):
        return mismatch(parts, sources.astype(complex), model.admittance)[0]

    start = ideal_currents(model, state).astype(complex) if first_demands is None else np.array(first_demands)
    parts = root(in_floats, np.concatenate([start.real, start.imag]), method="lm", tol=1e-14).x
    step = 1e-7 * max(1, np.abs(parts).max())
    slopes = np.column_stack([in_floats(parts + step * unit) - in_floats(parts) for unit in np.eye(2 * count)]) / step
    parts = precise(parts)
    admittance = precise_complex(model.admittance)
    for _ in range(200):
        errors, solution = mismatch(parts, sources, admittance)
        if np.abs(errors).max() < 1e-40:
            return solution
        parts = parts - np.linalg.solve(slopes, errors.astype(float))
    raise AssertionError("the network's solution was not found")


def limited_rates(model, state):
    """f(x) in 50 digits: the paper's rates, with the limited powers in place of the ideal ones."""
    count = len(model.microgrids)
    ideal_powers = source_phasors(model, state)[:count] * np.conj(ideal_currents(model, state))
    lost_powers = ideal_powers - solve_network(model, state).powers
    rates = dict(zip(model.state_names, paper_rates(model, state, exact=True), strict=True))
    controls = model.controls
    for k, (name, lost) in enumerate(zip(model.microgrids, lost_powers, strict=True)):
        if controls.frequency_droop[k]:
            rates[f"{name}.omega_rad_s"] += lost.real / controls.m_active[k]
        else:
            rates[f"{name}.angle_rad"] += lost.real * controls.d_active[k] / controls.m_active[k]
        if controls.voltage_droop[k]:
            rates[f"{name}.voltage_pu"] += lost.imag * controls.d_voltage[k] / controls.m_voltage[k]
    return np.array(list(rates.values()))


def is_saturated(model, state):
    return bool((np.abs(ideal_currents(model, state)) > model.limiters.limit_pu).any())


def saturated_state(model, rng):
    """A random state at which some limiter acts."""
    is_voltage = np.array([name.endswith("voltage_pu") for name in model.state_names])
    while True:
        state = rng.normal(size=model.state_count) * np.where(is_voltage, 0.1, 0.6)
        if is_saturated(model, state):
            return state
