"""The gradient of the largest ellipsoid's objective, which is written out by hand, against autograd's."""

import numpy as np
import pytest
from systems import LARGE_KINDS, SMALL_KINDS, random_model

from screener.dynamics.equations import jacobian
from screener.learn.ellipsoid.barrier import Barrier
from screener.learn.ellipsoid.candidates import no_targets, reach_caps
from screener.learn.ellipsoid.descent import BARRIER_WEIGHTS, descend
from screener.learn.ellipsoid.goals import most_volume
from screener.learn.ellipsoid.inequality import Inequality
from screener.learn.ellipsoid.start import feasible_start, linear_shape
from screener.learn.ellipsoid.volume_barrier import VolumeBarrier
from screener.prove.field import field_of
from screener.screening.coefficients import channel_coefficients


def symmetric_part(matrix):
    """The shape is symmetric, so only this part of a gradient in it has a meaning."""
    return matrix + matrix.T


@pytest.mark.parametrize("kind", [kind for kind in SMALL_KINDS + LARGE_KINDS if not kind.voltage], ids=str)
def test_the_gradient_by_hand_is_autograds(kind):
    model = random_model(kind, np.random.default_rng(0))
    inequality = Inequality(channel_coefficients(field_of(model)))
    caps = reach_caps(model, no_targets(model))
    by_hand = VolumeBarrier(inequality, caps)
    by_autograd = Barrier(inequality, caps, most_volume)
    start = feasible_start(by_hand, jacobian(model), linear_shape(jacobian(model)))
    assert start is not None

    ellipsoid = start
    for weight in BARRIER_WEIGHTS:
        shape = ellipsoid.shape.numpy()
        multipliers = ellipsoid.multipliers.numpy()
        found = by_hand.derivatives(shape, multipliers, weight)
        expected = by_autograd.derivatives(shape, multipliers, weight)
        assert found.value == pytest.approx(expected.value)
        assert symmetric_part(found.by_shape) == pytest.approx(symmetric_part(expected.by_shape), rel=1e-6, abs=1e-8)
        assert found.by_log_multipliers == pytest.approx(expected.by_log_multipliers, rel=1e-6, abs=1e-8)
        ellipsoid = descend(by_hand, ellipsoid, weight, steps=60)

    assert np.linalg.det(ellipsoid.shape.numpy()) > np.linalg.det(start.shape.numpy())
    assert by_hand.derivatives(1e4 * shape, multipliers, weight=0.1) is None
