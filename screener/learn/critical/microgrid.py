"""Choosing the *critical* microgrid of a large island, and putting its network back among all the states.

A network on all of a large island's states could not be proved. So the network N covers only the states c of the
microgrid that an event drives farthest: its angle, and its ω if it has one. A quadratic covers the *rest* of the
states, y, and the certificate's function is V = N(c) + yᵀPy. `screening.critical` goes through the steps.
"""

from dataclasses import dataclass

import numpy as np

from screener.arrays import Floats, Ints
from screener.certificate.lyapunov import CriticalCertificate, Lyapunov, RestQuadratic, SectorCertificate
from screener.dynamics.controls import Controls
from screener.dynamics.equations import eigenvalues, jacobian
from screener.dynamics.model import ANGLE, VOLTAGE, Model
from screener.learn.coefficients import SchurFactor
from screener.learn.ellipsoid.start import linear_shape
from screener.learn.network.training import LEVEL_CEILING, NetworkCandidate, NetworkProblem

_START_SIZE = 0.6  # the network's region starts this far out, as a share of the way to the farthest target


@dataclass(frozen=True, eq=False)
class CriticalMicrogrid:
    """The microgrid that gets the network, as it would move if all its neighbours were stiff."""

    states: Ints  # the positions of c among the island's states
    model: Model  # this microgrid alone, against one stiff grid; its states are c
    decay_per_s: float  # of that model's slowest mode
    shape: Floats  # the X of an ellipsoid cᵀX⁻¹c ≤ 1 that suits that model and just holds the targets


def _against_stiff_neighbours(model: Model, microgrid: int) -> Model:
    """One microgrid of an island at a fixed magnitude, with all other terminals merged into one stiff grid."""
    is_other = np.arange(len(model.admittance)) != microgrid
    currents = model.admittance[microgrid] * model.voltage_pu * np.exp(1j * model.angle_rad)
    # The stiff grid has the phasor 1, so its admittance is the current that the other terminals cause.
    grid_admittance = currents[is_other].sum()
    controls = Controls._make(gains[[microgrid]] for gains in model.controls)
    # Only the microgrid's row of the admittance matters, because the stiff grid's power drives no state.
    return Model(
        microgrids=(model.microgrids[microgrid],),
        controls=controls._replace(voltage_droop=np.zeros(1, bool)),
        admittance=np.array([[model.admittance[microgrid, microgrid], grid_admittance], [0, 0]]),
        angle_rad=np.array([model.angle_rad[microgrid], 0.0]),
        voltage_pu=np.array([model.voltage_pu[microgrid], 1.0]),
        omega_rad_s=0.0,
        residual=0.0,
    )


def choose_critical_microgrid(model: Model, targets: Floats) -> CriticalMicrogrid | None:
    """The microgrid whose angle is farthest out in the last of the `targets` (k, n), the states to be held.

    None if it has no angle of its own, is the whole island, is not stable alone, or is not moved by any target.
    """
    # For each state, `layout.quantity` is its kind (angle, ω or magnitude), and `layout.owner` is its microgrid.
    layout = model.layout
    angle_deviations_rad = np.where(layout.quantity == ANGLE, np.abs(targets[-1]), 0.0)
    microgrid = int(layout.owner[np.argmax(angle_deviations_rad)])
    states = np.flatnonzero((layout.owner == microgrid) & (layout.quantity != VOLTAGE))
    alone = _against_stiff_neighbours(model, microgrid)
    decay_per_s = -eigenvalues(alone)[0].real
    if alone.state_count != len(states) or len(states) == model.state_count or not decay_per_s > 0:
        return None
    shape = linear_shape(jacobian(alone))
    own_targets = targets[:, states].T
    target_levels = (own_targets * np.linalg.solve(shape, own_targets)).sum(axis=0)
    shape *= target_levels.max()
    if not shape.any():
        return None
    return CriticalMicrogrid(states, alone, decay_per_s, shape)


def network_problem(microgrid: CriticalMicrogrid, targets: Floats, schur_factor: SchurFactor) -> NetworkProblem:
    """The training of N: it should hold the microgrid's part of the `targets` (k, n), and outweigh the Schur term."""
    return NetworkProblem(
        model=microgrid.model,
        quadratic=np.asarray(np.linalg.inv(microgrid.shape * _START_SIZE**2), float),
        targets=targets[:, microgrid.states],
        schur_factor=schur_factor,
    )


def critical_candidate(network: NetworkCandidate, rest: RestQuadratic, core: SectorCertificate) -> CriticalCertificate:
    """The candidate V = N(c) + yᵀPy in all the states. `core` is the proved ellipsoid that its states flow into."""
    identity = np.eye(len(core.lower))
    to_critical = identity[rest.critical]  # picks c from the state
    to_rest = np.delete(identity, rest.critical, axis=0)  # picks y
    own = network.function
    function = Lyapunov.of_network(
        quadratic=to_critical.T @ own.quadratic @ to_critical + to_rest.T @ rest.quadratic @ to_rest,
        linear=own.linear @ to_critical,
        weights=own.weights @ to_critical,
        bias=own.bias,
        output=own.output,
    )
    # How far each state of y reaches on the ellipsoid yᵀPy ≤ rest.level; zero for c.
    rest_extent = np.sqrt(rest.level * np.diag(np.linalg.inv(rest.quadratic))) @ to_rest
    return CriticalCertificate(
        function=function,
        d_star=LEVEL_CEILING,  # the highest level to try; the prover lowers it to what it can prove
        lower=network.domain.lower @ to_critical - rest_extent,
        upper=network.domain.upper @ to_critical + rest_extent,
        core=core,
        critical=rest.critical,
        multipliers=rest.multipliers,
        rest_level=rest.level,
        rest_decay=rest.decay,
    )
