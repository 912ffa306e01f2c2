"""Learning a network on the microgrid that an event drives farthest, with a quadratic on all other states."""

from dataclasses import replace

import numpy as np
import torch
from torch import Tensor

from screener.arrays import Floats, Ints
from screener.certificate.lyapunov import Certificate, CriticalCertificate, Lyapunov, SectorCertificate
from screener.dynamics.controls import Controls
from screener.dynamics.equations import eigenvalues, jacobian
from screener.dynamics.model import ANGLE, VOLTAGE, Model
from screener.learn.barrier import WEIGHTS, Goal, Iterate, linear_shape
from screener.learn.effort import Effort
from screener.learn.ellipsoid import aimed, caps_of, log_highest_level
from screener.learn.growth import CEILING, Growth
from screener.learn.inequality import Inequality
from screener.prove.boxes.critical import Rest, burden_of, forcing
from screener.prove.boxes.proof import Highest
from screener.prove.builtin import prove_highest
from screener.prove.field import Field
from screener.prove.outcome import Outcome

_REST_LEVEL = 1.02 * CEILING
_REST_DECAY = 0.05  # of the slowest mode's
_EXPOSURE_STAGES = 8
_START_SIZE = 0.6  # of the farthest target


def critical_states(model: Model, target: Floats) -> Ints:
    """The angle, and any ω, of the microgrid whose angle is farthest out in `target`."""
    layout = model.layout
    owner = layout.owner[np.argmax(np.abs(target) * (layout.quantity == ANGLE))]
    return np.flatnonzero((layout.owner == owner) & (layout.quantity != VOLTAGE))


def _alone(model: Model, owner: int) -> Model:
    """One microgrid at a fixed magnitude, with all other terminals as one stiff grid."""
    others = np.arange(len(model.admittance)) != owner
    pull = (model.admittance[owner] * model.voltage_pu * np.exp(1j * model.angle_rad))[others].sum()
    controls = Controls(*(gain[[owner]] for gain in model.controls))._replace(voltage_droop=np.zeros(1, bool))  # type: ignore[arg-type]
    admittance = np.array([[model.admittance[owner, owner], pull], [0, 0]])
    angle, voltage = np.array([model.angle_rad[owner], 0.0]), np.array([model.voltage_pu[owner], 1.0])
    return Model((model.microgrids[owner],), controls, admittance, angle, voltage, 0.0, 0.0)


def _moments(shape: Floats, decay_per_s: float) -> Floats:
    """The mean of ψψᵀ, with ψ = (∇N/2, φ), on the rim of a quadratic N, over the rate at which that N decays.

    It is taken twice, the second time with φ linearised, because the burden must be bearable near the origin too.
    """
    turns = np.linspace(0, 2 * np.pi, 24, endpoint=False)
    rim = np.column_stack([np.cos(turns), np.sin(turns)])[:, : len(shape)]
    rim = rim / np.linalg.norm(rim, axis=1, keepdims=True) @ np.linalg.cholesky(shape).T
    linear, angle = np.column_stack([rim @ np.linalg.inv(shape), rim]), rim[:, 0]
    features = np.vstack(
        [np.column_stack([linear, *phi]) for phi in ((np.sin(angle), 1 - np.cos(angle)), (angle, 0 * angle))]
    )
    return np.asarray(features.T @ features / (len(rim) * 2 * decay_per_s))


def _goal(field: Field, critical: Ints, inequality: Inequality, moments: Floats, targets: Floats) -> Goal:
    """The burden as a share of the microgrid's own damping, plus the other states' level at the targets."""
    rest, size = inequality.rest, len(critical)
    forced, weights, aims = (
        torch.tensor(forcing(field, critical).mid)[rest],
        torch.tensor(moments),
        torch.tensor(targets)[:, rest],
    )

    def goal(root: Tensor, decay: Tensor) -> Tensor:
        edge = torch.cat([-decay[rest][:, critical], forced], dim=1)
        burden = (edge.T @ torch.linalg.solve(inequality.part(decay), edge) * weights).sum()
        burden = burden - (decay[critical][:, critical] * weights[:size, :size]).sum()
        return aimed(root, (burden + log_highest_level(root, aims).exp()).log())

    return goal


