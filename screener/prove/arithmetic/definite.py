"""The proof that a symmetric matrix M is positive definite (M ≻ 0), with all rounding bounded.

If TᵀMT is positive definite for any square T, so is M. With T the inverse of an approximate Cholesky factor of M,
TᵀMT is near the identity, where definiteness is easy to see. Nothing is assumed of T's accuracy.
"""

from typing import NamedTuple

import numpy as np
from scipy.linalg import LinAlgError, cholesky, solve_triangular

from screener.arrays import Floats
from screener.prove.arithmetic.interval import Interval
from screener.prove.outcome import Outcome, Result


class Definiteness(NamedTuple):
    """The proved fact that no eigenvalue of TᵀMT is below a positive number. It follows that M ≻ 0."""

    transform: Floats  # T
    least_eigenvalue: float  # that positive lower bound

    def ellipsoid_shape(self, level: float) -> Interval:
        """An enclosure of a matrix X ⪰ level·M⁻¹, namely level·TTᵀ / least_eigenvalue.

        A ⪰ B means that vᵀAv ≥ vᵀBv for every v. On the ellipsoid xᵀMx ≤ level, every linear function of the state then
        has (c·x)² ≤ cᵀXc.
        """
        return (Interval.of(self.transform) @ self.transform.T) * level / self.least_eigenvalue


def prove_definite(matrix: Interval) -> Definiteness | None:
    """Prove that every symmetric matrix in the interval is positive definite. None if that cannot be done.

    TᵀMT − I is enclosed. By Gershgorin's theorem, its eigenvalues are no larger in size than its largest absolute
    row sum.
    """
    size = len(matrix.midpoint)
    try:
        transform = solve_triangular(cholesky(matrix.midpoint), np.eye(size))
    except (LinAlgError, ValueError):
        return None
    # An interval's `magnitude` bounds each entry's absolute value from above.
    from_identity = (transform.T @ matrix @ transform - np.eye(size)).magnitude
    row_sums = Interval.of(from_identity) @ np.ones(size)
    least_eigenvalue = float((1.0 - row_sums).lower.min())
    if least_eigenvalue > 0:
        return Definiteness(transform, least_eigenvalue)
    return None


def why_not_definite(matrix: Interval, condition: str) -> Outcome:
    """The outcome for a matrix that `prove_definite` has failed on. `condition` names its definiteness for the user.

    It is refuted if vᵀMv is surely negative for the eigenvector v of the least eigenvalue, and else undecided.
    """
    if np.isfinite(matrix.midpoint).all():
        _, eigenvectors = np.linalg.eigh(matrix.midpoint)
        vector = eigenvectors[:, 0]
        if (vector @ (matrix @ vector)).upper < 0:
            return Outcome(Result.REFUTED, f"{condition} does not hold")
    return Outcome(Result.UNDECIDED, f"{condition} is too near its limit to be proved")
