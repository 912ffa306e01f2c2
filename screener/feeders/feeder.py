"""What every kind of feeder offers to a study."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple, Protocol

from screener.errors import InputError
from screener.feeders.coordinates import Coordinates
from screener.grid.microgrid import Microgrid
from screener.grid.network import Network
from screener.grid.operating_point import OperatingPoint

MAX_BUSES = 200_000


class Aliases(NamedTuple):
    """Other names by which a study may refer to buses and branches."""

    buses: Mapping[str, str] = {}
    branches: Mapping[str, str] = {}


def check_size(buses: int) -> None:
    """Refuse a feeder beyond the stated limit."""
    if buses > MAX_BUSES:
        raise InputError(f"it has {buses:,} buses, which is more than the limit of {MAX_BUSES:,}")


def generation_note(count: int, kw: float) -> str:
    """What becomes of a feeder's own generators, PV and storage."""
    return (
        f"the feeder's own generation ({count} units, {kw:.0f} kW) is frozen as constant admittances, like negative "
        "loads: it has no dynamics, and cannot supply an island"
    )


class Feeder(Protocol):
    """A network with voltage-dependent loads, before any microgrid is connected."""

    @property
    def network(self) -> Network:
        """The buses, branches and grid sources. Its loads are only a first estimate."""

    @property
    def hashes(self) -> Mapping[str, str]:
        """The SHA-256 of each file that was read, by its path from the entry file's directory."""

    @property
    def notes(self) -> Sequence[str]:
        """What became of the parts of the file that are not lines and loads, and what was left out."""

    @property
    def aliases(self) -> Aliases:
        """Names from the file that are not the network's own."""

    @property
    def frequency_hz(self) -> float | None:
        """The nominal frequency, if the file gives it."""

    @property
    def coordinates(self) -> Coordinates:
        """Those of any buses that the file places."""

    def unfit_for_microgrid(self, bus: str) -> str | None:
        """Why no microgrid can connect at this bus, if none can."""

    def solve(self, microgrids: Sequence[Microgrid], load_scale: float = 1.0) -> OperatingPoint:
        """The pre-event power flow, with loads frozen as admittances at their solved voltages."""
