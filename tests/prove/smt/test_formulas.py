"""What dReal is asked, against the paper's equations."""

from fractions import Fraction

import mpmath
import numpy as np
import pytest
from systems import LARGE_KINDS, SMALL_KINDS, paper_rates, random_model, value_and_rate

from screener.certificate.lyapunov import Lyapunov, SectorCertificate
from screener.prove.smt import formulas
from screener.prove.smt.obligations import obligations_of
from screener.prove.smt.terms import decimal, dot, interpret, variable


def precisely(term, point):
    return interpret(term, {f"x{k}": mpmath.mpf(value) for k, value in enumerate(point)}, mpmath, mpmath.mpf)


@pytest.mark.parametrize("kind", SMALL_KINDS + LARGE_KINDS, ids=str)
def test_terms_are_exact(kind):
    rng = np.random.default_rng(1)
    model = random_model(kind, rng)
    n, state = model.states, rng.normal(0, 0.5, model.states)
    function = Lyapunov.of_network(*(rng.normal(size=shape) for shape in ((n, n), n, (3, n), 3, 3)))
    x = [variable(f"x{k}") for k in range(n)]
    rates = formulas.rates(model, x)
    ours = [*rates, formulas.value(function, x), dot(formulas.gradient(function, x), rates)]
    theirs = [*paper_rates(model, state, exact=True), *value_and_rate(model, function, state)]
    assert max(abs(precisely(term, state) - value) for term, value in zip(ours, theirs, strict=True)) < 1e-40


def test_every_digit_is_written():
    for number in (0.1, 1e-30, 1e22, 2 / 3, 5e-324):
        assert Fraction(decimal(number)) == Fraction(number)
        assert decimal(-number) == f"(- {decimal(number)})"
        assert "e" not in decimal(number).lower()


@pytest.mark.parametrize(
    "kind", [kind for kind in SMALL_KINDS if not (kind.voltage and "f" in kind.controls[1:])], ids=str
)
def test_an_ellipsoids_queries_leave_no_gap(kind):
    """With a quadratic that is no Lyapunov function, each rising point must fall in a query that it satisfies."""
    rng = np.random.default_rng(2)
    model = random_model(kind, rng)
    n, extent = model.states, np.full(model.states, 0.5)
    root = rng.normal(size=(n, n))
    function = Lyapunov.of_quadratic(root @ root.T + 0.01 * np.eye(n))
    queries = obligations_of(model, SectorCertificate(function, 1e3, -extent, extent, np.ones(1))).queries
    slabs = [query for query in queries if query.name.startswith("decrease")]
    inner = np.array([query.lower[k] for k, query in enumerate(slabs[1::2])])
    origin = next(query for query in queries if query.name.startswith("origin"))
    for state in rng.uniform(-1, 1, (40, n)) * extent * rng.choice([1, 0.1, 0.01], (40, 1)):
        rate, r = value_and_rate(model, function, state)[1], np.abs(state / inner).max()
        if r > 1:
            holding = [slab for slab in slabs if ((slab.lower <= state) & (state <= slab.upper)).all()]
            assert (holding[0].least_term(state) > 0) == (rate > 0)
            continue
        angle = np.append(state, 0)[model.layout.index[0]]
        z = np.array([angle[k] - angle[j] for k in range(len(model.microgrids)) for j in range(k + 1, len(angle))])
        slopes = np.column_stack([np.sinc(z / np.pi), 2 * np.sin(z / 2) ** 2 / z]).ravel()
        point = np.concatenate([state / inner / r, [r], slopes])
        assert ((origin.lower <= point) & (point <= origin.upper))[n:].all()
        assert origin.least_term(point) == pytest.approx(
            float(rate) / r**2 / (inner @ np.abs(function.quadratic) @ inner)
        )
