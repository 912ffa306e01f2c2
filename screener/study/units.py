"""Converting a microgrid's parameters from a planner's units (kVA, percent, seconds) to per unit.

A study may give each parameter under either of two keys: a per-unit key such as `p_pu`, or a planner's key such as
`p_kw`. `screener.study.microgrids` always asks `Quantities` for the per-unit key, and gets a value on the study's base
whichever was written.

The keys m_* and d_* are the gains of the droop equations. δ and E are the source's angle and magnitude, ω is its offset
from nominal frequency in rad/s, a star marks a set-point, and a prime marks a rate of change. P and Q are the source's
output. The star is not a complex conjugate.

    angle droop:      m_a δ′ + (δ − δ*) = d_a (P* − P)
    frequency droop:  m_f ω′ + d_f ω = P* − P
    voltage droop:    m_v E′ + (E − E*) = d_v (Q* − Q)
"""

import math
from dataclasses import dataclass

from screener.study.table import Sign, StudyTable

# The defaults of the planner's keys. They apply to a microgrid that gives `rating_kva`.
DEFAULTS = {
    "p_kw": 0.0,
    "q_kvar": 0.0,
    "droop_percent": 5.0,  # the fall in frequency for a rise in P of the whole rating
    "inertia_s": 2.0,  # the inertia constant H: stored energy over rating
    "angle_droop_rad": 1.2,  # the fall in angle for a rise in P of the whole rating
    "angle_time_s": 1.0,  # the time constant of the angle droop
    "voltage_droop_percent": 5.0,  # the fall in voltage for a rise in Q of the whole rating
    "voltage_time_s": 1.0,  # the time constant of the voltage droop
    "coupling_r_percent": 0.5,  # the coupling resistance, on the microgrid's own rating
    "coupling_x_percent": 15.0,  # the coupling reactance, on the microgrid's own rating
}

# Each per-unit key, and the planner's key that may be written in its place.
PLANNER_KEY = {
    "rating_pu": "rating_kva",
    "p_pu": "p_kw",
    "q_pu": "q_kvar",
    "d_f": "droop_percent",
    "m_f": "inertia_s",
    "d_a": "angle_droop_rad",
    "m_a": "angle_time_s",
    "d_v": "voltage_droop_percent",
    "m_v": "voltage_time_s",
    "coupling_r_pu": "coupling_r_percent",
    "coupling_x_pu": "coupling_x_percent",
}

_POWER_KEYS = ("rating_pu", "p_pu", "q_pu")  # their planner's keys are in kVA, kW and kvar
_TIME_CONSTANT_KEYS = ("m_a", "m_v")  # these are in seconds under either key


@dataclass(frozen=True)
class Bases:
    """The study's base values, on which per-unit quantities are expressed."""

    mva: float  # the three-phase power base
    frequency_hz: float  # the nominal frequency


@dataclass(frozen=True)
class Quantities:
    """The quantities in one table of a study, in per unit. Every method takes the per-unit key of the one wanted."""

    table: StudyTable  # a microgrid, or new set-points for one
    bases: Bases

    @property
    def has_defaults(self) -> bool:
        """Whether a quantity that is not given takes its default. `rating_pu` alone brings no defaults."""
        return "rating_kva" in self.table

    def has(self, key: str) -> bool:
        """Tell whether the table gives the quantity, under either of its keys."""
        return key in self.table or PLANNER_KEY[key] in self.table

    def given(self, key: str, sign: Sign = "any") -> float | None:
        """Return the quantity if the table gives it, and otherwise None."""
        planner_key = PLANNER_KEY[key]
        if planner_key not in self.table:
            return self.table.optional_number(key, sign)
        if key in self.table:
            raise self.table.error("", f"give one of {key} and {planner_key}, not both")
        if key == "d_f":
            sign = "positive"  # d_f may be zero, but its conversion divides by droop_percent
        return self._to_per_unit(key, self.table.number(planner_key, sign))

    def default(self, key: str) -> float:
        """Return the quantity's default, at this microgrid's rating."""
        return self._to_per_unit(key, DEFAULTS[PLANNER_KEY[key]])

    def value(self, key: str, sign: Sign, *, fallback: float | None = None) -> float:
        """Return the quantity as given, or else its default if defaults apply, or else `fallback` if there is one."""
        given = self.given(key, sign)
        if given is not None:
            return given
        if self.has_defaults:
            return self.default(key)
        if fallback is None:
            raise self.table.error(key, f"is missing; give it or {PLANNER_KEY[key]}, or give rating_kva for defaults")
        return fallback

    def _to_per_unit(self, key: str, planner_value: float) -> float:
        """Convert a value of the planner's key to the value of the per-unit `key` that it stands for."""
        if key in _POWER_KEYS:
            base_kva = 1e3 * self.bases.mva
            return planner_value / base_kva
        if key in _TIME_CONSTANT_KEYS:
            return planner_value

        rating_pu = self.given("rating_pu", "positive")
        if rating_pu is None:
            raise self.table.error(PLANNER_KEY[key], "is relative to the rating, so it needs rating_kva")
        nominal_rad_s = 2 * math.pi * self.bases.frequency_hz
        if key == "d_f":
            offset_at_rated_power_rad_s = planner_value / 100 * nominal_rad_s
            return rating_pu / offset_at_rated_power_rad_s
        if key == "m_f":
            return 2 * planner_value * rating_pu / nominal_rad_s  # the swing equation's 2H × rating / nominal ω
        if key == "d_a":
            return planner_value / rating_pu
        # The voltage droop and the coupling impedance are in percent on the microgrid's own rating.
        return planner_value / 100 / rating_pu
