"""Candidate ellipsoids around an island's equilibrium, which `screening.ellipsoids` passes to the prover.

Each is the region xᵀPx < 1 of a quadratic Lyapunov function, with the multipliers that the prover's matrix inequality
needs. It is either as large as the inequality allows, or aimed at *targets*: states that it should hold.
"""

import numpy as np

from screener.arrays import Floats
from screener.certificate.lyapunov import Lyapunov, SectorCertificate
from screener.dynamics.controls import Limiters
from screener.dynamics.equations import jacobian
from screener.dynamics.model import ANGLE, OMEGA, VOLTAGE, Model
from screener.learn.coefficients import ChannelCoefficients
from screener.learn.ellipsoid.barrier import Barrier, Ellipsoid
from screener.learn.ellipsoid.descent import BARRIER_WEIGHTS, descend
from screener.learn.ellipsoid.goals import lowest_level_at, most_volume
from screener.learn.ellipsoid.inequality import Inequality
from screener.learn.ellipsoid.start import feasible_start, linear_shape
from screener.learn.ellipsoid.volume_barrier import VolumeBarrier

# Some islands are stable from everywhere, so an ellipsoid's reach in each state needs a cap.
_ANGLE_CAP_RAD = 2 * np.pi
_OMEGA_CAP_RAD_S = 100.0
_VOLTAGE_CAP_SHARE = 0.95  # of the magnitude at the equilibrium
_CAP_OVER_TARGET = 3  # the cap of an angle or ω is at least this many times any target's deviation
_CAP_OVER_SWING_TO_LIMIT = 1.5  # the prover then cuts the ellipsoid down to where no current reaches its limit

_DOMAIN_OVER_REACH = 1.001  # so that the certificate's box of states cuts nothing off the ellipsoid


def no_targets(model: Model) -> Floats:
    """An empty array of the model's states, for a region that is aimed at nothing."""
    return np.empty((0, model.state_count))


def _swing_to_limit(model: Model, limiters: Limiters) -> Floats:
    """For each state, somewhat more than the change of its own source's phasor that takes its current to the limit."""
    count = len(model.microgrids)
    room_pu = limiters.limit_pu - np.abs(model.power_pu[:count]) / model.voltage_pu[:count]
    with np.errstate(divide="ignore"):
        swing = _CAP_OVER_SWING_TO_LIMIT * room_pu / np.abs(model.admittance.diagonal()[:count])
    return np.asarray(swing[model.layout.owner])


def reach_caps(model: Model, targets: Floats) -> Floats:
    """How far an ellipsoid that is aimed at `targets` (k, n) may reach in each state."""
    # For each state, `layout.quantity` is its kind (angle, ω or magnitude), and `layout.owner` is its microgrid.
    layout = model.layout
    usual_caps = np.where(layout.quantity == ANGLE, _ANGLE_CAP_RAD, _OMEGA_CAP_RAD_S)
    caps = np.vstack([usual_caps, _CAP_OVER_TARGET * np.abs(targets)]).max(axis=0)
    caps = np.where(layout.quantity == VOLTAGE, _VOLTAGE_CAP_SHARE * model.voltage_pu[layout.owner], caps)
    if model.limiters is None:
        return caps
    return np.where(layout.quantity == OMEGA, caps, np.minimum(caps, _swing_to_limit(model, model.limiters)))


def _barrier_for(model: Model, coefficients: ChannelCoefficients, targets: Floats) -> Barrier:
    """The objective that aims at the targets or, if there are none, at the most volume."""
    inequality = Inequality(coefficients)
    caps = reach_caps(model, targets)
    if len(targets):
        return Barrier(inequality, caps, lowest_level_at(targets))
    if inequality.has_voltage_states:
        return Barrier(inequality, caps, most_volume)
    return VolumeBarrier(inequality, caps)


def _as_candidate(ellipsoid: Ellipsoid) -> SectorCertificate:
    """The claim that this ellipsoid is a region of attraction."""
    extent = ellipsoid.shape.diagonal().sqrt().numpy() * _DOMAIN_OVER_REACH
    return SectorCertificate(
        function=Lyapunov.of_quadratic(ellipsoid.quadratic),
        d_star=1.0,
        lower=-extent,
        upper=extent,
        multipliers=ellipsoid.multipliers.numpy(),
    )


def learn_ellipsoids(
    model: Model, coefficients: ChannelCoefficients, targets: Floats, steps: int
) -> list[SectorCertificate]:
    """Candidates that hold the `targets` (k, n) as deep inside as they can or, without targets, have the most volume.

    The best comes first. The later ones satisfy the inequality with more to spare, in case the prover refuses it.
    The list is empty if no ellipsoid is found that satisfies the inequality.
    """
    barrier = _barrier_for(model, coefficients, targets)
    linearised = jacobian(model)
    ellipsoid = feasible_start(barrier, linearised, linear_shape(linearised))
    if ellipsoid is None:
        return []
    candidates = [_as_candidate(ellipsoid)]
    for weight in BARRIER_WEIGHTS:
        ellipsoid = descend(barrier, ellipsoid, weight, steps // len(BARRIER_WEIGHTS))
        candidates.append(_as_candidate(ellipsoid))
    return candidates[::-1]


def shrunk_to_fit(model: Model, coefficients: ChannelCoefficients, shape: Floats) -> SectorCertificate | None:
    """A copy of the ellipsoid xᵀ shape⁻¹ x ≤ 1 at a size that satisfies the inequality. None if no size does."""
    barrier = _barrier_for(model, coefficients, no_targets(model))
    ellipsoid = feasible_start(barrier, jacobian(model), shape)
    return None if ellipsoid is None else _as_candidate(ellipsoid)
