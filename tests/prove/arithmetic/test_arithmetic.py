"""The prover's arithmetic, against exact fractions and 50-digit values."""

import operator
from fractions import Fraction

import mpmath
import numpy as np
import pytest

from screener.prove.arithmetic.definite import prove_definite
from screener.prove.arithmetic.elementary import enclose
from screener.prove.arithmetic.interval import Interval
from screener.prove.ellipsoid.channels import COSINE_REACH, SINE_REACH, greatest_cosine_slope, least_sine_slope

mpmath.mp.dps = 50
exact = np.vectorize(Fraction, otypes=[object])


def random_ball(rng, shape, thin):
    mid = rng.normal(size=shape) * 10.0 ** rng.integers(-8, 8, shape)
    ball = Interval(mid, np.abs(mid) * rng.random(shape) * (not thin))
    return ball, exact(mid) + exact(ball.rad) * rng.choice([-1, 1], shape)


def holds(ball, values):
    return ((exact(ball.lower) <= values) & (values <= exact(ball.upper))).all() and (
        abs(values - exact(ball.mid)) <= exact(ball.rad)
    ).all()


@pytest.mark.parametrize("thin", [True, False])
@pytest.mark.parametrize("operation", [operator.add, operator.sub, operator.mul, operator.matmul])
def test_ball_operations(operation, thin):
    rng = np.random.default_rng(1)
    for _ in range(20):
        (a, a_exact), (b, b_exact) = random_ball(rng, (6, 6), thin), random_ball(rng, (6, 6), thin)
        assert holds(operation(a, b), operation(a_exact, b_exact))
        assert holds(operation(b.mid, a), operation(exact(b.mid), a_exact))


@pytest.mark.parametrize("thin", [True, False])
def test_ball_division_and_scatter(thin):
    rng = np.random.default_rng(2)
    ball, values = random_ball(rng, 300, thin)
    divisor = rng.normal(size=300)
    assert holds(ball / divisor, values / exact(divisor))
    rows, columns, total = rng.integers(4, size=300), rng.integers(4, size=300), exact(np.zeros((4, 4)))
    np.add.at(total, (rows, columns), values)
    assert holds(ball.scatter(rows, columns, 3), total[:3, :3])


def test_elementary_functions():
    rng = np.random.default_rng(3)
    seams = np.concatenate([np.arange(-40, 41) * np.pi / 2, np.arange(-130, 131) * np.log(2) / 4, [0, 20, 1e-300]])
    arguments = np.concatenate(
        [seams, rng.uniform(-25, 25, 2000), rng.normal(size=1000) * 10 ** rng.uniform(-9, 5, 1000)]
    )
    for ball, function in zip(enclose(Interval.of(arguments)), (mpmath.sin, mpmath.cos, mpmath.tanh), strict=True):
        errors = [abs(function(mpmath.mpf(z)) - mpmath.mpf(mid)) for z, mid in zip(arguments, ball.mid, strict=True)]
        assert (np.array(errors, float) <= ball.rad).all()
        assert ball.rad[np.abs(arguments) < 25].max() < 1e-13


def test_arguments_beyond_the_polynomials_are_not_enclosed():
    with np.errstate(all="ignore"):
        for ball in enclose(Interval.of(np.array([1e18, np.inf, np.nan]))):
            assert not np.isfinite(ball.rad).any()


@pytest.mark.parametrize("reach", [1e-6, 0.3, 1.0, 2.3, 2.34, 3.1, 4.4, 4.5, 12.0])
def test_slope_bounds(reach):
    least = least_sine_slope(Interval.of(np.minimum([reach], SINE_REACH))).lower[0]
    greatest = greatest_cosine_slope(Interval.of(np.minimum([reach], COSINE_REACH))).upper[0]
    extremes = [z for z in (2.331122370414423, 4.493409457909064) if z < reach]
    points = [mpmath.mpf(z) for z in (*np.linspace(0, reach, 400)[1:], *extremes)]
    assert 0 <= min(mpmath.sin(z) / z for z in points) - least < 0.02
    assert 0 <= greatest - max((1 - mpmath.cos(z)) / z for z in points) < 1e-3


def test_definiteness_is_never_claimed_wrongly():
    rng, proved = np.random.default_rng(4), 0
    for _ in range(150):
        basis = np.linalg.qr(rng.normal(size=(5, 5)))[0]
        matrix = basis * [1, 2, 3, 4, rng.choice([-1, 1]) * 10 ** rng.uniform(-17, -11)] @ basis.T
        scale = 2.0 ** rng.integers(-20, 20, 5)
        matrix = (matrix + matrix.T) * np.outer(scale, scale)
        if prove_definite(Interval.of(matrix)):
            proved += 1
            assert mpmath.eigsy(mpmath.matrix(matrix.tolist()), eigvals_only=True)[0] > 0
    assert proved > 10


def test_definiteness_covers_the_whole_ball():
    assert prove_definite(Interval(np.eye(2), np.full((2, 2), 0.4)))
    assert not prove_definite(Interval(np.eye(2), np.full((2, 2), 0.5)))
    assert not prove_definite(Interval.of(np.array([[1.0, np.nan], [np.nan, 1.0]])))
