"""Covering given states with small ellipsoids whose flow is proved to reach a core."""

import numpy as np

from screener.arrays import Floats
from screener.certificate.lyapunov import FunnelCertificate, Lyapunov, SectorCertificate
from screener.prove.builtin import prove_on
from screener.prove.field import Field
from screener.prove.funnel.proof import natural_scale

# A funnel is thin whatever its level, so a state in one must not rank as safer than one deep in a large region.
_OFFSET = 0.99
_FILL = 0.93  # the level of the states that an ellipsoid is drawn around
_THICKNESS = 0.6  # across the path, over the half-length along it, shared among the states
_RADII = (0.1, 0.03, 0.01, 0.003, 0.001)  # tried around a single state, in radians or their worth
_FIRST_LENGTH = 0.3
_SHORTEST = 0.004


def _around(field: Field, states: Floats, radius: float, core: SectorCertificate) -> FunnelCertificate:
    """An ellipsoid around consecutive states of a path, at least `radius` thick."""
    scale = natural_scale(field)[0]
    chord, middle = (states[-1] - states[0]) / 2, (states[-1] + states[0]) / 2
    bow = (states[len(states) // 2] - middle) * (len(states) > 2)
    centre, radius = (
        middle + bow / 3,
        max(radius, _THICKNESS * float(np.linalg.norm(chord * scale)) / len(scale) ** 0.5),
    )
    shape = np.outer(chord, chord) + 4 * np.outer(bow, bow) + np.diag((radius / scale) ** 2)
    matrix = np.linalg.inv(shape * np.outer(scale, scale)) * np.outer(scale, scale)
    stretch = max(1.0, float(Lyapunov.of_quadratic(matrix)(states - centre).max()) / _FILL)
    extent = 1.001 * np.sqrt(stretch * np.diag(shape))
    function = Lyapunov.of_quadratic(matrix * (1 - _OFFSET) / stretch, centre, _OFFSET)
    return FunnelCertificate(function, 1.0, centre - extent, centre + extent, core)


def funnel_at(field: Field, state: Floats, core: SectorCertificate) -> FunnelCertificate | None:
    """The largest proved ball around one state."""
    candidates = (_around(field, state[None], radius, core) for radius in _RADII)
    return next((candidate for candidate in candidates if prove_on(field, candidate).proved), None)


def funnels_along(field: Field, path: Floats, core: SectorCertificate, attempts: int) -> list[FunnelCertificate]:
    """Proved ellipsoids that overlap one by one along `path` (k, n) from its start, as far as the attempts last."""
    travelled = np.append(0, np.linalg.norm(np.diff(path, axis=0) * natural_scale(field)[0], axis=1).cumsum())
    funnels, start, length = list[FunnelCertificate](), 0, _FIRST_LENGTH
    for _ in range(attempts):
        end = max(int(np.searchsorted(travelled, travelled[start] + length)) - 1, start + 1)
        if end >= len(path):
            break
        candidate = _around(field, path[start : end + 1], _SHORTEST / 4, core)
        if prove_on(field, candidate).proved:
            funnels.append(candidate)
            start, length = end, 1.1 * length
        elif end == start + 1 or length < _SHORTEST:
            break
        else:
            length = 0.6 * (travelled[end] - travelled[start])
    return funnels
