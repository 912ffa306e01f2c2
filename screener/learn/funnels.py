"""Candidate *funnels*: small ellipsoids around given states, far from the equilibrium.

The prover accepts a funnel if it can follow the whole ellipsoid along the island's motion into the *core*, a proved
ellipsoid around the equilibrium. The smaller a funnel is, the likelier that is. So `screening.funnels` tries a large
candidate first, and asks for a smaller one after a refusal.

Lengths are in radians. Each ω is converted into the swing of angle that it is worth.
"""

from collections.abc import Iterator

import numpy as np
from scipy.interpolate import CubicSpline

from screener.arrays import Floats
from screener.certificate.lyapunov import FunnelCertificate, Lyapunov, SectorCertificate
from screener.learn.coefficients import StateScale

# V at a funnel's centre, where the rim has V = 1. A funnel is thin, so a state in one must not get a higher margin than
# a state deep in a large region.
_CENTRE_LEVEL = 0.99
_HIGHEST_STATE_LEVEL = 0.93  # on a scale from 0 at the centre to 1 on the rim, of the states that a funnel is to hold
_THICKNESS_SHARE = 0.6  # a funnel's radius across a path is at least this share of its half-length, divided by √n
_DOMAIN_OVER_REACH = 1.001  # so that the certificate's box of states cuts nothing off the ellipsoid
_BALL_RADII_RAD = (0.1, 0.03, 0.01, 0.003, 0.001, 0.0003, 0.0001)  # are tried in turn around a single state

# The length of the piece of a path that one funnel covers.
_FIRST_LENGTH_RAD = 0.3
_SHORTEST_LENGTH_RAD = 0.004
_SHORTEST_LENGTH_OVER_RADIUS = 4
_LENGTHENING = 1.1  # after a funnel was proved
_SHORTENING = 0.6  # after one was refused


def _funnel_around(
    states: Floats, least_radius_rad: float, scale: StateScale, core: SectorCertificate
) -> FunnelCertificate:
    """An ellipsoid that holds these consecutive states (k, n) of a path, and is at least so thick."""
    factors = scale.factors  # (n,): each state times its factor is a length
    half_chord = (states[-1] - states[0]) / 2
    chord_middle = (states[-1] + states[0]) / 2
    bulge = np.zeros_like(chord_middle)  # how far the path curves away from its chord
    if len(states) > 2:
        bulge = states[len(states) // 2] - chord_middle
    centre = chord_middle + bulge / 3
    half_length_rad = float(np.linalg.norm(half_chord * factors))
    radius_rad = max(least_radius_rad, _THICKNESS_SHARE * half_length_rad / len(factors) ** 0.5)

    # The ellipsoid uᵀ shape⁻¹ u ≤ 1 spans the half chord, twice the bulge, and the radius in every direction.
    shape = np.outer(half_chord, half_chord) + 4 * np.outer(bulge, bulge) + np.diag((radius_rad / factors) ** 2)
    scaling = np.outer(factors, factors)  # the inverse is more accurate in comparable units
    matrix = np.linalg.inv(shape * scaling) * scaling
    highest_level = float(Lyapunov.of_quadratic(matrix)(states - centre).max())
    enlargement = max(1.0, highest_level / _HIGHEST_STATE_LEVEL)

    function = Lyapunov.of_quadratic(matrix * (1 - _CENTRE_LEVEL) / enlargement, centre, offset=_CENTRE_LEVEL)
    extent = _DOMAIN_OVER_REACH * np.sqrt(enlargement * np.diag(shape))
    return FunnelCertificate(function, d_star=1.0, lower=centre - extent, upper=centre + extent, core=core)


def balls_around(state: Floats, scale: StateScale, core: SectorCertificate) -> Iterator[FunnelCertificate]:
    """Candidates that are balls around one state, the largest first."""
    for radius_rad in _BALL_RADII_RAD:
        yield _funnel_around(state[None], radius_rad, scale, core)


def _subdivided(path: Floats, subdivisions: int) -> Floats:
    """The path (k, n) with each interval divided into so many, along a smooth curve through its states."""
    if subdivisions == 1 or len(path) < 2 or not np.isfinite(path).all():
        return path
    positions = np.arange((len(path) - 1) * subdivisions + 1) / subdivisions
    return np.asarray(CubicSpline(np.arange(len(path)), path)(positions))


class FunnelChain:
    """Proposes overlapping funnels along a path (k, n), from its start. Each covers one piece of the path.

    After each candidate, the caller says whether it was proved, by `advance`, or refused, by `shorten`. A piece spans
    at least one interval of the path. For shorter pieces, each interval is first divided into `subdivisions`.
    """

    def __init__(self, path: Floats, scale: StateScale, core: SectorCertificate, subdivisions: int = 1) -> None:
        path = _subdivided(path, subdivisions)
        self._path = path
        self._shortest_length_rad = _SHORTEST_LENGTH_RAD / subdivisions
        self._scale = scale
        self._core = core
        step_lengths_rad = np.linalg.norm(np.diff(path, axis=0) * scale.factors, axis=1)
        self._distance_rad = np.append(0, step_lengths_rad.cumsum())  # of each state along the path
        self._start = 0  # the index of the present piece's first state
        self._length_rad = _FIRST_LENGTH_RAD  # the most that the present piece may have
        self._has_given_up = False

    def _end(self) -> int:
        """The index of the present piece's last state. A piece has at least two states."""
        farthest_rad = self._distance_rad[self._start] + self._length_rad
        last_within_length = int(np.searchsorted(self._distance_rad, farthest_rad)) - 1
        return max(last_within_length, self._start + 1)

    def next_candidate(self) -> FunnelCertificate | None:
        """A funnel around the present piece. None if the path has ended, or the shortest piece was refused."""
        end = self._end()
        if self._has_given_up or end >= len(self._path):
            return None
        least_radius_rad = self._shortest_length_rad / _SHORTEST_LENGTH_OVER_RADIUS
        return _funnel_around(self._path[self._start : end + 1], least_radius_rad, self._scale, self._core)

    def advance(self) -> None:
        """Go on to a slightly longer piece, which starts at the last state of the one that was proved."""
        self._start = self._end()
        self._length_rad *= _LENGTHENING

    def shorten(self) -> None:
        """Try a shorter piece from the same start, unless the one that was refused is as short as a piece can be."""
        end = self._end()
        if end == self._start + 1 or self._length_rad < self._shortest_length_rad:
            self._has_given_up = True
        else:
            self._length_rad = _SHORTENING * (self._distance_rad[end] - self._distance_rad[self._start])
