"""Read a table of screener with h5py and numpy alone.

    python read_table.py TABLE.h5 CONTINGENCY MG1.angle_rad=0.1 MG1.omega_rad_s=0 ...

prints the margin of that measurement. It is certified if the margin is positive.
"""

import sys
from collections.abc import Mapping

import h5py
import numpy as np
from numpy.typing import NDArray

FORMAT_VERSION = 1


def certificate_margin(certificate: h5py.Group, x: NDArray[np.float64]) -> float:
    """1 - V(x)/d*, or minus infinity outside the certificate's domain."""
    c = {name: item[()] for name, item in certificate.items()}
    if not ((c["lower"] < x) & (x < c["upper"])).all():
        return -np.inf
    u = x - c["centre"]
    hidden = np.tanh(c["weights"] @ u + c["bias"]) - np.tanh(c["bias"])
    return float(1 - (c["offset"] + u @ c["quadratic"] @ u + c["linear"] @ u + c["output"] @ hidden) / c["d_star"])


def island_margin(island: h5py.Group, measured: Mapping[str, float]) -> float:
    """The margin in the union of the island's regions."""
    if not len(island["certificates"]):
        return -np.inf
    pairs = zip(island["state_names"].asstr(), island["state_references"].asstr(), strict=True)
    x = np.array([measured[name] - (measured[reference] if reference else 0.0) for name, reference in pairs])
    return float(
        np.max([certificate_margin(c, x - island["equilibrium"][()]) for c in island["certificates"].values()])
    )


def margin(table: h5py.File, contingency: str, measured: Mapping[str, float]) -> float:
    """The margin of the contingency's worst island."""
    if table.attrs["format"] != "screener-table" or table.attrs["format_version"] > FORMAT_VERSION:
        raise ValueError("this reader does not know the table's format")
    row = table["summary/id"].asstr()[()].tolist().index(contingency)
    if table["summary/verdict"].asstr()[row] == "error":
        return -np.inf
    islands = table[f"contingencies/{row:06d}/islands"].values()
    return float(np.min([island_margin(island, measured) for island in islands], initial=1.0))


if __name__ == "__main__":
    path, contingency, *settings = sys.argv[1:]
    with h5py.File(path, "r", locking=False) as file:
        print(margin(file, contingency, {s.rpartition("=")[0]: float(s.rpartition("=")[2]) for s in settings}))
