"""A Lyapunov function V and an island's rates f as terms for dReal, straight from the stored numbers.

None of the built-in prover's arithmetic is used, so dReal's answer is independent of it. A state x is a sequence of
terms: the deviations of the microgrids' angles, ω and magnitudes from the equilibrium.

For two terminals k and j, let z be the deviation of their angle difference, and let a and b be their magnitudes
relative to the equilibrium. The power of k then depends on the state only through the two *waves* ab·sin z and
1 − ab·cos z.
"""

from collections.abc import Callable, Sequence
from typing import NamedTuple, TypeAlias

from screener.arrays import Floats
from screener.certificate.lyapunov import Lyapunov
from screener.dynamics.model import ANGLE, OMEGA, VOLTAGE, Model
from screener.prove.smt.terms import ZERO, Term, dot, total


class Waves(NamedTuple):
    """The two waves of a pair of terminals, or terms that stand in for them."""

    sine: Term  # ab·sin z
    cosine: Term  # 1 − ab·cos z


WavesOfPair: TypeAlias = Callable[[int, int], Waves]


def quadratic_form(matrix: Floats, x: Sequence[Term]) -> Term:
    """xᵀ matrix x, for a symmetric matrix. Each cross term appears once, doubled; doubling a double is exact."""
    squares = [x[i].squared() * matrix[i, i] for i in range(len(x)) if not x[i].is_zero]
    cross_terms = [x[i] * dot(2 * matrix[i, :i], x[:i]) for i in range(len(x))]
    return total([*squares, *cross_terms])


def _hidden_units(function: Lyapunov, x: Sequence[Term]) -> list[Term]:
    """tanh(W·x + b) of each hidden unit."""
    return [(dot(row, x) + bias).tanh() for row, bias in zip(function.weights, function.bias, strict=True)]


def value(function: Lyapunov, x: Sequence[Term]) -> Term:
    """V(x), for a function that is centred at the equilibrium."""
    polynomial = quadratic_form(function.quadratic, x) + dot(function.linear, x)
    network = dot(function.output, _hidden_units(function, x))
    network_at_rest = dot(function.output, [Term.of(bias).tanh() for bias in function.bias])
    return polynomial + network - network_at_rest


def gradient(function: Lyapunov, x: Sequence[Term]) -> list[Term]:
    """∇V(x), for a function that is centred at the equilibrium."""
    units = zip(_hidden_units(function, x), function.output, strict=True)
    unit_slopes = [(1.0 - unit.squared()) * output for unit, output in units]
    return [
        dot(2 * function.quadratic[i], x) + function.linear[i] + dot(function.weights[:, i], unit_slopes)
        for i in range(len(x))
    ]


class TerminalDeviations:
    """A state, sorted by terminal. A quantity that is not a state, such as a stiff grid's angle, deviates by zero."""

    def __init__(self, model: Model, x: Sequence[Term]) -> None:
        padded = [*x, ZERO]
        index = model.layout.index  # (3, terminals): the positions of δ, ω and E in x, or n for one that is no state
        self.angle = [padded[state] for state in index[ANGLE]]
        self.omega = [padded[state] for state in index[OMEGA]]
        self.voltage = [padded[state] for state in index[VOLTAGE]]
        # a − 1 of each terminal
        self.relative_voltage = [
            change / nominal for change, nominal in zip(self.voltage, model.voltage_pu, strict=True)
        ]

    def times_magnitudes(self, k: int, j: int, term: Term) -> Term:
        """ab times a term, for the terminals k and j."""
        for relative in (self.relative_voltage[k], self.relative_voltage[j]):
            if not relative.is_zero:
                term = term * (relative + 1.0)
        return term

    def waves(self, k: int, j: int) -> Waves:
        """ab·sin z and 1 − ab·cos z, for the terminals k and j."""
        z = ZERO if k == j else self.angle[k] - self.angle[j]
        if not z.is_zero:
            return Waves(self.times_magnitudes(k, j, z.sin()), 1.0 - self.times_magnitudes(k, j, z.cos()))
        if self.relative_voltage[k].is_zero and self.relative_voltage[j].is_zero:
            return Waves(ZERO, ZERO)
        return Waves(ZERO, 1.0 - self.times_magnitudes(k, j, Term.of(1.0)))


def _power_shortfall(model: Model, k: int, waves_of: WavesOfPair) -> tuple[Term, Term]:
    """How far microgrid k's P and Q are below their values at the equilibrium."""
    active = []
    reactive = []
    for j, admittance in enumerate(model.admittance[k]):
        # Terminal j's term in that power at the equilibrium, conj(Y)·E_k·E_j·exp(i(δ_k − δ_j)), as an exact expression.
        angle = Term.of(model.angle_rad[k]) - model.angle_rad[j]
        magnitudes = Term.of(model.voltage_pu[k]) * model.voltage_pu[j]
        real = magnitudes * (angle.cos() * admittance.real + angle.sin() * admittance.imag)
        imaginary = magnitudes * (angle.sin() * admittance.real - angle.cos() * admittance.imag)
        waves = waves_of(k, j)
        active.append(real * waves.cosine + imaginary * waves.sine)
        reactive.append(imaginary * waves.cosine - real * waves.sine)
    return total(active), total(reactive)


def rates(model: Model, x: Sequence[Term], waves_of: WavesOfPair | None = None) -> list[Term]:
    """f(x), by the droop equations of `dynamics.controls`. With `waves_of`, its terms replace the true waves."""
    deviations = TerminalDeviations(model, x)
    if waves_of is None:
        waves_of = deviations.waves
    controls = model.controls
    layout = model.layout
    # The reference is the microgrid from which angles are measured, or -1 if they are absolute.
    reference_omega = deviations.omega[layout.reference] if layout.reference >= 0 else ZERO
    rate_of: dict[tuple[int, int], Term] = {}  # by quantity and microgrid
    for k in range(len(model.microgrids)):
        active, reactive = _power_shortfall(model, k, waves_of)
        if controls.frequency_droop[k]:
            rate_of[ANGLE, k] = deviations.omega[k] - reference_omega
            rate_of[OMEGA, k] = (active - deviations.omega[k] * controls.d_active[k]) / controls.m_active[k]
        else:
            rate_of[ANGLE, k] = (active * controls.d_active[k] - deviations.angle[k]) / controls.m_active[k]
        rate_of[VOLTAGE, k] = (reactive * controls.d_voltage[k] - deviations.voltage[k]) / controls.m_voltage[k]
    # Each state is one quantity of one microgrid. The rates of the quantities that are no states are dropped.
    states = zip(layout.quantity.tolist(), layout.owner.tolist(), strict=True)
    return [rate_of[quantity, owner] for quantity, owner in states]


def rate_of_value(model: Model, function: Lyapunov, x: Sequence[Term], waves_of: WavesOfPair | None = None) -> Term:
    """V̇ = ∇V·f at x."""
    return dot(gradient(function, x), rates(model, x, waves_of))
