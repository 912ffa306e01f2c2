"""The verdict on one island that has an equilibrium after the event, once its certificates are known.

Screening asks for it with the certificates that it has just proved, and `screener verify` with those of a table. The
island is `secure` only if a region holds its post-event state, and it keeps within the limits. Simulation never
certifies. It only shows where a proof is worth trying, finds trips, and tells `unproven` from `unstable`.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from screener.arrays import Complexes, Floats
from screener.certificate.lyapunov import Certificate, best_margin
from screener.dynamics.model import Model
from screener.dynamics.simulation import reaches_equilibrium
from screener.results.record import Verdict
from screener.screening.faults import first_failure
from screener.screening.limit_use import MOST_NAMED
from screener.text import first_few

# The slowest decay rate must exceed this share of the largest |eigenvalue|. Below that, rounding decides its sign.
_LEAST_DECAY_SHARE = 1e-9

NO_STEADY_STATE = "no steady state was found"


@dataclass(frozen=True, eq=False)
class PostEventIsland:
    """An island as the event leaves it."""

    model: Model
    modes: Complexes  # the eigenvalues at the equilibrium, with the largest real part first
    # (k, n): its deviation from the new equilibrium as the event ends. A fault has a row for each clearing time that
    # is examined, in order, and any other event has one row.
    path: Floats
    actual_row: int  # the row for the clearing time that the study gives
    violations: Sequence[str] = ()  # the limits that its steady state breaks, and its trips, in words
    growing_line_mode: complex | None = None  # an eigenvalue that grows once line currents have dynamics
    without_resistance: Sequence[str] = ()  # the guarded microgrids whose coupling has none to damp such a mode
    slipping: Sequence[str] = ()  # the microgrids that slip a pole in simulation

    @property
    def state(self) -> Floats:
        """The post-event state (n,) on which the verdict is given."""
        return np.asarray(self.path[self.actual_row])

    @property
    def is_linearly_stable(self) -> bool:
        """Whether every mode decays. If not, the equilibrium has no region of attraction to prove."""
        return bool(-self.modes[0].real > _LEAST_DECAY_SHARE * np.abs(self.modes).max())

    @property
    def can_be_proved(self) -> bool:
        """Whether it is worth seeking a region: the equilibrium is stable, also with line dynamics, and unlimited."""
        return self.is_linearly_stable and self.growing_line_mode is None and not self.model.at_current_limit.any()

    @cached_property
    def settles(self) -> bool:
        """Whether the simulation from the post-event state reaches the equilibrium."""
        return self._returns_from(self.actual_row)

    @cached_property
    def simulated_rows(self) -> int:
        """From how many rows of a fault's path, counted from the first, the simulation returns. 0 for other events."""
        is_fault = len(self.path) > 1
        if not (is_fault and self.is_linearly_stable):
            return 0
        # The first row from which the simulation does not return is also the number of rows before it.
        return first_failure(len(self.path), self._returns_from)

    def is_held_by(self, certificates: Sequence[Certificate]) -> bool:
        """Whether the region of one of these certificates holds the post-event state."""
        return bool(best_margin(certificates, self.state) > 0)

    def _returns_from(self, row: int) -> bool:
        return reaches_equilibrium(self.model, self.path[row], decay_per_s=-self.modes[0].real)


class Judgement(NamedTuple):
    """An island's verdict, with the reasons why it is not `secure`."""

    verdict: Verdict
    reasons: Sequence[str]


def _fast_droop_in_words(mode: complex, without_resistance: Sequence[str]) -> str:
    words = (
        f"the droop is too fast for an algebraic network: with line dynamics, an oscillation of "
        f"{abs(mode.imag) / (2 * np.pi):.1f} Hz grows (eigenvalue {mode.real:.4g} ± {abs(mode.imag):.4g}j)"
    )
    if without_resistance:
        words += f", and the coupling of {without_resistance[0]} has no resistance to damp it"
    return words


def slips_in_words(names: Sequence[str]) -> list[str]:
    """Return the clause, if one is needed, on the microgrids that slip a pole."""
    if not names:
        return []
    if len(names) == 1:
        return [f"{names[0]} slips a pole"]
    return [f"{first_few(names, MOST_NAMED)} slip a pole"]


def judge(island: PostEventIsland, certificates: Sequence[Certificate]) -> Judgement:
    """Give the verdict on an island, provided that these certificates are proved for its model."""
    if not island.is_linearly_stable:
        reason = f"the equilibrium is not linearly stable: it has the eigenvalue {island.modes[0]:.3g}"
        return Judgement(Verdict.UNSTABLE, [reason])
    if island.growing_line_mode is not None and island.settles:
        reason = _fast_droop_in_words(island.growing_line_mode, island.without_resistance)
        return Judgement(Verdict.UNPROVEN, [reason, *island.violations])
    if island.growing_line_mode is None and island.is_held_by(certificates):
        return Judgement(Verdict.VIOLATION if island.violations else Verdict.SECURE, island.violations)
    if island.model.at_current_limit.any() and island.settles:  # such a steady state breaks a limit, and needs no proof
        return Judgement(Verdict.VIOLATION, island.violations)
    if island.settles:
        reason = "no proved region holds the post-event state, though its simulation settles"
        return Judgement(Verdict.UNPROVEN, [reason, *island.violations])
    reason = "the simulation does not reach the equilibrium"
    return Judgement(Verdict.UNSTABLE, [reason, *slips_in_words(island.slipping), *island.violations])


def judge_own_island(island: PostEventIsland | None) -> Judgement:
    """Give the verdict on the island that islanding microgrids take with them, which needs no certificate.

    `island` is None if it has no equilibrium.
    """
    if island is None:
        return Judgement(Verdict.NO_EQUILIBRIUM, [NO_STEADY_STATE])
    judgement = judge(island, certificates=())
    if judgement.verdict is Verdict.UNPROVEN and island.growing_line_mode is None:  # it lacks only the certificate
        return Judgement(Verdict.VIOLATION if island.violations else Verdict.SECURE, island.violations)
    return judgement
