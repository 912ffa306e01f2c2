"""Where a table's results come from."""

import hashlib
import platform
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from importlib.metadata import version

from screener.results.description import FeederDescription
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
    ids: Sequence[str]  # of the whole study's contingencies, in order
    atlas: FeederDescription
    shard: str = ""  # such as 3/8

    @property
    def fingerprint(self) -> str:
        """Equal for two runs only if their results may share a table. Files may move, but not change."""
        return hashlib.sha256("\n".join([*self.hashes.values(), self.effort, self.prover]).encode()).hexdigest()

    def difference(self, new: "Provenance") -> str:
        """In words, what these results were made from that `new` was not."""
        changed = [name for name, digest in new.hashes.items() if digest not in self.hashes.values()]
        if (self.effort, self.prover) != (new.effort, new.prover) and not changed:
            return f"effort {self.effort} and the prover {self.prover}"
        return f"other inputs ({', '.join(changed[:3]) or 'the list of files'} has changed)"


def versions() -> dict[str, str]:
    """Those of this package and of what it computes with."""
    return {"screener": VERSION, "python": platform.python_version(), **{name: version(name) for name in _LIBRARIES}}
