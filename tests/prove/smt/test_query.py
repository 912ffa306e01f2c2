"""A query as dReal reads it: every digit is there, and its slack covers what dReal rounds."""

import re
from fractions import Fraction

import numpy as np
import pytest

from screener.errors import InstallationError
from screener.prove.smt.query import Query, unknowns
from screener.prove.smt.solver import Solver, Status
from screener.prove.smt.terms import Term, decimal, folding_bound, interpret, smtlib

(X,) = unknowns(1)


def numbers_in(line):
    return [
        -Fraction(digits) if minus else Fraction(digits) for minus, digits in re.findall(r"(\(- )?(\d+\.\d+)", line)
    ]


def test_every_digit_is_written():
    for number in (0.1, 1e-30, 1e22, 2 / 3, 5e-324):
        assert Fraction(decimal(number)) == Fraction(number)
        assert decimal(-number) == f"(- {decimal(number)})"
        assert "e" not in decimal(number).lower()


def test_a_term_is_written_as_it_was_built():
    term = (1.0 - X.sin() * 2.0 + X.cos().squared()) / 4.0 - X.tanh()
    assert smtlib(term) == "(- (/ (+ (- 1.0 (* (sin x0) 2.0)) (^ (cos x0) 2)) 4.0) (tanh x0))"


ROUNDED = Term.of(1e8) + 0.1 - 1e8  # about 0.1, with an error of 6·10⁻⁹


@pytest.mark.parametrize(
    "term",
    [ROUNDED, ROUNDED * X, X * ROUNDED, (ROUNDED * 1e3).squared(), ROUNDED / 1e-3, X + ROUNDED, Term.of(0.1) * X * 0.3],
)
def test_the_folding_error_covers_what_double_precision_does(term):
    error = abs(Fraction(interpret(term, {"x0": 1e3})) - interpret(term, {"x0": Fraction(1e3)}, number=Fraction))
    assert 0 < error <= folding_bound(term, {"x0": 1e3}).error


@pytest.mark.parametrize("position", ["first factor", "second factor", "dividend", "summand", "argument"])
def test_an_error_is_carried_through_each_operation(position):
    """sin forgets the size of its argument but not its error, so only carrying that error can cover it."""
    inexact = ROUNDED.sin()
    term = {
        "first factor": inexact * X,
        "second factor": X * inexact,
        "dividend": inexact / 1e-3,
        "summand": (X + inexact) * 1e3,
        "argument": inexact.tanh() * 1e3,
    }[position]
    assert folding_bound(term, {"x0": 1e3}).error > 1e3 * 5e-9


def test_digits_beyond_dreals_last_place_are_covered():
    assert folding_bound(Term.of(9e-31) * 1e29, {}).error >= 0.09


def test_the_script_relaxes_each_term_by_its_folding_error_and_widens_tiny_bounds():
    query = Query("q", (X * ROUNDED,), np.array([-1e3]), np.array([1e-40]))
    lower, upper, condition = (line for line in query.smtlib().splitlines() if line.startswith("(assert"))
    assert lower == "(assert (>= x0 (- 1000.0)))"
    assert upper.startswith("(assert (<= x0 ")
    assert numbers_in(upper)[0] > 1e-30
    assert condition.startswith(f"(assert (>= {smtlib(X * ROUNDED)} ")
    assert numbers_in(condition)[-1] <= -folding_bound(X * ROUNDED, {"x0": 1e3}).error


def test_a_tiny_lower_bound_is_moved_down():
    script = Query("q", (X,), np.array([-1e-40]), np.ones(1)).smtlib()
    lower = next(line for line in script.splitlines() if line.startswith("(assert"))
    assert numbers_in(lower)[0] < -1e-30


@pytest.mark.parametrize("term", [X * 1e31, X / 1e-31])
def test_a_number_that_dreal_cannot_read_is_never_sent(term):
    answer = Solver("never started").solve(Query("q", (term,), np.zeros(1), np.ones(1)), 1e-3, 1.0)
    assert answer.status is Status.FAILED
    assert "too large or too small" in answer.detail


@pytest.mark.parametrize(
    ("script", "status"),
    [
        ("echo unsat", Status.UNSAT),
        ("echo delta-sat", Status.DELTA_SAT),
        ("kill -SEGV $$", Status.FAILED),
        ("echo unknown", Status.FAILED),
        ("echo unsat; exit 1", Status.FAILED),
        ("echo unsat; echo sat", Status.FAILED),
        ("echo unsat; echo Error >&2", Status.FAILED),
    ],
)
def test_only_a_clean_unsat_proves_anything(tmp_path, script, status):
    executable = tmp_path / "solver"
    executable.write_text(f"#!/bin/sh\n{script}\n")
    executable.chmod(0o755)
    assert Solver(str(executable)).solve(Query("q", (X,), np.zeros(1), np.ones(1)), 1e-3, 60.0).status is status


@pytest.mark.parametrize(
    ("content", "mode", "cause"),
    [
        (None, 0, "No such file"),
        ("#!/bin/sh\necho unsat", 0o644, "Permission denied"),
        ("for another processor", 0o755, "Exec format error"),
        ("#!/bin/sh\necho 'error while loading shared libraries: libibex.so' >&2; exit 127", 0o755, "libibex.so"),
        ('#!/bin/sh\necho "libc.so.6: version \\`GLIBC_2.38\' not found" >&2; exit 1', 0o755, "GLIBC_2.38"),
        ("#!/bin/sh\necho 'ImportError: libClp.so.1' >&2; exit 1", 0o755, "libClp"),
        ("#!/bin/sh\nkill -ILL $$", 0o755, "status -4"),
    ],
)
def test_a_solver_that_cannot_start_gives_no_answer(tmp_path, content, mode, cause):
    executable = tmp_path / "solver"
    if content is not None:
        executable.write_text(content)
        executable.chmod(mode)
    with pytest.raises(InstallationError, match=f"cannot be started as {executable}: .*{cause}"):
        Solver(str(executable)).solve(Query("q", (X,), np.zeros(1), np.ones(1)), 1e-3, 60.0)


def test_no_answer_in_time_is_a_time_out(tmp_path):
    executable = tmp_path / "solver"
    executable.write_text("#!/bin/sh\nexec sleep 600\n")
    executable.chmod(0o755)
    answer = Solver(str(executable)).solve(Query("q", (X,), np.zeros(1), np.ones(1)), 1e-3, 0.05)
    assert answer.status is Status.TIMED_OUT
