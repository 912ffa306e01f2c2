"""What screening finds out about one contingency."""

import math
from dataclasses import dataclass
from enum import StrEnum

from screener.arrays import Floats
from screener.certificate.lyapunov import Certificate
from screener.dynamics.model import Model


class Verdict(StrEnum):
    """From the best to the worst."""

    SECURE = "secure"
    VIOLATION = "violation"
    UNPROVEN = "unproven"
    UNSTABLE = "unstable"
    NO_EQUILIBRIUM = "no_equilibrium"
    ERROR = "error"

    @property
    def severity(self) -> int:
        """Its place in that order."""
        return list(Verdict).index(self)

    @property
    def is_proved(self) -> bool:
        """Whether it says that the post-event state lies in a proved region."""
        return self in (Verdict.SECURE, Verdict.VIOLATION)


@dataclass(frozen=True, eq=False)
class StoredIsland:
    """One island that holds a microgrid. Without an equilibrium it has no model, state or certificates."""

    microgrids: tuple[str, ...]
    verdict: Verdict
    detail: str
    margin: float = math.nan
    model: Model | None = None
    initial_state: Floats | None = None
    certificates: tuple[Certificate, ...] = ()


@dataclass(frozen=True, eq=False)
class IslandRecord(StoredIsland):
    """An island that has just been screened."""

    def as_stored(self) -> StoredIsland:
        """The same island as a journal or a table holds it."""
        return StoredIsland(**vars(self))


@dataclass(frozen=True)
class Row:
    """A contingency's line in the summary. NaN stands for what does not apply or is not known."""

    id: str
    kind: str
    verdict: Verdict
    margin: float = math.nan
    states: int = 0
    hidden_units: int = 0
    islands: int = 0
    load_lost_kw: float = math.nan
    loading: float = math.nan  # the highest among the microgrids that have a rating
    voltage_min_pu: float = math.nan
    voltage_max_pu: float = math.nan
    frequency_offset_hz: float = math.nan
    angle_shift_rad: float = math.nan  # the farthest that a microgrid moves from its pre-event angle
    clearing_time_s: float = math.nan
    certified_cct_s: float = math.nan
    simulated_cct_s: float = math.nan
    seconds: float = math.nan
    scenario: str = ""
    microgrid: str = ""  # the one that the contingency concerns most
    detail: str = ""


@dataclass(frozen=True, eq=False)
class Record:
    """One contingency."""

    row: Row
    islands: tuple[IslandRecord, ...] = ()
