"""L-BFGS for barrier functions.

The line searches of torch and scipy interpolate, and fail on the infinite values outside a barrier.
"""

from collections import deque
from collections.abc import Callable

import numpy as np

from screener.arrays import Floats

_MEMORY = 20


def _direction(gradient: Floats, history: deque[tuple[Floats, Floats, float]]) -> Floats:
    if not history:
        return -gradient * min(1.0, 0.1 / float(np.linalg.norm(gradient) + 1e-300))
    direction, shares = -gradient, []
    for step, change, curvature in reversed(history):
        shares.append(step @ direction / curvature)
        direction -= shares[-1] * change
    direction *= history[-1][2] / (history[-1][1] @ history[-1][1])
    for (step, change, curvature), share in zip(history, reversed(shares), strict=True):
        direction += (share - change @ direction / curvature) * step
    return direction


def minimise(
    objective: Callable[[Floats], tuple[float, Floats] | None], start: Floats, steps: int, tolerance: float
) -> Floats:
    """Descend from `start`. The objective gives a value and a gradient, or None outside the barrier.

    It stops after `steps` evaluations, or when five steps together gain less than `tolerance`.
    """
    point, current = start, objective(start)
    if current is None:
        return start
    history: deque[tuple[Floats, Floats, float]] = deque(maxlen=_MEMORY)
    values = [current[0]]
    direction, length = _direction(current[1], history), 1.0
    for _ in range(steps):
        trial = objective(point + length * direction)
        if trial is None or not trial[0] <= current[0] + 1e-4 * length * (current[1] @ direction):
            length *= 0.35
            if length < 1e-9:
                break
            continue
        step, change = length * direction, trial[1] - current[1]
        if step @ change > 1e-14:
            history.append((step, change, float(step @ change)))
        point, current = point + step, trial
        values.append(current[0])
        if len(values) > 5 and values[-6] - values[-1] < tolerance:
            break
        direction, length = _direction(current[1], history), 1.0
    return point
