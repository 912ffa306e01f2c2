"""The L-BFGS minimiser, for an objective that is defined only inside a barrier.

The line searches of torch and scipy interpolate between values, and fail on the infinite ones outside a barrier. This
one only shortens a step until it is inside and gains enough.
"""

from collections import deque
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from screener.arrays import Floats

_MEMORY = 20  # how many past steps shape the next direction
_LONGEST_FIRST_STEP = 0.1  # before anything is known of the curvature
_LEAST_NORM = 1e-300  # keeps a gradient of zero from dividing by zero
_SUFFICIENT_GAIN = 1e-4  # Armijo's constant: a step must gain this share of what the gradient promises
_BACKTRACK = 0.35  # shortens a step that was rejected
_SHORTEST_LENGTH = 1e-9  # as a share of the full step
_LEAST_CURVATURE = 1e-14  # a step with less would spoil the estimate of the Hessian
_PROGRESS_STEPS = 5  # the steps over which progress is judged


class Evaluation(NamedTuple):
    """An objective's value and gradient at one point."""

    value: float
    gradient: Floats


class _PastStep(NamedTuple):
    """One accepted step, and what it showed of the objective's curvature."""

    step: Floats
    gradient_change: Floats
    curvature: float  # the product of the two


def _direction(gradient: Floats, history: deque[_PastStep]) -> Floats:
    """The next full step: minus the estimated inverse Hessian times the gradient, by the two-loop recursion."""
    if not history:
        return -gradient * min(1.0, _LONGEST_FIRST_STEP / float(np.linalg.norm(gradient) + _LEAST_NORM))
    direction = -gradient
    shares = []
    for past in reversed(history):
        share = past.step @ direction / past.curvature
        direction -= share * past.gradient_change
        shares.append(share)
    latest = history[-1]
    direction *= latest.curvature / (latest.gradient_change @ latest.gradient_change)
    for past, share in zip(history, reversed(shares), strict=True):
        direction += (share - past.gradient_change @ direction / past.curvature) * past.step
    return direction


def _has_stalled(values: list[float], tolerance: float) -> bool:
    """Whether the last few steps together gained less than the tolerance."""
    return len(values) > _PROGRESS_STEPS and values[-1 - _PROGRESS_STEPS] - values[-1] < tolerance


def minimise(objective: Callable[[Floats], Evaluation | None], start: Floats, steps: int, tolerance: float) -> Floats:
    """Descend from `start`, and return the best point. The objective gives None outside its barrier.

    The search stops after `steps` evaluations, or when a few steps together gain less than `tolerance`.
    """
    point = start
    current = objective(start)
    if current is None:
        return start
    history: deque[_PastStep] = deque(maxlen=_MEMORY)
    values = [current.value]
    direction = _direction(current.gradient, history)
    length = 1.0
    for _ in range(steps):
        step = length * direction
        trial = objective(point + step)
        highest_accepted = current.value + _SUFFICIENT_GAIN * length * (current.gradient @ direction)
        if trial is None or not trial.value <= highest_accepted:
            length *= _BACKTRACK
            if length < _SHORTEST_LENGTH:
                break
            continue
        gradient_change = trial.gradient - current.gradient
        curvature = float(step @ gradient_change)
        if curvature > _LEAST_CURVATURE:
            history.append(_PastStep(step, gradient_change, curvature))
        point = point + step
        current = trial
        values.append(current.value)
        if _has_stalled(values, tolerance):
            break
        direction = _direction(current.gradient, history)
        length = 1.0
    return point
