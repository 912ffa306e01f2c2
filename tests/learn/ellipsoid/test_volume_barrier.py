"""The gradient that is written out by hand, against autograd."""

import numpy as np
import pytest
from systems import LARGE_KINDS, SMALL_KINDS, random_model

from screener.dynamics.equations import jacobian
from screener.learn.barrier import Iterate, log_determinant, most_volume
from screener.learn.ellipsoid import caps_of
from screener.learn.inequality import Inequality
from screener.prove.field import field_of


@pytest.mark.parametrize("kind", [kind for kind in SMALL_KINDS + LARGE_KINDS if not kind.voltage], ids=str)
def test_the_gradient_by_hand_is_autograds(kind):
    model = random_model(kind, np.random.default_rng(0))
    inequality, caps = Inequality(field_of(model)), caps_of(model, np.empty((0, model.states)))
    by_hand, by_autograd = (Iterate(inequality, caps, goal) for goal in (most_volume, lambda r, _: -log_determinant(r)))
    assert by_hand.start(jacobian(model))
    first = np.linalg.det(by_hand.shape.numpy())
    for weight in (0.5, 0.1, 0.02):
        shape, multipliers = by_hand.shape.numpy(), by_hand.multipliers.numpy()
        found, expected = (each.evaluate(shape, multipliers, weight) for each in (by_hand, by_autograd))
        assert found[0] == pytest.approx(expected[0])
        assert found[1] + found[1].T == pytest.approx(expected[1] + expected[1].T, rel=1e-6, abs=1e-8)
        assert found[2] == pytest.approx(expected[2], rel=1e-6, abs=1e-8)
        by_hand.descend(weight, 60)
    assert np.linalg.det(by_hand.shape.numpy()) > first
    assert by_hand.evaluate(1e4 * shape, multipliers, 0.1) is None
