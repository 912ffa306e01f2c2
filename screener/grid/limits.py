"""Steady-state limits."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Limits:
    """What a post-event steady state must respect to be secure."""

    loading: float = 1.0  # apparent power over the microgrid's rating
    voltage_min_pu: float = 0.9
    voltage_max_pu: float = 1.1
    frequency_offset_hz: float = 1.0
