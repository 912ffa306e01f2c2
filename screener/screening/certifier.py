"""The default method: which certificates are tried for an island, in what order, and which of them are kept.

Around the equilibrium it proves an ellipsoid, the *core*. With few states and ideal sources, it then raises that
quadratic's level by branch and bound, and grows one network beyond it. Any other island gets a local network for each
microgrid, unless its magnitudes vary. For states that the event leads to and that are still outside, it aims another
ellipsoid at them, then a network if there are no local ones, and last *funnels*: small ellipsoids that flow into the
core. A certificate is kept only if the prover has accepted it and it holds more than those before it.

A region *holds* the states that lie in it. *Targets* are states that the learner is asked to bring into a region.
The effort's `box_states` and `network_states` are the most states for branch and bound, and for a network on all of
them. Its `boxes` is the budget of one proof, and its `seeds` is the number of random starts that a network gets.
"""

from collections.abc import Collection, Sequence
from dataclasses import replace

import numpy as np

from screener.arrays import Floats
from screener.certificate.lyapunov import (
    Certificate,
    LocalCertificate,
    SectorCertificate,
    count_held_from_start,
)
from screener.dynamics.model import Model
from screener.learn.effort import Effort
from screener.learn.ellipsoid.candidates import no_targets
from screener.learn.network.training import NetworkProblem
from screener.prove.limited.network import NO_UNIQUE_SOLUTION
from screener.prove.proved import Proved
from screener.screening.base_certifier import BaseCertifier
from screener.screening.box_regions import prove_box_regions
from screener.screening.critical import prove_critical_network
from screener.screening.ellipsoids import (
    first_proved,
    prove_best_ellipsoid,
    within_current_limits,
)
from screener.screening.funnels import prove_funnel_at, prove_funnels_along
from screener.screening.local_networks import enlarges_region, learn_local_networks, suits_local_networks
from screener.screening.networks import prove_network
from screener.screening.offers import LEAST_BORROWED_SHARE, NO_OFFERS, Offers, first_of_kind

_BORROWED_ELLIPSOID_SHARES = (1.0, 0.97, 0.92, LEAST_BORROWED_SHARE)  # of its d*; they are tried in turn

# Where the targets lie along a fault-on trajectory, as shares of the stretch from which the island returns.
_ELLIPSOID_TARGET_SHARES = np.array([0.3, 0.5])
_NETWORK_TARGET_SHARES = np.linspace(0.3, 0.8, 12)


