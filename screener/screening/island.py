"""Screening one island."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass

import numpy as np

from screener.arrays import Floats
from screener.certificate.lyapunov import Certificate, best_margin, count_held_from_start
from screener.dynamics.equations import eigenvalues
from screener.dynamics.model import Model
from screener.dynamics.simulation import reaches_equilibrium
from screener.results.record import IslandRecord, Verdict
from screener.screening.certifier import Certifier
from screener.screening.faults import leading_by_search

_LEAST_DECAY = 1e-9  # of the fastest mode; slower than this, rounding decides the sign


@dataclass(frozen=True, eq=False)
class Findings:
    """An island's record, and for how many of the clearing times on end it is proved, and simulated, to return."""

    record: IslandRecord
    certified: int = 0
    simulated: int = 0


def screen_island(
    model: Model,
    states: Floats,
    actual: int,
    violations: Sequence[str],
    borrowed: Sequence[Certificate],
    certifier: Certifier,
    refused: Collection[str],
) -> Findings:
    """Judge the post-event state `states[actual]`. A fault has one row of `states` for each clearing time."""
    state, modes = states[actual], eigenvalues(model)
    if not modes[0].real < -_LEAST_DECAY * np.abs(modes).max():
        reason = f"the equilibrium is not linearly stable: it has the eigenvalue {modes[0]:.3g}"
        return Findings(IslandRecord(model.microgrids, Verdict.UNSTABLE, reason, np.nan, model, state))

    def returns(index: int) -> bool:
        return reaches_equilibrium(model, states[index], -modes[0].real)

    certifier.cover_equilibrium(borrowed)
    certifier.discard(refused)

    def covered() -> bool:
        return bool(best_margin(certifier.certificates, state) > 0)

    simulated = leading_by_search(len(states), returns) if len(states) > 1 else 0
    certifier.cover_path(states, simulated)
    certifier.discard(refused)
    settles = covered() or returns(actual)
    if settles and not covered():
        certifier.reach_for(state)
        certifier.discard(refused)
    if covered():
        verdict, reasons = Verdict.VIOLATION if violations else Verdict.SECURE, []
    elif settles:
        verdict, reasons = (
            Verdict.UNPROVEN,
            ["no proved region holds the post-event state, though its simulation settles"],
        )
    else:
        verdict, reasons = Verdict.UNSTABLE, ["the simulation does not reach the equilibrium"]
    detail, certificates = "; ".join([*reasons, *violations, *certifier.notes]), tuple(certifier.certificates)
    record = IslandRecord(
        model.microgrids, verdict, detail, float(best_margin(certificates, state)), model, state, certificates
    )
    return Findings(record, count_held_from_start(certificates, states), simulated)
