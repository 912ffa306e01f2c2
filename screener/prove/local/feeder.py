"""The matrix inequalities that join the microgrids' local statements into a proof about the whole island.

**The rate.** Let φ hold the states x and each microgrid's e, p and w, taken as independent. By `terminal_form`, ẋ and
all the signals ψ_k are linear in φ. Let the core be xᵀCx ≤ 1, and σ the sum of the rate slacks. Suppose that

    Σ ψ_kᵀD_kψ_k − 2xᵀPẋ − σ·xᵀCx > 0   for every φ ≠ 0.

Adding the local inequalities gives V̇ < σ·(1 − xᵀCx) where all of them hold. That is negative outside the core.

**The levels.** Let Q = P − diag A_k be positive definite, and X ⪰ Q⁻¹. Then xᵀQx ≥ x_kᵀ(X_kk)⁻¹x_k for each block X_kk.
If (X_kk)⁻¹ ⪰ B_k − A_k, the floors of the other microgrids give W_k ≤ V + Στ in the whole domain.
"""

import numpy as np

from screener.arrays import Floats
from screener.certificate import signals
from screener.certificate.lyapunov import LocalCertificate
from screener.certificate.signals import ANGLE, LOCAL_STATES, OMEGA, SIGNALS
from screener.prove.arithmetic.definite import prove_definite, why_not_definite
from screener.prove.arithmetic.interval import Interval
from screener.prove.local.terminal_form import TerminalForm
from screener.prove.outcome import Outcome, Result


def _picked_signals(form: TerminalForm) -> Floats:
    """The matrix (m, SIGNALS, length of φ) that picks each signal which is an entry of φ. φ begins with x."""
    count = form.state_count
    has_angle = form.states[:, ANGLE] < count
    is_limited = np.isfinite(form.limit_pu)
    is_independent = np.zeros((len(form.states), SIGNALS), bool)
    is_independent[:, signals.POWER] = True
    is_independent[:, [signals.COSINE, signals.SINE]] = has_angle[:, None]
    is_independent[:, [signals.EXCESS_REAL, signals.EXCESS_IMAGINARY]] = is_limited[:, None]
    microgrid, signal = np.nonzero(is_independent)

    picked = np.zeros((len(form.states), SIGNALS, count + len(signal)))
    picked[microgrid, signal, count + np.arange(len(signal))] = 1.0
    microgrid, signal = np.nonzero(form.states < count)
    picked[microgrid, signal, form.states[microgrid, signal]] = 1.0
    if form.frame_state < count:
        picked[has_angle, signals.FRAME, form.frame_state] = 1.0
    return picked


def signal_matrix(form: TerminalForm) -> Interval:
    """The matrix (m, SIGNALS, length of φ) that gives each microgrid's signals from φ."""
    picked = _picked_signals(form)
    count = len(picked)
    cosine = picked[:, signals.COSINE]
    sine = picked[:, signals.SINE]
    resistance = (Interval.of(form.coupling_pu.real) / form.voltage_pu)[:, None]
    reactance = (Interval.of(form.coupling_pu.imag) / form.voltage_pu)[:, None]
    excess_real = picked[:, signals.EXCESS_REAL]
    excess_imaginary = picked[:, signals.EXCESS_IMAGINARY]
    source_real = cosine - (resistance * excess_real - reactance * excess_imaginary)  # of e − z·w/E
    source_imaginary = sine - (resistance * excess_imaginary + reactance * excess_real)

    term_real = form.term_real[:, :count]  # a stiff grid's phasor does not change
    term_imaginary = form.term_imaginary[:, :count]
    current_real, current_imaginary = (part[:, None] for part in form.equilibrium_currents())
    turned_real = current_real * cosine - current_imaginary * sine  # of I*·e
    turned_imaginary = current_real * sine + current_imaginary * cosine
    extra_real = term_real @ source_real - term_imaginary @ source_imaginary - turned_real
    extra_imaginary = term_real @ source_imaginary + term_imaginary @ source_real - turned_imaginary

    matrix = Interval.of(picked)
    for signal, part in ((signals.EXTRA_REAL, extra_real), (signals.EXTRA_IMAGINARY, extra_imaginary)):
        matrix.midpoint[:, signal] = part.midpoint
        matrix.radius[:, signal] = part.radius
    return matrix


