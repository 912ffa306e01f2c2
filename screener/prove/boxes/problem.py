"""What branch and bound is asked to show, and the same in the plain arrays that its compiled kernels take.

The *domain* is a box of states. For a level d, the claim is that V exceeds the `floor` on the whole domain, and that
each point of it

- has V > d, or
- is off the domain's boundary and has a negative *rate*, or
- lies in the core ellipsoid and has a rate below `core_rate`.

For a network on all of an island's states, the rate is V̇, and there is no floor and no limit in the core. `proof`
says why that gives convergence. `elimination` uses the other settings for a network on one microgrid, and `tolerant`
adds a disturbance.
"""

from typing import NamedTuple

import numpy as np

from screener.arrays import Floats
from screener.certificate.lyapunov import Lyapunov
from screener.prove.arithmetic.elementary import LARGEST_ARGUMENT, enclose_functions
from screener.prove.arithmetic.interval import Interval
from screener.prove.boxes.rounding import box_padding, core_allowance, largest_argument, rounding_allowances
from screener.prove.field import VectorField
from screener.prove.midpoints import FieldMidpoints, fit_for_kernels, midpoints_of
from screener.prove.outcome import Outcome, Result

# The kernels keep their arrays on the call stack, with room for so many states and couplings.
MAX_STATES = 8
MAX_COUPLINGS = 128
_MAX_UNITS = 2**16

TICKS = 2**30  # a box's corners lie on a grid of so many steps across the domain

_PADDINGS_BEYOND_DOMAIN = 4  # a padded box, rounding included, ends less than this far outside the domain

_TOO_LARGE = Outcome(Result.UNDECIDED, "it has too many states, or numbers too large, for branch and bound")


class Claim(NamedTuple):
    """The module's claim about one function V, apart from its level. V is centred at the equilibrium."""

    function: Lyapunov
    lower: Floats  # the domain
    upper: Floats
    core_matrix: Floats  # the core is xᵀ core_matrix x < core_level
    core_level: float
    core_rate: float = np.inf  # the default sets no limit
    floor: float = -np.inf  # likewise
    # A matrix R, at most (2n + 2, 2n + 2), that makes the rate V̇ + |Rψ|², with ψ = (∇V, x, sin z, 1 − cos z), where
    # z is the angle difference of the field's first coupling.
    schur_factor: Floats | None = None
    disturbance: Floats | None = None  # a vector Δ ≥ 0 (n,) that adds Σ Δᵢ·|∂V/∂xᵢ| to the rate


class FunctionArrays(NamedTuple):
    """V(x) = xᵀ quadratic x + linear·x + output·tanh(weights x + bias) + constant."""

    quadratic: Floats
    linear: Floats
    weights: Floats
    bias: Floats
    output: Floats
    constant: float  # −output·tanh(bias), rounded


class BoxProblem(NamedTuple):
    """A `Claim` on one vector field, ready for the kernels."""

    function: FunctionArrays
    field: FieldMidpoints
    core_matrix: Floats
    core_level: float  # the claim's, less an allowance for rounding
    core_rate: float
    floor: float
    schur_factor: Floats  # with no rows if the claim has none
    disturbance: Floats  # empty if the claim has none
    # Tick t of a state is at lower + t·step. Each box is widened by the padding, which covers rounding in that.
    lower: Floats
    step: Floats
    padding: Floats
    # Bounds of the kernels' rounding errors in V and in the rate, which the kernels enlarge for a wide box.
    value_allowance: float
    rate_allowance: float


def problem_of(field: VectorField, claim: Claim) -> BoxProblem | Outcome:
    """Prepare a claim for the kernels. It is undecided if it does not fit their arrays, or might overflow in them."""
    function = claim.function
    midpoints = midpoints_of(field)
    schur_factor = np.zeros((0, 2 * field.state_count + 2)) if claim.schur_factor is None else claim.schur_factor
    disturbance = np.zeros(0) if claim.disturbance is None else claim.disturbance
    domain_extent = np.maximum(-claim.lower, claim.upper)
    padding = box_padding(domain_extent)
    extent = domain_extent + _PADDINGS_BEYOND_DOMAIN * padding

    inputs = (function.quadratic, function.linear, function.weights, function.output, claim.core_matrix, schur_factor)
    arguments_fit = largest_argument(function, extent) < LARGEST_ARGUMENT / 2
    numbers_fit = fit_for_kernels(midpoints, *inputs, disturbance) and arguments_fit
    sizes_fit = (
        field.state_count <= MAX_STATES and len(field.angle_states) <= MAX_COUPLINGS and function.units <= _MAX_UNITS
    )
    if not (numbers_fit and sizes_fit and len(schur_factor) <= 2 * field.state_count + 2):
        return _TOO_LARGE

    constant = -(enclose_functions(Interval.of(function.bias)).tanh @ function.output)
    allowances = rounding_allowances(field, function, schur_factor, extent, claim.disturbance)
    if not allowances.rate < np.inf:  # the field's coefficients could not be enclosed
        return _TOO_LARGE
    return BoxProblem(
        function=FunctionArrays(
            quadratic=np.ascontiguousarray(function.quadratic),
            linear=np.ascontiguousarray(function.linear),
            weights=np.ascontiguousarray(function.weights),
            bias=np.ascontiguousarray(function.bias),
            output=np.ascontiguousarray(function.output),
            constant=float(constant.midpoint),
        ),
        field=midpoints,
        core_matrix=np.ascontiguousarray(claim.core_matrix),
        core_level=float(claim.core_level - core_allowance(claim.core_matrix, claim.core_level, extent)),
        core_rate=float(claim.core_rate),
        floor=float(claim.floor),
        schur_factor=np.ascontiguousarray(schur_factor),
        disturbance=np.ascontiguousarray(disturbance),
        lower=np.ascontiguousarray(claim.lower),
        step=(claim.upper - claim.lower) / TICKS,
        padding=padding,
        value_allowance=allowances.value + 2 * float(constant.radius),
        rate_allowance=allowances.rate,
    )
