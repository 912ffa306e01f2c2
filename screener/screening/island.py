"""The verdict on one island that has an equilibrium after the event.

`contingency.screen` calls this for each such island. The island is `secure` only if a proved region of attraction
holds its post-event state, and its steady state is within limits. Simulation never certifies. It only shows where a
proof is worth trying, and tells `unproven` from `unstable`.
"""

from collections.abc import Collection, Sequence
from dataclasses import dataclass

import numpy as np

from screener.arrays import Floats
from screener.certificate.lyapunov import Certificate, best_margin, count_held_from_start
from screener.dynamics.equations import eigenvalues
from screener.dynamics.model import Model
from screener.dynamics.simulation import reaches_equilibrium
from screener.results.record import IslandRecord, Verdict
from screener.screening.base_certifier import BaseCertifier
from screener.screening.faults import first_failure

# The slowest decay rate must exceed this share of the largest |eigenvalue|. Below that, rounding decides its sign.
_LEAST_DECAY_SHARE = 1e-9


@dataclass(frozen=True, eq=False)
class PostEventIsland:
    """An island as the event leaves it."""

    model: Model
    # (k, n): its deviation from the new equilibrium as the event ends. A fault has a row for each clearing time that
    # is examined, in order, and any other event has one row.
    path: Floats
    actual_row: int  # the row for the clearing time that the study gives
    violations: Sequence[str]  # the limits that its steady state breaks, in words

    @property
    def state(self) -> Floats:
        """The post-event state (n,) on which the verdict is given."""
        return np.asarray(self.path[self.actual_row])


@dataclass(frozen=True, eq=False)
class IslandFindings:
    """An island's record, and how many rows of its path, counted from the first, it recovers from."""

    record: IslandRecord
    certified_rows: int = 0  # as proved
    simulated_rows: int = 0  # as simulated; zero unless the event is a fault


def _holds(certifier: BaseCertifier, state: Floats) -> bool:
    """Whether one of the certifier's proved regions holds the state."""
    return bool(best_margin(certifier.certificates, state) > 0)


def _record(island: PostEventIsland, certifier: BaseCertifier, settles: bool) -> IslandRecord:
    """Give the verdict, once all certificates are there. `settles` says whether the island seems to recover."""
    reasons = []
    if _holds(certifier, island.state):
        verdict = Verdict.VIOLATION if island.violations else Verdict.SECURE
    elif settles:
        verdict = Verdict.UNPROVEN
        reasons.append("no proved region holds the post-event state, though its simulation settles")
    else:
        verdict = Verdict.UNSTABLE
        reasons.append("the simulation does not reach the equilibrium")
    return IslandRecord(
        microgrids=island.model.microgrids,
        verdict=verdict,
        detail="; ".join([*reasons, *island.violations, *certifier.notes]),
        model=island.model,
        initial_state=island.state,
        proofs=tuple(certifier.proofs),
    )


def _linearly_unstable(island: PostEventIsland, slowest_mode: complex) -> IslandRecord:
    """The record of an island whose equilibrium has no region of attraction to prove."""
    return IslandRecord(
        microgrids=island.model.microgrids,
        verdict=Verdict.UNSTABLE,
        detail=f"the equilibrium is not linearly stable: it has the eigenvalue {slowest_mode:.3g}",
        model=island.model,
        initial_state=island.state,
    )


def screen_island(
    island: PostEventIsland, certifier: BaseCertifier, borrowed: Sequence[Certificate], refused: Collection[str]
) -> IslandFindings:
    """Prove regions around the equilibrium, then along any fault-on trajectory, then at the post-event state.

    `borrowed` holds certificates of a similar island, which are tried before anything is learned. `refused` holds the
    digests of certificates that dReal did not confirm. They are dropped after each step, so that the next step can
    make up for them.
    """
    modes = eigenvalues(island.model)  # the largest real part first
    slowest_decay_per_s = -modes[0].real
    if not slowest_decay_per_s > _LEAST_DECAY_SHARE * np.abs(modes).max():
        return IslandFindings(_linearly_unstable(island, modes[0]))

    def returns_from(row: int) -> bool:
        return reaches_equilibrium(island.model, island.path[row], slowest_decay_per_s)

    certifier.cover_equilibrium(borrowed)
    certifier.discard(refused)

    is_fault = len(island.path) > 1
    # The first row from which the simulation does not return is also the number of rows before it.
    simulated_rows = first_failure(len(island.path), returns_from) if is_fault else 0
    certifier.cover_path(island.path, simulated_rows)
    certifier.discard(refused)

    settles = True
    if not _holds(certifier, island.state):
        settles = returns_from(island.actual_row)
        if settles:
            certifier.cover_state(island.state)
            certifier.discard(refused)

    certified_rows = count_held_from_start(certifier.certificates, island.path)
    return IslandFindings(_record(island, certifier, settles), certified_rows, simulated_rows)
