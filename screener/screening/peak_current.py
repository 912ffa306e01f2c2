"""The highest current that any rated microgrid carries in the simulation of a contingency. It is not proved.

An ideal source feeds whatever the network draws, which in a fault is several times what a real inverter can. So where a
microgrid without a current limit is simulated far beyond its rating, the row says that the result assumes no limit.
The peak is taken over the pre-event state, the fault until it is cleared, and the time after the event.
"""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from screener.arrays import Floats
from screener.dynamics.controls import Plant, held_plant
from screener.dynamics.equations import many_currents
from screener.dynamics.simulation import trajectory
from screener.grid.operating_point import OperatingPoint
from screener.results.record import ASSUMES_NO_LIMIT, DOUBTFUL_CURRENT_PERCENT, Row
from screener.screening.aftermath import Aftermath, SuppliedIsland

_TOLERANCE = 1e-6  # the integrator's
_AT_REST = 1e-4  # in rad, rad/s or pu: an island that starts this near its equilibrium is not simulated

# The first swings are sampled evenly and closely, and the rest ever more widely, until the slowest mode has decayed.
_SWINGS = 4  # periods of the fastest oscillation
_SAMPLES_IN_SWINGS = 200
_LATER_SAMPLES = 100
_TIME_CONSTANTS = 4
_LONGEST_S = 30.0
_DURATION_IF_UNSTABLE_S = 2.0  # also for an island without an equilibrium


class PeakCurrent(NamedTuple):
    """The highest currents of the rated microgrids, as percentages of their ratings; NaN if there is none."""

    percent: float  # of any of them
    ideal_percent: float  # of those without a current limit
    ideal_microgrid: str  # the one that carries `ideal_percent`


def _peaks_pu(plant: Plant, measurements: Floats) -> Floats:
    """Each microgrid's highest current at these measurements (k, 3m). Those that are NaN do not count."""
    return np.asarray(np.fmax.reduce(many_currents(plant, np.ascontiguousarray(measurements)), axis=0))


def _peaks_during_fault_pu(point: OperatingPoint, aftermath: Aftermath) -> Floats:
    """Each of the feeder's microgrids' highest current until the event's fault is cleared; zero without a fault."""
    count = len(point.microgrids)
    peaks_pu = np.zeros(count)
    fault = aftermath.event.fault
    if fault is None:
        return peaks_pu
    for island in point.reducer.faulted(fault.bus).islands:
        members = [index for index in island.terminals if index < count]  # the other terminals are grids
        if members:
            measurements = aftermath.until_event_ends[:, :, members].reshape(len(aftermath.until_event_ends), -1)
            peaks_pu[members] = _peaks_pu(held_plant(point, island.terminals, island.admittance), measurements)
    for index, microgrid in enumerate(point.microgrids):
        if microgrid.bus == fault.bus and microgrid.coupling_pu == 0:  # nothing stands between it and the fault
            peaks_pu[index] = math.inf
    return peaks_pu


def _sampling_times_s(island: SuppliedIsland) -> Floats:
    """The times after the event at which an island's currents are examined."""
    dynamics = island.dynamics
    if dynamics is None or not dynamics.is_linearly_stable:
        return np.linspace(0, _DURATION_IF_UNSTABLE_S, _SAMPLES_IN_SWINGS + _LATER_SAMPLES)
    swings_s = min(_SWINGS * 2 * np.pi / np.abs(dynamics.modes).max(), _LONGEST_S / 2)
    duration_s = min(max(_TIME_CONSTANTS / -dynamics.modes[0].real, 2 * swings_s), _LONGEST_S)
    early_s = np.linspace(0, swings_s, _SAMPLES_IN_SWINGS, endpoint=False)
    return np.append(early_s, np.geomspace(swings_s, duration_s, _LATER_SAMPLES))


def _peaks_after_event_pu(island: SuppliedIsland, start: Floats) -> Floats:
    """Each of an island's microgrids' highest current from the measurement `start` on, and at its equilibrium."""
    assert island.plant is not None
    measurements = [start[None]]
    is_at_rest = False
    if island.dynamics is not None:
        measurements.append(island.dynamics.model.equilibrium_measurement[None])
        is_at_rest = np.abs(island.dynamics.state).max() < _AT_REST
    if not is_at_rest:
        measurements.append(trajectory(island.plant, start, _sampling_times_s(island), _TOLERANCE))
    return _peaks_pu(island.plant, np.vstack(measurements))


def peak_current(point: OperatingPoint, aftermath: Aftermath) -> PeakCurrent:
    """Simulate a contingency that starts from this operating point, and return its highest currents."""
    microgrids = point.microgrids
    ratings_pu = np.array([microgrid.rating_pu or math.nan for microgrid in microgrids])
    if np.isnan(ratings_pu).all():
        return PeakCurrent(math.nan, math.nan, "")

    pre_event_pu = (np.abs(point.power_pu) / point.flow.voltage_pu)[: len(microgrids)]
    peaks_pu = np.fmax(pre_event_pu, _peaks_during_fault_pu(point, aftermath))
    position_of = {microgrid.name: index for index, microgrid in enumerate(microgrids)}
    for island in aftermath.microgrid_islands:
        members = [position_of[name] for name in island.microgrids]
        start = aftermath.until_event_ends[-1][:, members].ravel()
        peaks_pu[members] = np.fmax(peaks_pu[members], _peaks_after_event_pu(island, start))

    percent = 100 * peaks_pu / ratings_pu
    is_ideal = np.array([microgrid.current_limit_pu is None for microgrid in microgrids])
    ideal_percent = np.where(is_ideal, percent, math.nan)
    if np.isnan(ideal_percent).all():
        return PeakCurrent(float(np.nanmax(percent)), math.nan, "")
    highest = int(np.nanargmax(ideal_percent))
    return PeakCurrent(float(np.nanmax(percent)), float(ideal_percent[highest]), microgrids[highest].name)


def with_peak_current(row: Row, peak: PeakCurrent) -> Row:
    """Add the peak current to a contingency's row, and say so if no real inverter could carry it."""
    sentences = [row.detail] if row.detail else []
    if math.isinf(peak.ideal_percent):
        sentences.append(f"{peak.ideal_microgrid} feeds the fault through no impedance, so {ASSUMES_NO_LIMIT}")
    elif peak.ideal_percent > DOUBTFUL_CURRENT_PERCENT:
        current = f"{peak.ideal_percent / 100:.1f} times its rated current"
        sentences.append(f"{peak.ideal_microgrid} reaches {current}, so {ASSUMES_NO_LIMIT}")
    return replace(row, peak_current_percent=peak.percent, detail="; ".join(sentences))
