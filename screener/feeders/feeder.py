"""The interface that a feeder offers to a study, whatever format it was read from.

`BalancedFeeder` (for MATPOWER, pandapower and networks typed into a study) and `OpenDssFeeder` implement `Feeder`.
The size limit and the notes on generation and on running without a grid are here because both of them use these.
"""

import logging
from collections.abc import Mapping, Sequence
from typing import NamedTuple, Protocol

from screener.errors import InputError
from screener.feeders.coordinates import Coordinates
from screener.grid.dispatch import reference_setpoints
from screener.grid.microgrid import Microgrid
from screener.grid.network import Network
from screener.grid.operating_point import OperatingPoint

MAX_BUSES = 200_000  # the largest feeder that is accepted, as docs/feeders.md states

_log = logging.getLogger(__name__)


class Aliases(NamedTuple):
    """Other names by which a study may refer to buses and branches."""

    buses: Mapping[str, str] = {}  # from the other name to the bus's name in the network
    branches: Mapping[str, str] = {}  # from the other name to the branch's name in the network


def check_size(bus_count: int) -> None:
    """Refuse a feeder that has more than `MAX_BUSES` buses. The caller puts the file's name before the message."""
    if bus_count > MAX_BUSES:
        raise InputError(f"it has {bus_count:,} buses, which is more than the limit of {MAX_BUSES:,}")


def generation_note(unit_count: int, total_kw: float) -> str:
    """Return the note that tells the user how the feeder's own generators, PV and storage are modelled."""
    return (
        f"the feeder's own generation ({unit_count} units, {total_kw:.0f} kW) is frozen as constant admittances, "
        "like negative loads: it has no dynamics, and cannot supply an island"
    )


def off_grid_notes(point: OperatingPoint) -> list[str]:
    """Warn of each microgrid that was made the reference of an island with no grid, and return the warnings as notes.

    If there is no source at all, the one warning says so.
    """
    notes = []
    if not point.network.terminals:
        notes.append("the feeder has no grid connection in service, so nothing is supplied until it has a microgrid")
    references = reference_setpoints(point.network, point.wiring.intact.groups, point.microgrids)
    for terminal, microgrid in enumerate(point.microgrids):
        if microgrid.name not in references:
            continue
        power_kva = point.power_pu[terminal] * point.network.base_mva * 1e3
        note = (
            f"microgrid {microgrid.name!r} is the reference of an island with no grid: at "
            f"{references[microgrid.name].angle_rad:g} rad and {point.flow.voltage_pu[terminal]:.3f} pu it supplies "
            f"{power_kva.real:,.1f} kW and {power_kva.imag:,.1f} kvar, in place of its set-points. "
            "To choose the reference yourself, give a microgrid angle_rad and voltage_pu"
        )
        notes.append(note)
    for note in notes:
        _log.warning("%s", note)
    return notes


class Feeder(Protocol):
    """A network with voltage-dependent loads, before any microgrid is connected."""

    @property
    def network(self) -> Network:
        """The buses, branches and grid sources. The loads have their nominal admittances, which `solve` corrects."""

    @property
    def hashes(self) -> Mapping[str, str]:
        """The SHA-256 of each file that was read, by its path from the directory of the file that the study names."""

    @property
    def notes(self) -> Sequence[str]:
        """Sentences for the user on what was left out, and on how parts other than lines and loads are modelled.

        `solve` adds those about the power flow.
        """

    @property
    def aliases(self) -> Aliases:
        """The names that the file gives to buses and branches, where the network calls them something else."""

    @property
    def frequency_hz(self) -> float | None:
        """The nominal frequency, if the file gives it."""

    @property
    def coordinates(self) -> Coordinates:
        """The map positions of the buses for which the file gives one."""

    def unfit_for_microgrid(self, bus: str) -> str | None:
        """Return the reason why no microgrid can connect at this bus, or None if one can."""

    def solve(self, microgrids: Sequence[Microgrid], load_scale: float = 1.0) -> OperatingPoint:
        """Solve the pre-event power flow with the microgrids connected and every load multiplied by `load_scale`.

        In the result, each load is the constant admittance that draws its power at its solved voltage.
        """
