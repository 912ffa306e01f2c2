"""The terms that dReal is given, against the paper's equations in 50 digits."""

import mpmath
import numpy as np
import pytest
from systems import LARGE_KINDS, SMALL_KINDS, paper_rates, random_model, value_and_rate

from screener.certificate.lyapunov import Lyapunov
from screener.prove.smt import formulas
from screener.prove.smt.query import unknowns
from screener.prove.smt.terms import interpret


def precisely(term, point):
    return interpret(term, {f"x{k}": mpmath.mpf(value) for k, value in enumerate(point)}, mpmath, mpmath.mpf)


@pytest.mark.parametrize("kind", SMALL_KINDS + LARGE_KINDS, ids=str)
def test_terms_are_exact(kind):
    rng = np.random.default_rng(1)
    model = random_model(kind, rng)
    n = model.state_count
    state = rng.normal(0, 0.5, n)
    function = Lyapunov.of_network(*(rng.normal(size=shape) for shape in ((n, n), n, (3, n), 3, 3)))
    x = unknowns(n)
    ours = [*formulas.rates(model, x), formulas.value(function, x), formulas.rate_of_value(model, function, x)]
    theirs = [*paper_rates(model, state, exact=True), *value_and_rate(model, function, state)]
    assert max(abs(precisely(term, state) - value) for term, value in zip(ours, theirs, strict=True)) < 1e-40
