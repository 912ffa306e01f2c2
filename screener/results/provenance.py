"""Where a table's results come from."""

import hashlib
import platform
from collections.abc import Mapping
from dataclasses import dataclass
from importlib.metadata import version

from screener.version import VERSION

_LIBRARIES = ("h5py", "numba", "numpy", "opendssdirect.py", "scipy", "torch")


@dataclass(frozen=True)
class Provenance:
    """The inputs of a run."""

    name: str
    text: str
    hashes: Mapping[str, str]
    effort: str
    prover: str
    contingencies: int  # in the whole study

    @property
    def fingerprint(self) -> str:
        """Equal for two runs only if their results may share a table. Files may move, but not change."""
        return hashlib.sha256("\n".join([*self.hashes.values(), self.effort, self.prover]).encode()).hexdigest()


def versions() -> dict[str, str]:
    """Those of this package and of what it computes with."""
    return {"screener": VERSION, "python": platform.python_version(), **{name: version(name) for name in _LIBRARIES}}
