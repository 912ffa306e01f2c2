"""An island's dynamics in deviations from an equilibrium."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from screener.arrays import Complexes, Floats, Ints
from screener.dynamics.controls import Controls, Plant, drifts
from screener.grid.powerflow import power_terms

QUANTITIES = ("angle_rad", "omega_rad_s", "voltage_pu")
UNITS = ("rad", "rad/s", "pu")
ANGLE, OMEGA, VOLTAGE = range(3)


@dataclass(frozen=True, eq=False)
class Layout:
    """Which state is which."""

    quantity: Ints  # (n,): ANGLE, OMEGA or VOLTAGE
    owner: Ints  # (n,): the microgrid
    index: Ints  # (3, t): the state of each quantity and terminal, or n where there is none
    reference: int  # the microgrid from which angles are measured, or -1 if they are absolute


@dataclass(frozen=True, eq=False)
class Model:
    """The system that a certificate speaks of: exactly these numbers, in real arithmetic.

    The set-points are *defined* by the equilibrium, so that the rates vanish there exactly. `residual` is
    how far the solver left them from the study's own.
    """

    microgrids: tuple[str, ...]
    controls: Controls
    admittance: Complexes  # (t, t); terminals beyond the microgrids are stiff grids
    angle_rad: Floats  # (t,)
    voltage_pu: Floats  # (t,)
    omega_rad_s: float
    residual: float

    @cached_property
    def layout(self) -> Layout:
        """Angles, then ω, then magnitudes. An island that drifts measures from its largest inertia."""
        controls, terminals = self.controls, len(self.admittance)
        reference = int(np.argmax(controls.m_active)) if drifts(controls, terminals) else -1
        moves = np.arange(len(self.microgrids)) != reference
        quantity, owner = np.nonzero([moves, controls.frequency_droop, controls.voltage_droop])
        index = np.full((3, terminals), len(owner))
        index[quantity, owner] = np.arange(len(owner))
        return Layout(quantity, owner, index, reference)

    @property
    def states(self) -> int:
        """The number of states."""
        return len(self.layout.owner)

    @cached_property
    def state_names(self) -> tuple[str, ...]:
        """The measurement that each state is the deviation of."""
        pairs = zip(self.layout.owner, self.layout.quantity, strict=True)
        return tuple(f"{self.microgrids[owner]}.{QUANTITIES[quantity]}" for owner, quantity in pairs)

    @cached_property
    def reference_names(self) -> tuple[str, ...]:
        """The measurement that is first subtracted from each state's own; empty for none."""
        reference = self.layout.reference
        name = f"{self.microgrids[reference]}.{QUANTITIES[ANGLE]}" if reference >= 0 else ""
        return tuple(name if quantity == ANGLE else "" for quantity in self.layout.quantity)

    @cached_property
    def power_pu(self) -> Complexes:
        """What each terminal injects at the equilibrium."""
        phasors = self.voltage_pu * np.exp(1j * self.angle_rad)
        return np.asarray(power_terms(self.admittance, phasors).sum(axis=1))

    @cached_property
    def plant(self) -> Plant:
        """The same dynamics in measurements."""
        power = self.power_pu.copy()
        power[: len(self.microgrids)] += self.controls.d_active * self.omega_rad_s
        return Plant(self.admittance, self.controls, self.angle_rad, self.voltage_pu, power)

    @cached_property
    def at_rest(self) -> Floats:
        """The measurement at the equilibrium."""
        count = len(self.microgrids)
        omega = np.full(count, self.omega_rad_s)
        return np.concatenate([self.angle_rad[:count], omega, self.voltage_pu[:count]])

    @cached_property
    def _measured(self) -> Ints:
        return self.layout.quantity * len(self.microgrids) + self.layout.owner

    def project(self, measurements: Floats) -> Floats:
        """The linear map from measurements, or their rates, (..., 3m) to state coordinates (..., n)."""
        values = measurements[..., self._measured]
        if self.layout.reference >= 0:
            values[..., self.layout.quantity == ANGLE] -= measurements[..., self.layout.reference, None]
        return values

    def deviation(self, measurements: Floats) -> Floats:
        """The states (..., n) at these measurements (..., 3m)."""
        return self.project(measurements) - self.project(self.at_rest)

    def measurement(self, states: Floats) -> Floats:
        """Measurements (..., 3m) that have these states (..., n)."""
        values = np.tile(self.at_rest, (*states.shape[:-1], 1))
        values[..., self._measured] += states
        return values
