"""Some contingencies' certificates, arranged so that a few array operations evaluate them all."""

import hashlib
from collections import Counter, defaultdict
from collections.abc import Iterable, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from screener.arrays import Floats, Ints
from screener.certificate.lyapunov import Certificate
from screener.certificate.stack import stacked

_SHARED_FROM = 20_000  # numbers saved by evaluating one function for many regions, from which that pays
_LARGEST = 1e9  # beyond this a measurement is a sentinel, or has lost the digits that tell two angles apart
_CHUNK = 2**17  # numbers in an intermediate array, so that it stays in the cache


class IslandRegions(NamedTuple):
    """An island's regions, and its states as measured[names] − measured[references] − equilibrium."""

    names: Sequence[str]
    references: Sequence[str]
    equilibrium: Floats
    certificates: Sequence[Certificate]


class _Group(NamedTuple):
    regions: Certificate
    slots: Ints
    names: Ints
    references: Ints
    equilibrium: Floats


def _weights_key(certificate: Certificate) -> bytes:
    parts = [np.asarray(part, float) for part in vars(certificate.function).values()]
    return hashlib.sha256(b"".join(repr(part.shape).encode() + part.tobytes() for part in parts)).digest()


def _grouped(
    entries: Sequence[tuple[int, IslandRegions, Certificate]], position: Mapping[str, int]
) -> Iterable[_Group]:
    keys = [_weights_key(certificate) for _, _, certificate in entries]
    uses, groups = Counter(keys), defaultdict(list)
    for key, entry in zip(keys, entries, strict=True):
        function = entry[2].function
        shared = (uses[key] - 1) * (function.quadratic.size + function.weights.size) > _SHARED_FROM
        groups[function.weights.shape, key * shared].append(entry)
    for (_, key), members in groups.items():
        slots, gauges, certificates = zip(*members, strict=True)
        yield _Group(
            stacked(certificates, one_function=bool(key)),
            np.array(slots),
            np.array([[position[name] for name in gauge.names] for gauge in gauges]),
            np.array([[position[name] for name in gauge.references] for gauge in gauges]),
            np.array([gauge.equilibrium for gauge in gauges]),
        )


class MarginEvaluator:
    """Each contingency is a list of gauges, or None if it can certify nothing."""

    def __init__(self, contingencies: Sequence[Sequence[IslandRegions] | None]) -> None:
        entries, blanks, islands, firsts = [], list[float](), list[int](), list[int]()
        for gauges in contingencies:
            firsts.append(len(islands))
            if not gauges:
                islands.append(len(blanks))
                blanks.append(np.nan if gauges is None else 1.0)  # with no microgrid there is nothing to lose
            for gauge in gauges or ():
                islands.append(len(blanks))
                entries += [(len(blanks) + k, gauge, each) for k, each in enumerate(gauge.certificates)]
                blanks += [np.nan] * max(len(gauge.certificates), 1)
        names = (name for gauges in contingencies for each in gauges or () for name in (*each.names, *each.references))
        self.columns = tuple(filter(None, dict.fromkeys(names)))
        self._groups = list(_grouped(entries, {name: k for k, name in enumerate([*self.columns, ""])}))
        self._blanks, self._islands, self._firsts = np.array(blanks), np.array(islands, int), np.array(firsts, int)
        widest = max(
            (len(g.slots) * max(g.names.shape[1], g.regions.function.bias.shape[-1]) for g in self._groups), default=1
        )
        self._rows = max(_CHUNK // widest, 1)

    def _margins(self, measured: Floats) -> Floats:
        measured = np.where(np.abs(measured) < _LARGEST, measured, np.nan)
        measured = np.vstack([measured, np.zeros(measured.shape[1])])  # for the states that have no reference
        margins = np.repeat(self._blanks[:, None], measured.shape[1], axis=1)
        for group in self._groups:
            states = (measured[group.names] - measured[group.references]).transpose(2, 0, 1) - group.equilibrium
            margins[group.slots] = group.regions.margin(states).T
        return np.minimum.reduceat(np.fmax.reduceat(margins, self._islands), self._firsts).T

    def margins(self, measured: Floats) -> Floats:
        """For measurements (columns, k), each contingency's (k, contingencies) worst island's best margin."""
        margins = np.empty((measured.shape[1], len(self._firsts)))
        with np.errstate(all="ignore"):
            for start in range(0, len(margins), self._rows):
                margins[start : start + self._rows] = self._margins(measured[:, start : start + self._rows])
        return margins