def _expose(iterate: Iterate, inequality: Inequality, steps: int) -> bool:
    """Let the critical angle's couplings in gradually, reshaping the ellipsoid to make room for them."""
    for _ in range(_EXPOSURE_STAGES):
        before = inequality.exposure
        for share in (1.0, 0.5, 0.25, 0.1, 0.0):
            inequality.exposure = before + share * (1 - before)
            if iterate.feasible:
                break
        if inequality.exposure == 1 or inequality.exposure == before:
            break
        iterate.descend(2.0, steps // 12)
    return inequality.exposure == 1


def _learn_rest(
    model: Model, field: Field, critical: Ints, moments: Floats, targets: Floats, steps: int
) -> Rest | None:
    decay = -_REST_DECAY * eigenvalues(model)[0].real
    inequality = Inequality(field, critical.tolist(), decay)
    others = inequality.rest.numpy()
    iterate = Iterate(inequality, caps_of(model, targets)[others], _goal(field, critical, inequality, moments, targets))
    inequality.exposure = 0.02
    if not (iterate.start(jacobian(model)[np.ix_(others, others)]) and _expose(iterate, inequality, steps)):
        return None
    for weight in WEIGHTS:
        iterate.descend(weight, steps // len(WEIGHTS))
    return Rest(
        critical, _REST_LEVEL * iterate.quadratic, _REST_LEVEL * iterate.multipliers.numpy(), _REST_LEVEL, decay
    )


def _assembled(
    rest: Rest, network: Lyapunov, lower: Floats, upper: Floats, core: SectorCertificate
) -> CriticalCertificate:
    """The certificate in all the states."""
    critical, size = rest.critical, len(core.lower)
    own, others = np.eye(size)[critical], np.delete(np.eye(size), critical, axis=0)
    quadratic = own.T @ network.quadratic @ own + others.T @ rest.quadratic @ others
    function = Lyapunov.of_network(quadratic, network.linear @ own, network.weights @ own, network.bias, network.output)
    extent = np.sqrt(rest.level * np.diag(np.linalg.inv(rest.quadratic))) @ others
    return CriticalCertificate(
        function,
        CEILING,
        lower @ own - extent,
        upper @ own + extent,
        core,
        critical,
        rest.multipliers,
        rest.level,
        rest.decay,
    )


def learn_critical(
    model: Model, field: Field, core: SectorCertificate, targets: Floats, effort: Effort, rng: np.random.Generator
) -> Certificate | None:
    """A proved certificate that holds as many of the `targets` (k, n) as it can. They are ordered outwards."""
    critical = critical_states(model, targets[-1])
    alone = _alone(model, int(model.layout.owner[critical[0]]))
    decay = -eigenvalues(alone)[0].real
    if alone.states != len(critical) or len(critical) == model.states or not decay > 0:
        return None
    shape = linear_shape(jacobian(alone))
    shape *= (targets[:, critical].T * np.linalg.solve(shape, targets[:, critical].T)).sum(axis=0).max()
    rest = (
        _learn_rest(model, field, critical, _moments(shape, decay), targets, effort.ellipsoid_steps)
        if shape.any()
        else None
    )
    burden = None if rest is None else burden_of(field, rest)
    if rest is None or burden is None or isinstance(burden, Outcome):
        return None

    def prove(network: Lyapunov, lower: Floats, upper: Floats) -> tuple[Certificate | None, Highest]:
        return prove_highest(field, _assembled(rest, network, lower, upper, core), effort.boxes // 4)

    def merit(certificate: Certificate) -> tuple[float, float]:
        margins = certificate.margin(targets)
        return float((margins > 0).sum()), float(margins.mean())

    start = np.linalg.inv(shape * _START_SIZE**2).astype(float)
    return Growth(
        alone, start, targets[:, critical], replace(effort, repairs=effort.repairs // 2), prove, merit, burden
    ).grow(rng)
