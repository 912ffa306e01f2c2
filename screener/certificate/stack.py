"""Many certificates of one shape joined into one object, so that a look-up evaluates them all in a few operations.

A stack is a `Certificate` whose arrays have one more axis in front, which counts the certificates. It inherits
`Certificate.margin`, so a look-up and a run apply the same rule. Each certificate is given a state of its own.
"""

from collections.abc import Sequence
from dataclasses import dataclass, fields
from typing import Any, cast

import numpy as np

from screener.arrays import Floats
from screener.certificate.lyapunov import Certificate, Lyapunov


@dataclass(frozen=True, eq=False)
class _StackedFunctions(Lyapunov):
    """Several Lyapunov functions of one shape. The first axis of every array counts the functions."""

    def __call__(self, states: Floats) -> Floats:
        """V, of shape (k, functions), at states of shape (k, functions, n)."""
        from_centre = (states - self.centre).transpose(1, 2, 0)  # (functions, n, k)
        value = ((self.quadratic @ from_centre + self.linear[..., None]) * from_centre).sum(axis=1)
        if self.bias.size:
            hidden = np.tanh(self.weights @ from_centre + self.bias[..., None])
            hidden -= np.tanh(self.bias[..., None])
            value += (self.output[:, None] @ hidden)[:, 0]
        return np.asarray(value.T + self.offset)


@dataclass(frozen=True, eq=False)
class _SharedFunction(Lyapunov):
    """One Lyapunov function that several certificates have in common."""

    def __call__(self, states: Floats) -> Floats:
        """V, of shape (k, certificates), at states (k, certificates, n). One matrix product serves them all."""
        values = super().__call__(states.reshape(-1, states.shape[-1]))
        return values.reshape(states.shape[:-1])


def _stack_functions(functions: Sequence[Lyapunov]) -> _StackedFunctions:
    """Join the functions' arrays along a new first axis."""
    arrays: dict[str, Any] = {}
    for field in fields(Lyapunov):
        arrays[field.name] = np.array([getattr(function, field.name) for function in functions])
    return _StackedFunctions(**arrays)


def stacked(certificates: Sequence[Certificate], *, one_function: bool) -> Certificate:
    """Join certificates into one whose `margin` takes states (k, certificates, n) and returns (k, certificates).

    With `one_function`, the caller knows that all have the first one's weights, and differ only in level and domain.
    """
    function: Lyapunov
    if one_function:
        function = _SharedFunction(**vars(certificates[0].function))
    else:
        function = _stack_functions([certificate.function for certificate in certificates])
    return Certificate(
        function,
        # The levels are an array (certificates,), which `margin` broadcasts. The cast only quiets the type checker.
        d_star=cast(float, np.array([certificate.d_star for certificate in certificates])),
        lower=np.array([certificate.lower for certificate in certificates]),
        upper=np.array([certificate.upper for certificate in certificates]),
    )
