"""V and f as terms, straight from the stored numbers. None of the built-in prover's arithmetic is used."""

from collections.abc import Callable, Sequence
from typing import TypeAlias

from screener.arrays import Floats
from screener.certificate.lyapunov import Lyapunov
from screener.dynamics.model import ANGLE, OMEGA, VOLTAGE, Model
from screener.prove.smt.terms import ZERO, Term, dot, total

# For terminals k and j, what stands for ab·sin z and for 1 − ab·cos z in `prove/field.py`'s notation.
Waves: TypeAlias = Callable[[int, int], tuple[Term, Term]]


def quadratic_form(matrix: Floats, x: Sequence[Term]) -> Term:
    """xᵀ matrix x, for a symmetric matrix. Doubling a double is exact."""
    squares = (x[i].under("square") * matrix[i, i] for i in range(len(x)) if not x[i].is_zero)
    return total([*squares, *(x[i] * dot(2 * matrix[i, :i], x[:i]) for i in range(len(x)))])


def _units(function: Lyapunov, x: Sequence[Term]) -> list[Term]:
    return [(dot(row, x) + bias).under("tanh") for row, bias in zip(function.weights, function.bias, strict=True)]


def value(function: Lyapunov, x: Sequence[Term]) -> Term:
    """V, for a function that is centred at the equilibrium."""
    at_rest = dot(function.output, [Term.of(bias).under("tanh") for bias in function.bias])
    return (
        quadratic_form(function.quadratic, x)
        + dot(function.linear, x)
        + dot(function.output, _units(function, x))
        - at_rest
    )


def gradient(function: Lyapunov, x: Sequence[Term]) -> list[Term]:
    """∇V."""
    slopes = [(1.0 - unit.under("square")) * w for unit, w in zip(_units(function, x), function.output, strict=True)]
    return [
        dot(2 * function.quadratic[i], x) + function.linear[i] + dot(function.weights[:, i], slopes)
        for i in range(len(x))
    ]


class Parts:
    """The deviations of each terminal's angle, ω and relative magnitude."""

    def __init__(self, model: Model, x: Sequence[Term]) -> None:
        self.angle, self.omega, self.volts = ([[*x, ZERO][i] for i in row] for row in model.layout.index)
        self.relative = [moved / nominal for moved, nominal in zip(self.volts, model.voltage_pu, strict=True)]

    def product(self, k: int, j: int, term: Term) -> Term:
        """ab times a term."""
        for alpha in (self.relative[k], self.relative[j]):
            term = term if alpha.is_zero else term * (alpha + 1.0)
        return term

    def waves(self, k: int, j: int) -> tuple[Term, Term]:
        """The true ones."""
        z = self.angle[k] - self.angle[j] if k != j else ZERO
        if z.is_zero:
            still = self.relative[k].is_zero and self.relative[j].is_zero
            return ZERO, ZERO if still else 1.0 - self.product(k, j, Term.of(1.0))
        return self.product(k, j, z.under("sin")), 1.0 - self.product(k, j, z.under("cos"))


def rates(model: Model, x: Sequence[Term], waves: Waves | None = None) -> list[Term]:
    """f(x), with the constants of the equilibrium as exact expressions."""
    parts, controls, found = Parts(model, x), model.controls, {}
    reference = parts.omega[model.layout.reference] if model.layout.reference >= 0 else ZERO
    for k in range(len(model.microgrids)):
        p_shortfall, q_shortfall = [], []
        for j, admittance in enumerate(model.admittance[k]):
            turn, scale = (
                Term.of(model.angle_rad[k]) - model.angle_rad[j],
                Term.of(model.voltage_pu[k]) * model.voltage_pu[j],
            )
            sine, cosine = turn.under("sin"), turn.under("cos")
            real = scale * (cosine * admittance.real + sine * admittance.imag)
            imaginary = scale * (sine * admittance.real - cosine * admittance.imag)
            of_sine, of_cosine = (waves or parts.waves)(k, j)
            p_shortfall.append(real * of_cosine + imaginary * of_sine)
            q_shortfall.append(imaginary * of_cosine - real * of_sine)
        if controls.frequency_droop[k]:
            found[ANGLE, k] = parts.omega[k] - reference
            found[OMEGA, k] = (total(p_shortfall) - parts.omega[k] * controls.d_active[k]) / controls.m_active[k]
        else:
            found[ANGLE, k] = (total(p_shortfall) * controls.d_active[k] - parts.angle[k]) / controls.m_active[k]
        found[VOLTAGE, k] = (total(q_shortfall) * controls.d_voltage[k] - parts.volts[k]) / controls.m_voltage[k]
    return [found[pair] for pair in zip(model.layout.quantity.tolist(), model.layout.owner.tolist(), strict=True)]
