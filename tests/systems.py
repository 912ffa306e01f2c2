"""Random stable islands of every kind, and their equations written out again from the paper."""

from dataclasses import dataclass

import mpmath
import numpy as np
from scipy.integrate import solve_ivp

from screener.dynamics.controls import Controls
from screener.dynamics.equations import eigenvalues
from screener.dynamics.model import Model

mpmath.mp.dps = 50


@dataclass(frozen=True)
class Kind:
    controls: str  # a letter for each microgrid: a for angle droop, f for frequency droop
    grid: bool
    voltage: bool = False

    def __str__(self):
        name = self.controls
        if self.grid:
            name += "-grid"
        if self.voltage:
            name += "-voltage"
        return name


SMALL_KINDS = [
    Kind("aaa", grid=True),
    Kind("aaa", grid=False),
    Kind("ff", grid=True),
    Kind("ff", grid=False),
    Kind("af", grid=True),
    Kind("aaf", grid=False),
    Kind("aa", grid=True, voltage=True),
    Kind("aa", grid=False, voltage=True),
    Kind("f", grid=True, voltage=True),
    Kind("af", grid=False, voltage=True),
    Kind("ff", grid=False, voltage=True),
]
LARGE_KINDS = [
    Kind("aaaffff", grid=True),
    Kind("aaaffff", grid=False),
    Kind("fffff", grid=False),
    Kind("aaff", grid=True, voltage=True),
    Kind("ffff", grid=False, voltage=True),
]


def random_model(kind, rng):
    """Lossy lines with phase shifts, so that the matrix is not symmetric, and loads on every bus."""
    count = len(kind.controls)
    terminals = count + kind.grid
    while True:
        series = np.triu(rng.uniform(0.5, 2.5, (terminals,) * 2) / terminals, 1)
        series = series * np.exp(-1j * rng.uniform(0.8, 1.5, series.shape))
        shift = np.exp(1j * rng.normal(0, 0.05, series.shape))
        admittance = np.diag((series + series.T).sum(axis=1) + rng.uniform(0, 0.3, terminals))
        admittance = admittance - series * shift - (series / shift).T
        swings = np.array([letter == "f" for letter in kind.controls])
        controls = Controls(
            swings,
            np.where(swings, rng.uniform(0.1, 0.5, count), rng.uniform(0.8, 1.2, count)),
            np.where(swings, rng.uniform(0.2, 0.6, count), rng.uniform(1, 5, count)),
            np.full(count, kind.voltage),
            rng.uniform(1, 10, count),
            rng.uniform(0.05, 0.3, count),
        )
        omega = rng.normal() if swings.all() and not kind.grid else 0.0
        angle, voltage = rng.normal(0, 0.3, terminals), rng.uniform(0.95, 1.05, terminals)
        model = Model(tuple(f"M{k}" for k in range(count)), controls, admittance, angle, voltage, omega, 0.0)
        if eigenvalues(model)[0].real < -0.02:
            return model


