"""Positive definiteness, proved by a congruence with a matrix near the identity."""

from typing import NamedTuple

import numpy as np
from scipy.linalg import LinAlgError, cholesky, solve_triangular

from screener.arrays import Floats
from screener.prove.arithmetic.interval import Interval
from screener.prove.outcome import Outcome, Result


class Whitening(NamedTuple):
    """Tᵀ M T ⪰ floor·I with floor > 0. So M ≻ 0, and M⁻¹ ⪯ T Tᵀ / floor."""

    transform: Floats
    floor: float


def prove_definite(matrix: Interval) -> Whitening | None:
    """A proof that every symmetric matrix in the ball is positive definite, or None.

    T is the inverse of an approximate Cholesky factor, and nothing is assumed of its accuracy. TᵀMT − I is
    enclosed, and by Gershgorin's theorem its eigenvalues are no larger in size than its largest row sum.
    """
    size = len(matrix.mid)
    try:
        transform = solve_triangular(cholesky(matrix.mid), np.eye(size))
    except (LinAlgError, ValueError):
        return None
    defect = (transform.T @ matrix @ transform - np.eye(size)).magnitude
    floor = float((1.0 - Interval.of(defect) @ np.ones(size)).lower.min())
    return Whitening(transform, floor) if floor > 0 else None


def failure_of(matrix: Interval, what: str) -> Outcome:
    """For a matrix that was not proved definite: refuted if some vᵀMv is surely negative, and else undecided."""
    if np.isfinite(matrix.mid).all():
        vector = np.linalg.eigh(matrix.mid)[1][:, 0]
        if (vector @ (matrix @ vector)).upper < 0:
            return Outcome(Result.REFUTED, f"{what} does not hold")
    return Outcome(Result.UNDECIDED, f"{what} is too near its limit to be proved")
