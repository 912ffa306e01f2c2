"""Vector fields and functions written down by hand, in which one term of a bound is all that counts."""

from typing import NamedTuple

import mpmath
import numpy as np
from systems import precise

from screener.certificate.lyapunov import Lyapunov, SectorCertificate
from screener.prove.arithmetic.interval import Interval
from screener.prove.field import VectorField


class Coupling(NamedTuple):
    """sine·(ab sin z) + cosine·(1 − ab cos z) in the rate of one state. None stands for no state."""

    row: int
    sine: float = 0.0
    cosine: float = 0.0
    angles: tuple = (0, None)
    voltages: tuple = (None, None)


def small_field(linear, *couplings, nominal=None, radius=0.0):
    """f(x) = linear·x + the couplings. `nominal` maps each state that is a magnitude to its value at rest."""
    linear = np.atleast_2d(np.array(linear, float))
    n = len(linear)
    nominal = nominal or {}

    def states(pairs):
        return np.array([n if state is None else state for pair in pairs for state in pair], int).reshape(-1, 2)

    def gains(values):
        midpoint = np.array(values, float).reshape(-1, 1)
        return Interval(midpoint, radius * np.abs(midpoint))

    return VectorField(
        linear=Interval(linear, radius * np.abs(linear)),
        angle_states=states(coupling.angles for coupling in couplings),
        voltage_states=states(coupling.voltages for coupling in couplings),
        rate_rows=np.array([coupling.row for coupling in couplings], int).reshape(-1, 1),
        sine_gain=gains([coupling.sine for coupling in couplings]),
        cosine_gain=gains([coupling.cosine for coupling in couplings]),
        nominal=np.array([nominal.get(state, 1.0) for state in range(n + 1)]),
        is_voltage=np.isin(np.arange(n), list(nominal)),
        is_omega=np.zeros(n, bool),
        terminals=n + 1,
        relative_angle_rad=np.zeros(n),
    )


def exact_rates(field, state):
    """f(x) with the field's midpoints, in 50 digits."""
    x = np.append(precise(state), 0)
    rates = np.append(precise(field.linear.midpoint) @ x[:-1], 0)
    for index, ((k, j), voltages) in enumerate(zip(field.angle_states, field.voltage_states, strict=True)):
        ab = (1 + x[voltages] / field.nominal[voltages]).prod()
        z = x[k] - x[j]
        terms = precise(field.sine_gain.midpoint[index]) * (ab * mpmath.sin(z))
        terms += precise(field.cosine_gain.midpoint[index]) * (1 - ab * mpmath.cos(z))
        np.add.at(rates, field.rate_rows[index], terms)
    return rates[:-1]


def network(states, quadratic=None, linear=None, units=()):
    """V = xᵀ quadratic x + linear·x, plus output·[tanh(weights·x + bias) − tanh bias] for each such triple."""
    return Lyapunov.of_network(
        quadratic=np.zeros((states, states)) if quadratic is None else np.atleast_2d(np.array(quadratic, float)),
        linear=np.zeros(states) if linear is None else np.array(linear, float),
        weights=np.array([weights for _, weights, _ in units], float).reshape(-1, states),
        bias=np.array([bias for _, _, bias in units], float),
        output=np.array([output for output, _, _ in units], float),
    )


def random_network(n, rng):
    """A V of n states with three hidden units, all of whose weights are normal."""
    return Lyapunov.of_network(*(rng.normal(size=shape) for shape in ((n, n), n, (3, n), 3, 3)))


def ellipsoid(matrix, level, multipliers=()):
    """The certificate of xᵀ matrix x < level, in a domain that just holds it."""
    matrix = np.atleast_2d(np.array(matrix, float))
    extent = 1.001 * np.sqrt(level * np.abs(np.diag(np.linalg.inv(matrix))))
    return SectorCertificate(Lyapunov.of_quadratic(matrix), level, -extent, extent, np.array(multipliers, float))
