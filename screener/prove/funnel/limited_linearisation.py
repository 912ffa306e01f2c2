"""The vector field of an island with current limiters, linearised at one point m.

`limited.network` gives the network's equation I + Aw = YE, with the demanded current u, its excess w over the limit,
and I = u − w. The power of a microgrid is Ẽ·conj(I), with the effective voltage Ẽ = E − zw.

Each microgrid's quantities are written as pairs of real numbers in a frame of its own, in which its demand at m is
about (r, 0). Away from m, write

    u = (r, 0) + d,    w = (ŵ, 0) + Dd + e,    E = exp(iδ at m)·(magnitude at m + α + iβ).

The diagonal matrix D holds the limiter's slopes along the demand and across it, and e is what those slopes leave out.
The *inputs* y (4m,) are all the pairs (α, β), followed by all the pairs e. The network's equation is linear in d and y,
and d = Uy solves it. So the changes of I and Ẽ are linear in y too, and so is that of the power, apart from the product
of those two changes. `limited_remainder` bounds all that is left out.

The computed r, ŵ, D and U are exact by definition, since any values would do: `misfit` and `residual` say how far they
are from solving the equation. Only D must lie between 0 and 1, and ŵ between 0 and r. So is each frame's direction. But
a frame must have the length 1, or it would scale the limit and the power, and its computed length is 1 only within a
few roundings. That error, and the one in exp(iδ), count as rounding in the terms that they multiply.

Every vector and matrix of states has a spare index n, for a state that does not exist, and is zero there.
"""

from typing import NamedTuple

import numpy as np

from screener.arrays import Complexes, Floats, Ints
from screener.dynamics.controls import Limiters
from screener.dynamics.elimination import solve_in_place
from screener.dynamics.limiter import limited_currents
from screener.jit import compiled, inlined
from screener.prove.arithmetic.elementary import sin_cos
from screener.prove.arithmetic.simd import WIDTH, read_row, write_row
from screener.prove.funnel.linearisation import Linearisation

# The rows of `LimitedLinearisation.responses` come in three blocks of 2m, for the changes of u, I and Ẽ.
DEMAND, CURRENT, VOLTAGE = range(3)

_LEAST_DEMAND_PU = 2.0**-100  # below this a demand has no direction, and its frame is not turned


class LimitedField(NamedTuple):
    """The field ẋ = Lx − gains·(power − set-point) of m microgrids among T terminals, as the kernels take it."""

    linear: Floats  # (n, n): L
    admittance: Complexes  # (T, T): Y
    limiters: Limiters
    angle_rad: Floats  # (T,): at the equilibrium
    voltage_pu: Floats  # (T,): at the equilibrium
    angle_states: Ints  # (T,): the position of each terminal's angle among the states, or n
    voltage_states: Ints  # (T,): likewise for its magnitude
    driven_states: Ints  # (2, T): the state whose rate each terminal's P and Q enter, or n
    gains: Floats  # (2, T): with which they enter it
    setpoint_pu: Floats  # (2, m): P and Q at the equilibrium
    setpoint_error_pu: Floats  # (2, m): how far those may be from their exact values
    admittance_sum: float  # at least Σ_j |Y_kj| for every microgrid k
    largest_coupling_pu: float  # at least every |z|
    sensitivity: float  # at least ‖Δw‖/‖ΔI⁰‖ between any two exact solutions of the network
    # True if the network is proved to have one solution only where the ideal currents are below `limiters.limit_pu`.
    # A tube must then stay there. So w is zero in every solution that counts, and so is `sensitivity`.
    must_stay_below_limits: bool = False


class LimiterMemory(NamedTuple):
    """What one step passes to the next about each microgrid (m,). It only steers, and is changed in place."""

    growth: Floats  # the factor less 1 by which its limiter enlarged its coupling
    reach: Floats  # how far its demand moved along its own direction


class OperatingState(NamedTuple):
    """The sources and the limiters at the point m."""

    magnitudes: Floats  # (T,): of the sources
    source_frames: Complexes  # (T,): exp(iδ)
    frames: Complexes  # (m,): the directions of the demands
    demand: Floats  # (m,): r
    excess: Floats  # (m,): ŵ
    slopes: Floats  # (2m,): the diagonal of D


class LimitedLinearisation(NamedTuple):
    """How the network responds to the inputs y near the point m."""

    state: OperatingState
    responses: Floats  # (6m, 4m): the changes of u, I and Ẽ are these rows times y; the first block is U
    responses_by_state: Floats  # (6m, n + 1): the same, times the part of y that is linear in x − m
    power_responses: Floats  # (2m, 4m): likewise for the linear part of each microgrid's P and Q
    # At d = Uy, each real row of the network's equation is off by at most residual + misfit·max |y|, rounding apart.
    residual: float
    misfit: float


