"""Events, and the N-1 list of them."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

from screener.grid.microgrid import Microgrid, Setpoint
from screener.grid.network import Network

BASE = "base"


@dataclass(frozen=True)
class Fault:
    """A bolted three-phase fault on the pre-event network."""

    bus: str
    clearing_time_s: float


@dataclass(frozen=True)
class Contingency:
    """What happens in one event. `open` includes the boundaries of the microgrids in `island`."""

    id: str
    kind: str
    island: tuple[str, ...] = ()
    open: tuple[str, ...] = ()
    close: tuple[str, ...] = ()
    lost_sources: tuple[str, ...] = ()
    setpoints: Mapping[str, Setpoint] = field(default_factory=dict)
    fault: Fault | None = None
    scenario: str = ""


INTACT = Contingency(BASE, "base")


def enumerate_n1(network: Network, microgrids: Sequence[Microgrid]) -> list[Contingency]:
    """The intact system, then every islanding, outage, tie closure and loss of a grid connection."""
    source_buses = dict.fromkeys(terminal.bus for terminal in network.terminals if terminal.is_grid)
    return [
        INTACT,
        *(Contingency(f"islanding:{m.name}", "islanding", (m.name,), m.boundary) for m in microgrids),
        *(Contingency(f"line:{b.name}", "line", open=(b.name,)) for b in network.branches if b.closed),
        *(Contingency(f"tie:{b.name}", "tie", close=(b.name,)) for b in network.branches if not b.closed),
        *(Contingency(f"source:{bus}", "source", lost_sources=(bus,)) for bus in source_buses),
    ]
