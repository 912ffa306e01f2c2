"""A proved region from a small network for each microgrid, for an island of any size, with or without current limits.

Networks that are borrowed from a similar island are first tried as they are, which costs only the feeder's matrix
inequalities. If that fails they are trained further. If that fails too, training starts from nothing, on ever smaller
domains. The prover's counterexamples go back to the learner.
"""

from collections.abc import Iterator, Sequence

import numpy as np
import torch

from screener.certificate.lyapunov import Certificate, LocalCertificate, SectorCertificate, best_margin
from screener.dynamics.model import Model
from screener.learn.effort import Effort
from screener.learn.ellipsoid.candidates import no_targets
from screener.learn.local.microgrid import local_microgrid
from screener.learn.local.training import LocalTraining
from screener.prove.proved import Proved
from screener.prove.prover import Prover
from screener.screening.coefficients import feeder_coefficients
from screener.screening.ellipsoids import prove_best_ellipsoid

_GOOD_LEVEL = 0.85  # networks that are proved up to this d* are not trained again
_LEAST_LEVEL_GAIN = 1.2  # retraining goes on only while it raises the level by this factor
_USEFUL_LEVEL = 0.4  # below this, a smaller domain is tried too
# The shares of the way to each microgrid's unstable angles that the domain covers. They are tried in turn.
# Without a grid, all angles can drift together while each network sees only its own, so the domain must be smaller.
_DOMAIN_SHARES_WITH_GRID = (1.0, 0.5, 0.2)
_DOMAIN_SHARES_WITHOUT_GRID = (0.4, 0.15)
_LIMITED_COST = 6  # about how many times as long a limited island takes to train and prove
_MOST_STATES_TRAINED_QUICKLY = 45  # training takes seconds up to here, and minutes at three times as many
_LEAST_STRETCH = 1.1  # networks are kept if they reach this many times as far as the core along some state


def _may_suit(prover: Prover, effort: Effort) -> bool:
    """Whether local networks can be proved, and the island is not one of few ideal sources, which gets one network."""
    is_small = prover.model.state_count <= effort.network_states and prover.model.limiters is None
    return prover.can_prove_local_networks and not is_small


def suits_local_networks(prover: Prover, core: SectorCertificate, effort: Effort) -> bool:
    """Whether local networks are to be sought for an island with this core."""
    is_linear = len(core.multipliers) == 0  # there is a multiplier for each nonlinear term
    return _may_suit(prover, effort) and not is_linear


def trains_every_island(model: Model, contingencies: int, effort: Effort) -> bool:
    """Whether a study of so many contingencies can afford to train each island like this one that cannot borrow."""
    cost = model.state_count * (1 if model.limiters is None else _LIMITED_COST)
    return cost * contingencies <= effort.local_training_size


def trains_quickly(model: Model) -> bool:
    """Whether an island is small enough to be trained for each family, even in a study that cannot train them all."""
    return model.state_count <= _MOST_STATES_TRAINED_QUICKLY


def _has_grid(model: Model) -> bool:
    return len(model.admittance) > len(model.microgrids)


def _trainings(
    prover: Prover, effort: Effort, rng: np.random.Generator, start: LocalCertificate | None = None
) -> Iterator[LocalTraining]:
    """Train networks in one way after another, beginning from any `start`. Yields each training that succeeds."""
    form = prover.field.terminal_form
    assert form is not None
    coefficients = feeder_coefficients(form)
    shares = _DOMAIN_SHARES_WITH_GRID if _has_grid(prover.model) else _DOMAIN_SHARES_WITHOUT_GRID
    attempts: list[tuple[float, LocalCertificate | None]] = [(share, None) for share in shares]
    if start is not None:
        attempts.insert(0, (shares[0], start))
    for share, weights in attempts:
        microgrids = [local_microgrid(source, share) for source in coefficients.sources]
        usable = [microgrid for microgrid in microgrids if microgrid is not None]
        if len(usable) < len(microgrids):
            return
        training = LocalTraining(coefficients, usable, rng, weights)
        if training.train(effort.local_steps):
            yield training


def first_candidate(model: Model, effort: Effort, rng: np.random.Generator) -> LocalCertificate | None:
    """Learn a core and local networks from nothing, for other workers to prove. None if the island gets none."""
    torch.set_num_threads(1)  # a result must not depend on the number of threads
    prover = Prover(model)
    if not _may_suit(prover, effort):
        return None
    core = prove_best_ellipsoid(prover, no_targets(model), effort.ellipsoid_steps)
    if core is None or not suits_local_networks(prover, core.certificate, effort):
        return None
    training = next(_trainings(prover, effort, rng), None)
    return None if training is None else training.candidate(core.certificate)


def _prove_and_retrain(
    prover: Prover, core: SectorCertificate, training: LocalTraining, effort: Effort
) -> Proved[LocalCertificate] | None:
    """Alternate proving and training on counterexamples, until the level is good. Returns the highest proof."""
    best = None
    best_level = 0.0
    for retrainings in range(1 + effort.retrainings):
        search = prover.prove_highest_local_level(training.candidate(core))
        level = 0.0 if search.proved is None else search.proved.certificate.d_star
        has_stalled = retrainings > 0 and level <= _LEAST_LEVEL_GAIN * best_level
        if level > best_level:
            best = search.proved
            best_level = level
        if level >= _GOOD_LEVEL or has_stalled or retrainings == effort.retrainings:
            break
        if not training.finish(search.counterexamples):
            break
    return best


def learn_local_networks(
    prover: Prover, core: SectorCertificate, start: LocalCertificate | None, effort: Effort, rng: np.random.Generator
) -> Proved[LocalCertificate] | None:
    """Train and prove networks on this model and core, from the weights of any `start`. None if that fails."""
    if start is not None and len(start.lower) != prover.model.state_count:
        start = None
    poor = None
    for training in _trainings(prover, effort, rng, start):
        proved = _prove_and_retrain(prover, core, training, effort)
        if proved is not None and proved.certificate.d_star >= _USEFUL_LEVEL:
            return proved
        poor = poor or proved
    return poor


def enlarges_region(networks: LocalCertificate, kept: Sequence[Certificate]) -> bool:
    """Whether, along some state, the networks hold a point well beyond the core that no kept region holds."""
    core = networks.core
    on_axes = np.diag(_LEAST_STRETCH * np.sqrt(core.d_star / np.diag(core.function.quadratic)))
    for on_axis in on_axes:  # the first usually settles it
        states = np.array([on_axis, -on_axis])
        if ((networks.margin(states) > 0) & ~(best_margin(kept, states) > 0)).any():
            return True
    return False
