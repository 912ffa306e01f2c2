"""An island's steady state against the study's limits."""

import math
from dataclasses import dataclass

import numpy as np

from screener.arrays import Bools
from screener.dynamics.model import Model
from screener.grid.limits import Limits
from screener.grid.operating_point import OperatingPoint
from screener.grid.reduction import Island

_FLOATING_PU = 0.5  # a phase that was supplied yet lower than this before the event is earthed or floats
_NAMED = 3


@dataclass(frozen=True)
class Steady:
    """The extremes of a steady state, and each limit that it breaks, in words."""

    loading: float
    voltage_min_pu: float
    voltage_max_pu: float
    frequency_offset_hz: float
    violations: tuple[str, ...]
    overloaded: str  # the microgrid that is most so, if any is


def _overloads(loading: dict[str, float], limit: float) -> list[str]:
    worst = sorted((name for name in loading if not loading[name] <= limit), key=lambda name: -loading[name])
    named = [f"{name} carries {loading[name]:.0%} of its rating" for name in worst[:_NAMED]]
    return named + [f"{len(worst) - _NAMED} more are overloaded"] * (len(worst) > _NAMED)


def steady_state(point: OperatingPoint, island: Island, supplied: Bools, model: Model | None, limits: Limits) -> Steady:
    """Check an island at the model's equilibrium. One that only the grid feeds has no model."""
    network = point.network
    phasors = point.flow.phasors[list(island.terminals)]
    loading, offset_hz = {}, 0.0
    if model is not None:
        phasors, offset_hz = model.voltage_pu * np.exp(1j * model.angle_rad), model.omega_rad_s / (2 * np.pi)
        for index, power in zip(island.terminals, model.power_pu[: len(model.microgrids)], strict=False):
            if rating := point.microgrids[index].rating_pu:
                loading[point.microgrids[index].name] = float(abs(power)) / rating
    violations = _overloads(loading, limits.loading)
    if not abs(offset_hz) <= limits.frequency_offset_hz:
        violations.append(f"the frequency settles {offset_hz:+.2f} Hz off nominal")
    before = np.abs(point.voltages_pu[island.nodes])
    watched = (network.is_phase & supplied)[island.nodes] & (
        (before > _FLOATING_PU) | ~point.wiring.intact.supplied[island.nodes]
    )
    voltages, lowest, highest = np.abs(island.transfer[watched] @ phasors), math.nan, math.nan
    if len(voltages):
        buses = network.node_bus[island.nodes[watched]]
        lowest, highest = float(voltages.min()), float(voltages.max())
        if not lowest >= limits.voltage_min_pu:
            violations.append(f"the voltage at bus {network.buses[buses[voltages.argmin()]]} falls to {lowest:.3f} pu")
        if not highest <= limits.voltage_max_pu:
            violations.append(f"the voltage at bus {network.buses[buses[voltages.argmax()]]} rises to {highest:.3f} pu")
    most = max(loading.values(), default=math.nan)
    overloaded = max(loading, key=loading.__getitem__) if most > limits.loading else ""
    return Steady(most, lowest, highest, offset_hz, tuple(violations), overloaded)
