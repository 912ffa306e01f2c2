"""A microgrid's keys in a planner's units, their defaults, and their worth in per unit."""

import math
from dataclasses import dataclass

from screener.study.table import Sign, Table

# These apply to a microgrid that gives `rating_kva`.
DEFAULTS = {
    "p_kw": 0.0,
    "q_kvar": 0.0,
    "droop_percent": 5.0,
    "inertia_s": 2.0,
    "angle_droop_rad": 1.2,
    "angle_time_s": 1.0,
    "voltage_droop_percent": 5.0,
    "voltage_time_s": 1.0,
    "coupling_r_percent": 0.5,
    "coupling_x_percent": 15.0,
}
# Each per-unit key, and the key that may stand in for it.
ALTERNATIVES = {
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


@dataclass(frozen=True)
class Bases:
    """The study's bases."""

    mva: float
    frequency_hz: float

    def per_unit(self, key: str, value: float, rating_pu: float) -> float:
        """The value of the per-unit `key` that its alternative's value stands for."""
        omega = 2 * math.pi * self.frequency_hz
        match key:
            case "rating_pu" | "p_pu" | "q_pu":
                return value / (1e3 * self.mva)
            case "d_f":
                return rating_pu / (value / 100 * omega)
            case "m_f":
                return 2 * value * rating_pu / omega
            case "d_a":
                return value / rating_pu
            case "d_v" | "coupling_r_pu" | "coupling_x_pu":
                return value / 100 / rating_pu
        return value


@dataclass(frozen=True)
class Quantities:
    """One table's quantities in per unit, whichever way it gives them."""

    row: Table
    bases: Bases

    def has(self, key: str) -> bool:
        """Whether either form is given."""
        return key in self.row or ALTERNATIVES[key] in self.row

    def given(self, key: str, sign: Sign = "any") -> float | None:
        """The quantity, if it is given."""
        other = ALTERNATIVES[key]
        if other not in self.row:
            return self.row.optional(key, sign)
        if key in self.row:
            raise self.row.error("", f"give one of {key} and {other}, not both")
        return self._converted(key, self.row.number(other, "positive" if key == "d_f" else sign))

    def _converted(self, key: str, value: float) -> float:
        rating = 1.0 if key in ("rating_pu", "p_pu", "q_pu", "m_a", "m_v") else self.given("rating_pu", "positive")
        if rating is None:
            raise self.row.error(ALTERNATIVES[key], "is relative to the rating, so it needs rating_kva")
        return self.bases.per_unit(key, value, rating)

    def usual(self, key: str) -> float:
        """The default, at this microgrid's rating."""
        return self._converted(key, DEFAULTS[ALTERNATIVES[key]])

    @property
    def has_defaults(self) -> bool:
        """Whether what is not given takes its default. A microgrid in per unit is taken as it is written."""
        return "rating_kva" in self.row

    def value(self, key: str, sign: Sign, otherwise: float | None = None) -> float:
        """The quantity as given, or its default, or `otherwise`."""
        if (given := self.given(key, sign)) is not None:
            return given
        if self.has_defaults:
            return self.usual(key)
        if otherwise is None:
            raise self.row.error(key, f"is missing; give it or {ALTERNATIVES[key]}, or give rating_kva for defaults")
        return otherwise
