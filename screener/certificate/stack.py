"""Many certificates of one shape as one, each with states of its own."""

from collections.abc import Sequence
from dataclasses import dataclass, fields
from typing import Any, cast

import numpy as np

from screener.arrays import Floats
from screener.certificate.lyapunov import Certificate, Lyapunov


@dataclass(frozen=True, eq=False)
class _Functions(Lyapunov):
    """Every array has a first axis more, which counts the functions."""

    def __call__(self, states: Floats) -> Floats:
        """V (k, functions) at states (k, functions, n)."""
        moved = (states - self.centre).transpose(1, 2, 0)
        value = ((self.quadratic @ moved + self.linear[..., None]) * moved).sum(axis=1)
        if self.bias.size:
            hidden = np.tanh(self.weights @ moved + self.bias[..., None])
            hidden -= np.tanh(self.bias[..., None])
            value += (self.output[:, None] @ hidden)[:, 0]
        return np.asarray(value.T + self.offset)


@dataclass(frozen=True, eq=False)
class _OneFunction(Lyapunov):
    def __call__(self, states: Floats) -> Floats:
        """By one matrix product, however many regions use the function."""
        return super().__call__(states.reshape(-1, states.shape[-1])).reshape(states.shape[:-1])


def stacked(certificates: Sequence[Certificate], *, one_function: bool) -> Certificate:
    """Its `margin` takes states (k, certificates, n). With `one_function`, all have the first one's weights."""
    functions = [certificate.function for certificate in certificates]
    if one_function:
        function: Lyapunov = _OneFunction(**vars(functions[0]))
    else:
        arrays: list[Any] = [np.array([getattr(each, part.name) for each in functions]) for part in fields(Lyapunov)]
        function = _Functions(*arrays)
    d_star, lower, upper = (np.array([getattr(c, name) for c in certificates]) for name in ("d_star", "lower", "upper"))
    return Certificate(function, cast(float, d_star), lower, upper)
