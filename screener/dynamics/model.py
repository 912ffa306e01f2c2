"""An island's dynamics around one equilibrium: the system that a certificate speaks of.

Two sets of coordinates are used. A *measurement* (3m,) holds all m microgrids' angles, then their ω, then their
magnitudes. A *state* (n,) holds only those of them that vary, as deviations from the equilibrium. A microgrid with
angle droop has no ω, so that entry of a measurement is ignored. One without voltage droop has a constant magnitude.
`controls` gives the equations, and `equations` evaluates them.
"""

import hashlib
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from screener.arrays import Bools, Complexes, Floats, Ints
from screener.dynamics.controls import Controls, Limiters, Plant, drifts
from screener.grid.powerflow import power_terms

# The three quantities of a microgrid: their positions, their names in measurements, and their units.
ANGLE, OMEGA, VOLTAGE = range(3)
QUANTITIES = ("angle_rad", "omega_rad_s", "voltage_pu")
UNITS = ("rad", "rad/s", "pu")

_AT_LIMIT_SHARE = 1 - 1e-7  # a limited current is computed to better than this


@dataclass(frozen=True, eq=False)
class Layout:
    """Which quantity of which microgrid each of the n states is."""

    quantity: Ints  # (n,): ANGLE, OMEGA or VOLTAGE
    owner: Ints  # (n,): the microgrid
    # (3, terminals): the position among the states of each quantity of each terminal. Where that quantity is no state
    # it is n, so that a state vector with a zero appended can be indexed with this table.
    index: Ints
    reference: int  # the microgrid from which angles are measured, or -1 if they are absolute


@dataclass(frozen=True, eq=False)
class Model:
    """An island's reduced network, droop gains and equilibrium. Proofs are about exactly these numbers.

    The model holds no set-points. They are taken to be those that make this equilibrium exact, so that in real
    arithmetic the states' rates are zero there. They differ from the study's own by about `residual`.

    The arrays must not be changed, because what is derived from them is cached.
    """

    microgrids: tuple[str, ...]
    controls: Controls
    admittance: Complexes  # (terminals, terminals); the microgrids come first, and any others are stiff grids
    angle_rad: Floats  # (terminals,), at the equilibrium
    voltage_pu: Floats  # (terminals,), at the equilibrium
    omega_rad_s: float  # the settled offset from the nominal frequency
    residual: float  # the largest mismatch that the power flow for the equilibrium left, in pu or rad
    limiters: Limiters | None = None  # None if every microgrid is an ideal source
    # (terminals,): the effective voltages that `limiter` gives at the equilibrium, if a limiter acts there; else None.
    # No proof uses them, since none is accepted for such an equilibrium.
    limited_voltage_pu: Complexes | None = None

    def digest(self) -> str:
        """A hash of all the numbers that define the dynamics. A change to any array in place would alter it."""
        hashed = hashlib.sha256()
        gains = tuple(self.controls)  # an array for each kind of gain
        limiters = () if self.limiters is None else tuple(self.limiters)
        for values in (*gains, *limiters, self.admittance, self.angle_rad, self.voltage_pu, self.omega_rad_s):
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
        inertia = controls.m_active
        reference = int(np.argmax(inertia)) if drifts(controls, terminals) else -1
        has_angle = np.arange(len(self.microgrids)) != reference
        is_state = np.array([has_angle, controls.frequency_droop, controls.voltage_droop])  # by quantity and microgrid
        quantity, owner = np.nonzero(is_state)  # row by row, which gives the order of the states
        state_count = len(owner)
        index = np.full((len(QUANTITIES), terminals), state_count)
        index[quantity, owner] = np.arange(state_count)
        return Layout(quantity, owner, index, reference)

    @property
    def state_count(self) -> int:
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
    def effective_voltage_pu(self) -> Complexes:
        """The terminals' phasors at the equilibrium. A source at its current limit counts with its effective one."""
        if self.limited_voltage_pu is not None:
            return self.limited_voltage_pu
        return np.asarray(self.voltage_pu * np.exp(1j * self.angle_rad))

    @cached_property
    def at_current_limit(self) -> Bools:
        """For each microgrid, whether the equilibrium holds it at its current limit. No such model can be proved."""
        count = len(self.microgrids)
        if self.limiters is None:
            return np.zeros(count, bool)
        currents_pu = np.abs(self.admittance[:count] @ self.effective_voltage_pu)
        return currents_pu >= _AT_LIMIT_SHARE * self.limiters.limit_pu

    @cached_property
    def power_pu(self) -> Complexes:
        """The power P + jQ that each terminal k injects at the equilibrium: the sum over j of V_k·conj(Y_kj V_j)."""
        return np.asarray(power_terms(self.admittance, self.effective_voltage_pu).sum(axis=1))

    @cached_property
    def plant(self) -> Plant:
        """These dynamics in measurements, for simulation.

        A microgrid with frequency droop is at rest when d_active·ω = P_set − P, which gives its set-point.
        """
        setpoints_pu = self.power_pu.copy()
        # With any angle droop in the island, ω is zero and this adds nothing.
        setpoints_pu[: len(self.microgrids)] += self.controls.d_active * self.omega_rad_s
        return Plant(self.admittance, self.controls, self.angle_rad, self.voltage_pu, setpoints_pu, self.limiters)

    @cached_property
    def equilibrium_measurement(self) -> Floats:
        """The measurement at the equilibrium."""
        count = len(self.microgrids)
        omega = np.full(count, self.omega_rad_s)
        return np.concatenate([self.angle_rad[:count], omega, self.voltage_pu[:count]])

    @cached_property
    def _position_in_measurement(self) -> Ints:
        """Where each state's quantity stands in a measurement."""
        return self.layout.quantity * len(self.microgrids) + self.layout.owner

    def project(self, measurements: Floats) -> Floats:
        """Pick the states (..., n) from measurements or their rates (..., 3m).

        If the island has a reference microgrid, its angle is subtracted from the other angles.
        """
        values = measurements[..., self._position_in_measurement]  # a copy
        if self.layout.reference >= 0:  # angles come first, so the reference's number is also its angle's position
            values[..., self.layout.quantity == ANGLE] -= measurements[..., self.layout.reference, None]
        return values

    def deviation(self, measurements: Floats) -> Floats:
        """The states (..., n) at these measurements (..., 3m). Angles are not wrapped, so a pole slip shows."""
        return self.project(measurements) - self.project(self.equilibrium_measurement)

    def measurement_at(self, states: Floats) -> Floats:
        """Measurements (..., 3m) that have these states (..., n). What is not a state keeps its equilibrium value."""
        values = np.tile(self.equilibrium_measurement, (*states.shape[:-1], 1))
        values[..., self._position_in_measurement] += states
        return values