class Certifier(BaseCertifier):
    """Collects one island's certificates by the default method. `cover_equilibrium` must be called first."""

    def __init__(self, model: Model, effort: Effort, rng: np.random.Generator) -> None:
        super().__init__(model, effort, rng)
        self._core: Proved[SectorCertificate] | None = None
        # The P of the largest proved region xᵀPx < 1, if a network on all states could enlarge it. Otherwise None.
        self._quadratic_to_grow: Floats | None = None

    def discard(self, refused: Collection[str]) -> None:
        """Drop the certificates with these digests, and those that rest on them. If the core goes, none are added."""
        super().discard(refused)
        if self._core not in self.proofs:
            self._core = None

    def cover_equilibrium(self, offers: Offers = NO_OFFERS) -> None:
        """Find large regions. Those that are offered are tried first, and proved anew."""
        self._core = self._prove_core(offers.of_kind(SectorCertificate))
        if self._core is None:
            self._note_why_no_core()
            return
        self.proofs.append(self._core)
        core = self._core.certificate
        is_nonlinear = len(core.multipliers) > 0  # there is a multiplier for each nonlinear term
        if self._model.state_count <= self._effort.box_states and is_nonlinear and self._model.limiters is None:
            regions = prove_box_regions(self._prover, core, offers, self._effort, self._rng)
            self.proofs.extend(regions.proofs)
            self._quadratic_to_grow = regions.quadratic_to_grow
        if suits_local_networks(self._prover, core, self._effort):
            self._add_local_networks(core, offers)

    def cover_path(self, path: Floats, returning: int) -> None:
        """Hold as much as possible of a fault-on trajectory (k, n), from its start.

        In simulation, the island returns to its equilibrium from the first `returning` of those states. For an
        event without a fault, `returning` is 0 and nothing is done.
        """
        if self._core is None or self._holds(path[:returning]):
            return
        core = self._core.certificate
        ellipsoid_targets = path[(_ELLIPSOID_TARGET_SHARES * returning).astype(int)]
        network_targets = path[(_NETWORK_TARGET_SHARES * returning).astype(int)]
        if not self._holds(network_targets):
            self._add_aimed_regions(core, path, ellipsoid_targets, network_targets)
        last_held = max(count_held_from_start(self.certificates, path) - 1, 0)
        self.proofs.extend(prove_funnels_along(self._prover, core, path[last_held:], self._effort.funnel_attempts))

    def cover_state(self, state: Floats) -> None:
        """Hold one more state (n,): in a large region if that can be done, and otherwise in a funnel."""
        if self._core is None:
            return
        core = self._core.certificate
        path = state[None]
        self._add_aimed_regions(core, path, ellipsoid_targets=path, network_targets=path)
        if not self._holds(path):
            self._keep_if_farther(prove_funnel_at(self._prover, core, state), path)
        if not self._holds(path):
            self._note_if_saturation_is_ambiguous()

    def cover_one_state(self, state: Floats, borrowed: Sequence[Certificate]) -> None:
        """In place of all the methods above, hold a state (n,) as cheaply as possible: by the core, or by a funnel."""
        ellipsoid = first_of_kind(SectorCertificate, borrowed, with_units=None)
        self._core = self._prove_core([] if ellipsoid is None else [ellipsoid])
        if self._core is None:
            return
        self.proofs.append(self._core)
        if not self._holds(state[None]):
            self._keep_if_farther(prove_funnel_at(self._prover, self._core.certificate, state), state[None])

    def _prove_core(self, offered: Sequence[SectorCertificate]) -> Proved[SectorCertificate] | None:
        """Prove one of the offered ellipsoids at nearly its old level. If that fails, learn the largest one."""
        for ellipsoid in offered:
            fitted = within_current_limits(self._prover, ellipsoid)
            candidates = [replace(fitted, d_star=share * fitted.d_star) for share in _BORROWED_ELLIPSOID_SHARES]
            proved = first_proved(self._prover, candidates)
            if proved is not None:
                return proved
        return prove_best_ellipsoid(self._prover, no_targets(self._model), self._effort.ellipsoid_steps)

    def _note_why_no_core(self) -> None:
        """Say so if it is the current limits that leave nothing to prove."""
        limited = self._prover.field.limited
        if limited is not None and not limited.is_unique_at_rest:
            self.notes.append(NO_UNIQUE_SOLUTION)

    def _note_if_saturation_is_ambiguous(self) -> None:
        """Say so if no funnel can pass where a current nears its limit."""
        limited = self._prover.field.limited
        if limited is not None and not np.isfinite(limited.sensitivity):
            self.notes.append(f"{NO_UNIQUE_SOLUTION} once a current nears its limit")

    def _add_local_networks(self, core: SectorCertificate, offers: Offers) -> None:
        """Add offered networks as they are or, if that fails, trained ones. They must enlarge the region."""
        offered = offers.of_kind(LocalCertificate)
        networks = first_proved(self._prover, (replace(each, core=core) for each in offered))
        if networks is None and offers.may_train_local_networks:
            start = offered[-1] if offered else None
            networks = learn_local_networks(self._prover, core, start, self._effort, self._rng)
        if networks is not None and enlarges_region(networks.certificate, self.certificates):
            self.proofs.append(networks)

    def _add_aimed_regions(
        self, core: SectorCertificate, path: Floats, ellipsoid_targets: Floats, network_targets: Floats
    ) -> None:
        """Aim an ellipsoid and then a network at their targets (k, n), and keep each if it holds more of the path."""
        ellipsoid = prove_best_ellipsoid(self._prover, ellipsoid_targets, self._effort.ellipsoid_steps)
        self._keep_if_farther(ellipsoid, path)
        has_local_networks = any(isinstance(each, LocalCertificate) for each in self.certificates)
        if self._holds(network_targets) or has_local_networks or self._model.limiters is not None:
            return
        network: Proved[Certificate] | None
        if self._quadratic_to_grow is None:
            network = prove_critical_network(self._prover, core, network_targets, self._effort, self._rng)
        else:
            problem = NetworkProblem(self._model, self._quadratic_to_grow, network_targets)
            network = prove_network(self._prover, core, problem, self._effort, self._rng)
        self._keep_if_farther(network, path)

    def _keep_if_farther(self, proof: Proved[Certificate] | None, path: Floats) -> None:
        """Keep a certificate if, with it, the path (k, n) stays in the proved region for longer."""
        if proof is None:
            return
        held_without = count_held_from_start(self.certificates, path)
        held_with = count_held_from_start([*self.certificates, proof.certificate], path)
        if held_with > held_without:
            self.proofs.append(proof)

    def _holds(self, states: Floats) -> bool:
        """Whether the proved region holds all of these states (k, n)."""
        return count_held_from_start(self.certificates, states) == len(states)
