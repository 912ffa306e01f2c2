"""Problems for branch and bound, and the kernels' Taylor models of them beside the exact values."""

import mpmath
import numpy as np
from interpreted import SIMD, converted, exactly
from small_fields import exact_rates
from systems import precise, value_and_gradient

from screener.prove.boxes.bounds import FINDINGS, examine, taylor_models
from screener.prove.boxes.problem import MAX_COUPLINGS, Claim, problem_of
from screener.prove.boxes.storage import MATRIX, ROW, Box, FieldExpansion, Polynomial


def box_problem(field, function, extent=5.0, **settings):
    """The problem on the domain ±extent. Unless the settings give one, its core holds no state."""
    bounds = np.full(field.state_count, extent)
    claim = Claim(function, -bounds, bounds, np.eye(field.state_count), core_level=0.0)
    return problem_of(field, claim._replace(**settings))


def storage():
    """What `taylor_models` needs besides the problem and the box."""
    array = SIMD["simd_array"]
    field = FieldExpansion(*map(array, (ROW, MATRIX, ROW, ROW, MAX_COUPLINGS, MAX_COUPLINGS)))
    return field, Polynomial(array(ROW), array(MATRIX)), Polynomial(array(ROW), array(MATRIX)), array(ROW)


def exact_box(centre, radius):
    return Box(list(precise([*centre, 0])), list(precise([*radius, 0])))


def exact_taylor_models(problem, function, centre, radius):
    """The kernels' models of V and of the rate, computed in 50 digits and with no allowance for rounding."""
    problem = converted(problem._replace(value_allowance=0.0, rate_allowance=0.0))
    constant = -sum(output * mpmath.tanh(bias) for output, bias in zip(function.output, function.bias, strict=True))
    problem = problem._replace(function=problem.function._replace(constant=constant))
    return exactly(taylor_models)(problem, exact_box(centre, radius), *storage())


def polynomial_at(model, t):
    """A Taylor model's polynomial at the point t of the unit box."""
    total = model.at_centre
    for i in range(len(t)):
        total += model.polynomial.slope[i] * t[i]
        for k in range(i + 1):
            total += model.polynomial.curvature[i * ROW + k] * t[i] * t[k]
    return total


def exact_value_and_rate(field, function, state, schur_factor=None):
    value, gradient = value_and_gradient(function, state)
    rate = gradient @ exact_rates(field, state)
    if schur_factor is not None:
        first, second = np.append(state, 0)[field.angle_states[0]]
        psi = np.array([*gradient, *state, mpmath.sin(first - second), 1 - mpmath.cos(first - second)])
        rate += ((schur_factor @ psi) ** 2).sum()
    return value, rate


def exact_findings(problem, centre, radius, on_face=False):
    """The findings of `examine` for one box, computed in 50 digits."""
    findings = np.empty((FINDINGS, 1), object)
    columns = (precise(centre)[:, None], precise(radius)[:, None], np.array([[float(on_face)]]))
    exactly(examine)(converted(problem), *columns, findings, True)
    return findings[:, 0]
