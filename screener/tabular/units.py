"""The units that a table may state in a heading, in a row of their own or in a cell, and conversion between them.

Letter case does not tell mega from milli, because people write "mva" and "MS". Powers are mega, and times and
frequencies are milli.
"""

import math
from functools import lru_cache
from typing import NamedTuple

from screener.tabular.headings import normalised_heading

_EXACT_DIGITS = 15  # a double holds any decimal number of this many digits
_MOST_WORDS = 3  # in the spelling of one unit, as in "rad per s"


class Unit(NamedTuple):
    """A unit of measurement. Only units of one kind can be converted into each other."""

    symbol: str  # as messages write it
    kind: str
    size: float  # relative to the others of its kind


VA = Unit("VA", "apparent power", 1e-3)
KVA = Unit("kVA", "apparent power", 1.0)
MVA = Unit("MVA", "apparent power", 1e3)
KW = Unit("kW", "active power", 1.0)
KVAR = Unit("kvar", "reactive power", 1.0)
PER_UNIT = Unit("pu", "share", 1.0)
PERCENT = Unit("percent", "share", 0.01)
SECOND = Unit("s", "time", 1.0)
RADIAN = Unit("rad", "angle", 1.0)
DEGREE = Unit("degrees", "angle", math.pi / 180)
RADIAN_PER_SECOND = Unit("rad/s", "frequency", 1.0)
DEGREE_PER_SECOND = Unit("degrees/s", "frequency", math.pi / 180)
HERTZ = Unit("Hz", "frequency", 2 * math.pi)
KILOVOLT = Unit("kV", "voltage", 1.0)

# Each unit with its spellings, in lower case and without spaces, brackets or slashes.
_SPELLINGS = {
    VA: ("va",),
    KVA: ("kva",),
    MVA: ("mva",),
    Unit("W", "active power", 1e-3): ("w",),
    KW: ("kw",),
    Unit("MW", "active power", 1e3): ("mw",),
    Unit("var", "reactive power", 1e-3): ("var",),
    KVAR: ("kvar",),
    Unit("Mvar", "reactive power", 1e3): ("mvar",),
    PER_UNIT: ("pu", "p.u", "pu.", "perunit"),
    PERCENT: ("percent", "pct"),
    SECOND: ("s", "sec", "secs", "second", "seconds"),
    Unit("ms", "time", 1e-3): ("ms", "msec", "milliseconds"),
    RADIAN: ("rad", "radian", "radians"),
    DEGREE: ("deg", "degree", "degrees"),
    RADIAN_PER_SECOND: ("rads", "radsec", "radpers"),
    HERTZ: ("hz",),
    Unit("mHz", "frequency", 2e-3 * math.pi): ("mhz",),
    DEGREE_PER_SECOND: ("degs", "degsec", "degreess"),
    Unit("V", "voltage", 1e-3): ("v",),
    KILOVOLT: ("kv",),
    Unit("m", "length", 1.0): ("m", "metres", "meters"),
    Unit("km", "length", 1e3): ("km",),
    Unit("ft", "length", 0.3048): ("ft", "feet"),
    # No column takes these. They are known so that a message can say that they do not fit.
    Unit("kWh", "energy", 1.0): ("kwh",),
    Unit("MWh", "energy", 1e3): ("mwh",),
    Unit("ohm", "impedance", 1.0): ("ohm", "ohms", "ω"),
}
_UNIT_OF_SPELLING = {spelling: unit for unit, spellings in _SPELLINGS.items() for spelling in spellings}


@lru_cache(maxsize=1024)  # a long column may repeat its unit in every cell
def find_unit(text: str) -> Unit | None:
    """Return the unit that text such as "MVA", "[rad/s]" or "%" stands for, or None if it is no known unit."""
    return _UNIT_OF_SPELLING.get(normalised_heading(text).replace("_", ""))


def split_unit(key: str) -> tuple[str, Unit | None]:
    """Split a normalised heading or a study's key, such as "rating_in_mva", into its quantity and its unit.

    The unit is None if the heading ends in none. The quantity is empty if the heading is only a unit.
    """
    words = key.split("_")
    for start in range(max(len(words) - _MOST_WORDS, 0), len(words)):
        unit = _UNIT_OF_SPELLING.get("".join(words[start:]))
        if unit is not None:
            return "_".join(words[:start]).removesuffix("_in"), unit
    return key, None


def units_like(unit: Unit) -> tuple[Unit, ...]:
    """Return every unit of the same kind as this one."""
    return tuple(other for other in _SPELLINGS if other.kind == unit.kind)


def convert(value: float, source: Unit, target: Unit) -> float:
    """Convert a value between two units of one kind. 1.1 MVA gives exactly the number that 1100 kVA does."""
    if source == target:
        return value
    return float(f"{value * source.size / target.size:.{_EXACT_DIGITS}g}")
