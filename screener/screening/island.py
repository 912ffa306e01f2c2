"""Seeking certificates for one island that has an equilibrium after the event.

`contingency.screen` calls this for each such island. `verdict.judge` then says what the certificates show.
"""

from collections.abc import Collection

from screener.results.record import IslandRecord
from screener.screening.base_certifier import BaseCertifier
from screener.screening.offers import Offers
from screener.screening.verdict import PostEventIsland, judge


def screen_island(
    island: PostEventIsland, certifier: BaseCertifier, offers: Offers, refused: Collection[str]
) -> IslandRecord:
    """Prove regions around the equilibrium, then along any fault-on trajectory, then at the post-event state.

    The `offers` are tried before anything is learned. `refused` holds the digests of certificates that dReal did not
    confirm. They are dropped after each step, so that the next step can make up for them.
    """
    if island.can_be_proved:
        certifier.cover_equilibrium(offers)
        certifier.discard(refused)

        certifier.cover_path(island.path, island.simulated_rows)
        certifier.discard(refused)

        if not island.is_held_by(certifier.certificates) and island.settles:
            certifier.cover_state(island.state)
            certifier.discard(refused)

    verdict, reasons = judge(island, certifier.certificates)
    return IslandRecord(
        microgrids=island.model.microgrids,
        verdict=verdict,
        detail="; ".join([*reasons, *certifier.notes]),
        model=island.model,
        initial_state=island.state,
        proofs=tuple(certifier.proofs),
    )