@inlined
def _unit_phasors(angles_rad: Floats) -> Complexes:
    """exp(iδ) for each angle, from the prover's own polynomials, which take WIDTH angles at a time."""
    rows = len(angles_rad) // WIDTH + 1
    angles = np.zeros((rows, WIDTH))
    sines = np.empty((rows, WIDTH))
    cosines = np.empty((rows, WIDTH))
    for k in range(len(angles_rad)):
        angles[k // WIDTH, k % WIDTH] = angles_rad[k]
    for row in range(rows):
        sine, cosine = sin_cos(read_row(angles, row))
        write_row(sines, row, sine)
        write_row(cosines, row, cosine)
    phasors = np.empty(len(angles_rad), np.complex128)
    for k in range(len(angles_rad)):
        phasors[k] = complex(cosines[k // WIDTH, k % WIDTH], sines[k // WIDTH, k % WIDTH])
    return phasors


@inlined
def operating_state(field: LimitedField, point: Floats, memory: LimiterMemory) -> OperatingState:
    """Solve the network at the point, in floating point, and choose the frames and the limiters' slopes."""
    magnitudes = field.voltage_pu + point[field.voltage_states]
    source_frames = _unit_phasors(field.angle_rad + point[field.angle_states])
    currents = limited_currents(field.admittance, field.limiters, magnitudes * source_frames, memory.growth)
    count = len(currents)
    frames = np.ones(count, np.complex128)
    demand = np.empty(count)
    excess = np.zeros(count)
    slopes = np.zeros(2 * count)
    for k in range(count):
        demanded = currents[k] * (1 + memory.growth[k])
        demand[k] = np.sqrt(demanded.real**2 + demanded.imag**2)
        if demand[k] > _LEAST_DEMAND_PU:
            frames[k] = complex(demanded.real / demand[k], demanded.imag / demand[k])
        over_limit = demand[k] - field.limiters.limit_pu[k]
        if over_limit > 0:
            excess[k] = over_limit
            slopes[2 * k + 1] = over_limit / demand[k]
        # Along the demand the slope jumps from 0 to 1 at the limit. Near it, the chord over the last reach fits best.
        if over_limit >= memory.reach[k]:
            slopes[2 * k] = 1.0
        elif over_limit > -memory.reach[k]:
            slopes[2 * k] = 0.5 + 0.5 * over_limit / memory.reach[k]
    return OperatingState(magnitudes, source_frames, frames, demand, excess, slopes)


@inlined
def _put_factor(matrix: Floats, row: int, column: int, factor: complex) -> None:
    """Write the 2 by 2 block at (row, column) that multiplies a pair of real numbers by a complex factor."""
    matrix[row, column] = factor.real
    matrix[row, column + 1] = -factor.imag
    matrix[row + 1, column] = factor.imag
    matrix[row + 1, column + 1] = factor.real


@inlined
def network_equation(field: LimitedField, state: OperatingState) -> tuple[Floats, float]:
    """The equation u = YE + (1 − A)w in the frames. Returns N (2m, 4m) and the largest real residual at y = d = 0.

    N's first 2m columns multiply the pairs (α, β), and its last 2m, which are called B, the change of w.
    """
    count = len(state.demand)
    inputs = np.empty((2 * count, 4 * count))
    residuals = np.empty(2 * count)
    for k in range(count):
        residual = complex(state.demand[k], 0.0)
        for j in range(len(state.magnitudes)):
            into_frame = np.conj(state.frames[k]) * field.admittance[k, j]
            from_source = into_frame * state.source_frames[j]
            residual -= from_source * state.magnitudes[j]
            if j < count:
                from_excess = -into_frame * field.limiters.coupling_pu[j] * state.frames[j]
                if j == k:
                    from_excess += 1
                residual -= from_excess * state.excess[j]
                _put_factor(inputs, 2 * k, 2 * j, from_source)
                _put_factor(inputs, 2 * k, 2 * (count + j), from_excess)
        residuals[2 * k] = abs(residual.real)
        residuals[2 * k + 1] = abs(residual.imag)
    return inputs, residuals.max()


@inlined
def demand_responses(inputs: Floats, slopes: Floats) -> tuple[Floats, float]:
    """Solve (1 − BD)U = N. Returns U (2m, 4m) and the largest absolute row sum of what is left of that equation."""
    size = len(slopes)
    feedback = np.empty((size, size))  # 1 − BD
    system = np.empty((size, 3 * size))
    for row in range(size):
        for column in range(size):
            feedback[row, column] = -inputs[row, size + column] * slopes[column]
        feedback[row, row] += 1
        for column in range(size):
            system[row, column] = feedback[row, column]
        for column in range(2 * size):
            system[row, size + column] = inputs[row, column]
    solve_in_place(system)
    solution = system[:, size:].copy()
    return solution, largest_row_sum(feedback @ solution - inputs)


@inlined
def largest_row_sum(matrix: Floats) -> float:
    """The largest sum of the sizes of a row's entries. It is NaN if any entry is."""
    sums = np.zeros(len(matrix))
    for row in range(len(matrix)):
        for column in range(matrix.shape[1]):
            sums[row] += abs(matrix[row, column])
    return float(sums.max())


@inlined
def _effective_voltage(field: LimitedField, state: OperatingState, k: int) -> tuple[complex, complex]:
    """The factor that turns microgrid k's pair (α, β) into its own frame, and its Ẽ in that frame at the point."""
    turn = np.conj(state.frames[k]) * state.source_frames[k]
    return turn, turn * state.magnitudes[k] - field.limiters.coupling_pu[k] * state.excess[k]


@inlined
def all_responses(field: LimitedField, state: OperatingState, solution: Floats) -> tuple[Floats, Floats]:
    """From U, the rows (6m, 4m) for the changes of u, I and Ẽ, and those (2m, 4m) for the linear part of the power."""
    size = len(solution)
    responses = np.zeros((3 * size, 2 * size))
    power = np.empty((size, 2 * size))
    for k in range(size // 2):
        row = 2 * k
        turn, voltage = _effective_voltage(field, state, k)
        current = state.demand[k] - state.excess[k]
        for column in range(2 * size):
            demand_change = complex(solution[row, column], solution[row + 1, column])
            excess_change = complex(state.slopes[row] * demand_change.real, state.slopes[row + 1] * demand_change.imag)
            source_change = 0j
            own_part = 1 + 0j if column % 2 == 0 else 1j  # the first of a pair of inputs is real
            if column // 2 == k:
                source_change = turn * own_part
            elif (column - size) // 2 == k:
                excess_change += own_part
            current_change = demand_change - excess_change
            voltage_change = source_change - field.limiters.coupling_pu[k] * excess_change
            power_change = voltage_change * current + voltage * np.conj(current_change)
            responses[DEMAND * size + row, column] = demand_change.real
            responses[DEMAND * size + row + 1, column] = demand_change.imag
            responses[CURRENT * size + row, column] = current_change.real
            responses[CURRENT * size + row + 1, column] = current_change.imag
            responses[VOLTAGE * size + row, column] = voltage_change.real
            responses[VOLTAGE * size + row + 1, column] = voltage_change.imag
            power[row, column] = power_change.real
            power[row + 1, column] = power_change.imag
    return responses, power


@inlined
def _by_state(field: LimitedField, state: OperatingState, rows: Floats) -> Floats:
    """Rows that multiply y, as rows that multiply x − m. To first order α is a magnitude's change, and β is E·Δδ."""
    n = len(field.linear)
    by_state = np.zeros((len(rows), n + 1))
    for row in range(len(rows)):
        for k in range(len(state.demand)):
            by_state[row, field.voltage_states[k]] = rows[row, 2 * k]
            by_state[row, field.angle_states[k]] = rows[row, 2 * k + 1] * state.magnitudes[k]
        by_state[row, n] = 0.0
    return by_state


@compiled
def linearise_limited(
    field: LimitedField, point: Floats, memory: LimiterMemory
) -> tuple[Linearisation, LimitedLinearisation]:
    """The field's value and Jacobian at the point, with the network's responses from which they follow."""
    state = operating_state(field, point, memory)
    inputs, residual = network_equation(field, state)
    solution, misfit = demand_responses(inputs, state.slopes)
    responses, power_responses = all_responses(field, state, solution)
    power_by_state = _by_state(field, state, power_responses)

    n = len(field.linear)
    value = np.zeros(n + 1)
    jacobian = np.zeros((n + 1, n + 1))
    for i in range(n):
        for k in range(n):
            jacobian[i, k] = field.linear[i, k]
            value[i] += field.linear[i, k] * point[k]
    for k in range(len(state.demand)):
        power = _effective_voltage(field, state, k)[1] * (state.demand[k] - state.excess[k])
        for part, part_of_power in enumerate((power.real, power.imag)):  # P, and then Q
            i = field.driven_states[part, k]
            if i < n:
                value[i] -= field.gains[part, k] * (part_of_power - field.setpoint_pu[part, k])
                for column in range(n):
                    jacobian[i, column] -= field.gains[part, k] * power_by_state[2 * k + part, column]
    limited = LimitedLinearisation(
        state, responses, _by_state(field, state, responses), power_responses, residual, misfit
    )
    return Linearisation(point, value, jacobian, waves=np.empty((0, 0))), limited
