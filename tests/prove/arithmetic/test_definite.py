"""Proofs of positive definiteness, against eigenvalues in 50 digits."""

import mpmath
import numpy as np
from systems import least_eigenvalue, precise

from screener.prove.arithmetic.definite import prove_definite, why_not_definite
from screener.prove.arithmetic.interval import Interval
from screener.prove.outcome import Result


def test_definiteness_is_never_claimed_wrongly_near_a_zero_eigenvalue():
    rng = np.random.default_rng(4)
    proved = 0
    for _ in range(150):
        basis = np.linalg.qr(rng.normal(size=(5, 5)))[0]
        tiny = rng.choice([-1, 1]) * 10 ** rng.uniform(-17, -11)
        matrix = basis * [1, 2, 3, 4, tiny] @ basis.T
        scale = 2.0 ** rng.integers(-20, 20, 5)
        matrix = (matrix + matrix.T) * np.outer(scale, scale)
        if prove_definite(Interval.of(matrix)):
            proved += 1
            assert least_eigenvalue(precise(matrix)) > 0
    assert proved > 10


def test_definiteness_covers_the_whole_interval():
    """The interval holds I − radius·(a matrix of ones), whose least eigenvalue is 1 − 2·radius."""
    assert 0.0199 < prove_definite(Interval(np.eye(2), np.full((2, 2), 0.49))).least_eigenvalue <= 0.02
    assert prove_definite(Interval(np.eye(2), np.full((2, 2), 0.5))) is None
    assert prove_definite(Interval(np.eye(2), np.diag([0.0, 1.0]))) is None
    assert prove_definite(Interval.of(np.array([[1.0, np.nan], [np.nan, 1.0]]))) is None
    assert prove_definite(Interval(np.eye(2), np.full((2, 2), np.nan))) is None


def test_the_shape_holds_the_ellipsoid_of_the_flattest_matrix_in_the_interval():
    definiteness = prove_definite(Interval(np.array([[4.0]]), np.array([[1.0]])))
    assert 7 / mpmath.mpf(3) <= definiteness.ellipsoid_shape(7.0).upper[0, 0] < 7 / 3 + 1e-12


def test_only_a_surely_negative_direction_refutes():
    assert why_not_definite(Interval.of(np.diag([1.0, -1e-9])), "it").result is Result.REFUTED
    assert why_not_definite(Interval(np.diag([1.0, -1e-9]), 1e-8 * np.eye(2)), "it").result is Result.UNDECIDED
