"""An island's dynamics around one equilibrium: the system that a certificate speaks of.

Two sets of coordinates are used. A *measurement* (3m,) holds all m microgrids' angles, then their ω, then their
magnitudes. A *state* (n,) holds only those of them that vary, as deviations from the equilibrium. A microgrid with
angle droop has no ω, and one without voltage droop has a constant magnitude.
"""

import hashlib
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from screener.arrays import Complexes, Floats, Ints
from screener.dynamics.controls import Controls, Plant, drifts
from screener.grid.powerflow import power_terms

# The three quantities of a microgrid: their positions, their names in measurements, and their units.
ANGLE, OMEGA, VOLTAGE = range(3)
QUANTITIES = ("angle_rad", "omega_rad_s", "voltage_pu")
UNITS = ("rad", "rad/s", "pu")


@dataclass(frozen=True, eq=False)
class Layout:
    """Which quantity of which microgrid each of the n states is."""

    quantity: Ints  # (n,): ANGLE, OMEGA or VOLTAGE
    owner: Ints  # (n,): the microgrid
    index: Ints  # (3, terminals): the state of each quantity and terminal, or n where there is none
    reference: int  # the microgrid from which angles are measured, or -1 if they are absolute


@dataclass(frozen=True, eq=False)
class Model:
    """An island's reduced network, droop gains and equilibrium. Proofs are about exactly these numbers.

    The set-points are *defined* by the equilibrium, so that in real arithmetic the rates vanish there exactly.
    """

    microgrids: tuple[str, ...]
    controls: Controls
    admittance: Complexes  # (terminals, terminals); the microgrids come first, and any others are stiff grids
    angle_rad: Floats  # (terminals,), at the equilibrium
    voltage_pu: Floats  # (terminals,), at the equilibrium
    omega_rad_s: float  # the settled offset from the nominal frequency
    residual: float  # how far the solver left the set-points from the study's own

    def digest(self) -> str:
        """A hash of all the numbers that define the dynamics, as they are now."""
        hashed = hashlib.sha256()
        for values in (*self.controls, self.admittance, self.angle_rad, self.voltage_pu, self.omega_rad_s):
            hashed.update(np.asarray(values).tobytes())
        return hashed.hexdigest()

    @cached_property
    def layout(self) -> Layout:
        """The order of the states: angles, then ω, then magnitudes.

        An island with no grid and only frequency droop has no absolute angle. Its angles are measured from the
        microgrid with the most inertia, whose own angle is then not a state.
        """
        controls = self.controls
        terminals = len(self.admittance)
        reference = int(np.argmax(controls.m_active)) if drifts(controls, terminals) else -1
        has_angle = np.arange(len(self.microgrids)) != reference
        quantity, owner = np.nonzero([has_angle, controls.frequency_droop, controls.voltage_droop])
        states = len(owner)
        index = np.full((len(QUANTITIES), terminals), states)
        index[quantity, owner] = np.arange(states)
        return Layout(quantity, owner, index, reference)

    @property
    def states(self) -> int:
        """The number of states, n."""
        return len(self.layout.owner)

    @cached_property
    def state_names(self) -> tuple[str, ...]:
        """The name of the measurement that each state is the deviation of, such as `MG1.angle_rad`."""
        pairs = zip(self.layout.owner, self.layout.quantity, strict=True)
        return tuple(f"{self.microgrids[owner]}.{QUANTITIES[quantity]}" for owner, quantity in pairs)

    @cached_property
    def reference_names(self) -> tuple[str, ...]:
        """For each state, the name of the reference angle that is subtracted from its measurement; empty for none."""
        reference = self.layout.reference
        name = f"{self.microgrids[reference]}.{QUANTITIES[ANGLE]}" if reference >= 0 else ""
        return tuple(name if quantity == ANGLE else "" for quantity in self.layout.quantity)

    @cached_property
    def power_pu(self) -> Complexes:
        """The power P + jQ that each terminal injects at the equilibrium."""
        phasors = self.voltage_pu * np.exp(1j * self.angle_rad)
        return np.asarray(power_terms(self.admittance, phasors).sum(axis=1))

    @cached_property
    def plant(self) -> Plant:
        """These dynamics in measurements, for simulation. Off the nominal frequency, P* exceeds P by d·ω."""
        setpoints_pu = self.power_pu.copy()
        setpoints_pu[: len(self.microgrids)] += self.controls.d_active * self.omega_rad_s
        return Plant(self.admittance, self.controls, self.angle_rad, self.voltage_pu, setpoints_pu)

    @cached_property
    def at_rest(self) -> Floats:
        """The measurement at the equilibrium."""
        count = len(self.microgrids)
        omega = np.full(count, self.omega_rad_s)
        return np.concatenate([self.angle_rad[:count], omega, self.voltage_pu[:count]])

    @cached_property
    def _position_in_measurement(self) -> Ints:
        """Where each state's quantity stands in a measurement."""
        return self.layout.quantity * len(self.microgrids) + self.layout.owner

    def project(self, measurements: Floats) -> Floats:
        """Pick the states' quantities (..., n) from measurements or rates (..., 3m), less any reference angle."""
        values = measurements[..., self._position_in_measurement]
        if self.layout.reference >= 0:
            values[..., self.layout.quantity == ANGLE] -= measurements[..., self.layout.reference, None]
        return values

    def deviation(self, measurements: Floats) -> Floats:
        """The states (..., n) at these measurements (..., 3m)."""
        return self.project(measurements) - self.project(self.at_rest)

    def measurement(self, states: Floats) -> Floats:
        """Measurements (..., 3m) that have these states (..., n). What is not a state keeps its equilibrium value."""
        values = np.tile(self.at_rest, (*states.shape[:-1], 1))
        values[..., self._position_in_measurement] += states
        return values
