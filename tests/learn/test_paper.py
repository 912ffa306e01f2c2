"""The published method's search for the point at which its region touches the sphere."""

import numpy as np

from screener.certificate.lyapunov import Lyapunov
from screener.learn.paper import PaperNetwork, touching_point
from screener.study.method import PaperParameters


def test_the_touching_point_is_the_lowest_on_the_sphere():
    rng = np.random.default_rng(0)
    inner = Lyapunov.of_network(
        quadratic=np.zeros((2, 2)),
        linear=np.zeros(2),
        weights=rng.normal(size=(5, 2)),
        bias=rng.normal(size=5),
        output=rng.normal(size=5),
    )
    radius = 0.7
    turns_rad = np.linspace(0, 2 * np.pi, 100_000)
    circle = radius * np.column_stack([np.cos(turns_rad), np.sin(turns_rad)])
    found = touching_point(PaperNetwork(inner, at_origin=0.2), PaperParameters(u=radius, n_sr=30), rng)
    np.testing.assert_allclose(found, circle[inner(circle).argmin()], atol=1e-4)