def paper_rates(model, state, exact=False):
    """f(x) from the power-flow sums, in floats or in 50 digits. It shares no code with the product."""
    number, sin, cos = (mpmath.mpf, mpmath.sin, mpmath.cos) if exact else (float, np.sin, np.cos)
    x = dict(zip(model.state_names, map(number, state), strict=True))
    names = [*model.microgrids, *[None] * (len(model.admittance) - len(model.microgrids))]

    def powers(moved):
        angle = [number(a) + moved.get(f"{n}.angle_rad", 0) for n, a in zip(names, model.angle_rad, strict=True)]
        volts = [number(v) + moved.get(f"{n}.voltage_pu", 0) for n, v in zip(names, model.voltage_pu, strict=True)]
        result = []
        for k in range(len(model.microgrids)):
            p = q = 0
            for j, y in enumerate(model.admittance[k]):
                g, b, z = number(y.real), number(y.imag), angle[k] - angle[j]
                p += volts[k] * volts[j] * (g * cos(z) + b * sin(z))
                q += volts[k] * volts[j] * (g * sin(z) - b * cos(z))
            result.append((p, q))
        return result

    reference = next((name for name in model.reference_names if name), "").replace("angle_rad", "omega_rad_s")
    rates, c = {}, model.controls
    for k, (name, (p0, q0), (p, q)) in enumerate(zip(model.microgrids, powers({}), powers(x), strict=True)):
        m, d = number(c.m_active[k]), number(c.d_active[k])
        if c.frequency_droop[k]:
            rates[f"{name}.angle_rad"] = x[f"{name}.omega_rad_s"] - x.get(reference, 0)
            rates[f"{name}.omega_rad_s"] = (p0 - p - d * x[f"{name}.omega_rad_s"]) / m
        else:
            rates[f"{name}.angle_rad"] = (d * (p0 - p) - x[f"{name}.angle_rad"]) / m
        sag = number(c.d_voltage[k]) * (q0 - q) - x.get(f"{name}.voltage_pu", 0)
        rates[f"{name}.voltage_pu"] = sag / number(c.m_voltage[k])
    return [rates[name] for name in model.state_names]


def rim_states(certificate, rng, count):
    """States just inside the region's edge, by bisection along rays from its centre."""
    centre = certificate.function.centre
    reach = np.maximum(centre - certificate.lower, certificate.upper - centre)
    # Some rays move few states, which reaches the far ends of a region that is long in those.
    rays = rng.normal(size=(count, len(reach))) * rng.random((count, len(reach))) ** rng.choice([0, 4, 16], (count, 1))
    rays = 1.01 * reach * rays / np.abs(rays).max(axis=1, keepdims=True)
    shares = np.linspace(0, 1, 200)
    inside = certificate.margin(centre + rays[:, None] * shares[:, None]) > 0
    low = shares[199 - inside[:, ::-1].argmax(axis=1)]
    high = low + shares[1]
    for _ in range(30):
        middle = (low + high) / 2
        holds = certificate.margin(centre + rays * middle[:, None]) > 0
        low, high = np.where(holds, middle, low), np.where(holds, high, middle)
    return centre + rays * low[:, None]


def all_converge(model, states):
    """Simulate the states together, with the product's rates, which test_equations holds against the paper's."""
    from screener.dynamics.equations import state_rates

    def rates(_, flat):
        return state_rates(model, flat.reshape(states.shape)).ravel()

    horizon = 25 / -eigenvalues(model)[0].real
    end = solve_ivp(rates, (0, horizon), states.ravel(), t_eval=[horizon], rtol=1e-7, atol=1e-8).y
    return np.abs(end).max() < 1e-3


precise = np.vectorize(mpmath.mpf, otypes=[object])
tanh = np.vectorize(mpmath.tanh, otypes=[object])


def value_and_gradient(function, state):
    """V and ∇V in 50 digits, for a function that is centred at the equilibrium."""
    x, weights, bias, output = map(precise, (state, function.weights, function.bias, function.output))
    hidden = tanh(weights @ x + bias)
    half = precise(function.quadratic) @ x
    value = (half + function.linear) @ x + output @ (hidden - tanh(bias))
    return value, 2 * half + function.linear + (output * (1 - hidden**2)) @ weights


def value_and_rate(model, function, state):
    """V and V̇ in 50 digits."""
    value, gradient = value_and_gradient(function, state)
    return value, gradient @ np.array(paper_rates(model, precise(state), exact=True))


def least_eigenvalue(matrix):
    """The least eigenvalue of a symmetric array of 50-digit numbers."""
    return min(mpmath.eigsy(mpmath.matrix(matrix.tolist()), eigvals_only=True))


def inverse(matrix):
    """The inverse of an array, in 50 digits."""
    return np.array((mpmath.matrix(matrix.tolist()) ** -1).tolist())