def rate_matrix(form: TerminalForm, signal_rows: Floats) -> Interval:
    """The matrix (n, length of φ) that gives ẋ from φ. `signal_rows` is the midpoint of `signal_matrix`.

    The rates depend only on signals that are entries of φ, whose rows are exact.
    """
    has_omega = form.states[:, OMEGA] < form.state_count
    microgrids = np.arange(len(form.states))
    driven = np.where(has_omega, OMEGA, ANGLE)
    of_damping = Interval.around_rounded(form.damping_per_s)[:, None] * signal_rows[microgrids, driven]
    of_power = Interval.around_rounded(form.gain)[:, None] * signal_rows[:, signals.POWER]
    driven_rates = -(of_damping + of_power)

    rates = Interval.of(np.zeros((form.state_count + 1, signal_rows.shape[2])))  # the row n is cut off below
    rates.midpoint[form.states[has_omega, ANGLE]] = (signal_rows[:, OMEGA] - signal_rows[:, signals.FRAME])[has_omega]
    rates.midpoint[form.states[microgrids, driven]] = driven_rates.midpoint
    rates.radius[form.states[microgrids, driven]] = driven_rates.radius
    return rates[:-1]


def _flattened(matrices: Interval) -> Interval:
    """Stack the microgrids' matrices (m, SIGNALS, columns) on top of each other."""
    columns = matrices.midpoint.shape[2]
    return Interval(matrices.midpoint.reshape(-1, columns), matrices.radius.reshape(-1, columns))


def _padded(matrix: Interval, size: int) -> Interval:
    """A matrix with rows for x, enlarged by zeros to a square one for φ, which begins with x."""
    rows, columns = matrix.midpoint.shape
    zeros = ((0, size - rows), (0, size - columns))
    return Interval(np.pad(matrix.midpoint, zeros), np.pad(matrix.radius, zeros))


def rate_inequality_matrix(form: TerminalForm, certificate: LocalCertificate) -> Interval:
    """The symmetric matrix M for which φᵀMφ is the left side of the inequality under "The rate"."""
    signal_rows = signal_matrix(form)
    all_signals = _flattened(signal_rows)
    is_used = all_signals.midpoint.any(axis=1) | all_signals.radius.any(axis=1)  # the others are exactly zero
    exchanged = all_signals[is_used].T @ _flattened(certificate.exchange @ signal_rows)[is_used]
    size = len(exchanged.midpoint)
    half_rate = _padded(certificate.function.quadratic @ rate_matrix(form, signal_rows.midpoint), size)
    slack = Interval.of(certificate.rate_slack) @ np.ones(len(form.states))
    core = Interval.of(certificate.core.function.quadratic) / certificate.core.d_star
    of_slack = _padded(core * slack, size)
    return exchanged - half_rate - half_rate.T - of_slack


def prove_rate_inequality(form: TerminalForm, certificate: LocalCertificate) -> Outcome:
    """Prove the inequality under "The rate"."""
    matrix = rate_inequality_matrix(form, certificate)
    if prove_definite(matrix) is None:
        return why_not_definite(matrix, "the feeder's matrix inequality")
    return Outcome(Result.PROVED)


def _block_diagonal(form: TerminalForm, blocks: Floats) -> Floats:
    """The matrix (n, n) with each microgrid's block (m, 2, 2) at its own states."""
    matrix = np.zeros((form.state_count + 1, form.state_count + 1))  # the row and column n are cut off below
    matrix[form.states[:, :, None], form.states[:, None, :]] = blocks
    return matrix[:-1, :-1]


def prove_level_inequality(form: TerminalForm, certificate: LocalCertificate) -> Outcome:
    """Prove the inequalities under "The levels". With S = B − A, X⁻¹ ⪰ S follows from X − XSX ≻ 0."""
    floors = _block_diagonal(form, certificate.floor_quadratic)
    above_floors = Interval.of(certificate.function.quadratic) - floors  # Q
    definiteness = prove_definite(above_floors)
    if definiteness is None:
        return why_not_definite(above_floors, "the positivity of the quadratic above the floors")
    in_blocks = _block_diagonal(form, np.ones((len(form.states), LOCAL_STATES, LOCAL_STATES)))
    shape = definiteness.ellipsoid_shape(1.0) * in_blocks  # the blocks X_kk
    claimed = Interval.of(_block_diagonal(form, certificate.level_quadratic)) - floors  # S
    matrix = shape - shape @ claimed @ shape
    if prove_definite(matrix) is None:
        return why_not_definite(matrix, "the bound of each microgrid's level by V")
    return Outcome(Result.PROVED)


def prove_currents_near_nominal(form: TerminalForm, certificate: LocalCertificate) -> Outcome:
    """Prove that each limited microgrid's equilibrium current is one of those that its local statement covers."""
    real, imaginary = form.equilibrium_currents()
    real_offset = real - certificate.nominal_current_pu[:, 0]
    imaginary_offset = imaginary - certificate.nominal_current_pu[:, 1]
    tolerance = Interval.of(certificate.current_tolerance_pu)
    to_spare = tolerance * tolerance - real_offset * real_offset - imaginary_offset * imaginary_offset
    for name, limit_pu, least in zip(form.names, form.limit_pu, to_spare.lower, strict=True):
        if np.isfinite(limit_pu) and not least >= 0:
            return Outcome(Result.UNDECIDED, f"the current of {name} is not within its tolerance of the nominal one")
    return Outcome(Result.PROVED)
