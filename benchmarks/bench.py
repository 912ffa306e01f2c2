"""Prints the tables of docs/performance.md. Run `make bench` for all, or `make bench PARTS="provers methods"` for some.

Each part is one of the other modules in this folder.
"""

import os
import platform
import re
import sys
import time
from collections.abc import Callable
from pathlib import Path

import faults
import lookup
import methods
import microgrids
import provers
import reach
import release
import scale
import states
import studies
from common import SHARED
from threadpoolctl import threadpool_limits

from screener.errors import InputError
from screener.screening.warmup import warm_up

FEEDERS = ("ieee123/IEEE123Switches.dss", "epri_ckt5/Master_ckt5.dss", "ieee8500/Master.dss")  # in growing size
REACH_STUDIES = (
    *("case33bw_12", "case136ma_30", "ieee123_10", "ieee8500_12"),
    *("case33bw_12_limited", "case136ma_30_limited", "ieee8500_12_limited"),
)


def public_files(*names: str) -> list[str]:
    """The paths of these files in the folder of public feeders. InputError if that folder is missing."""
    if not SHARED.is_dir():
        raise InputError(f"it needs the public feeders and their studies in {SHARED}")
    return [str(SHARED / name) for name in names]


def public_studies(*names: str) -> list[str]:
    """The paths of the public feeders' studies that have these names."""
    return public_files(*(f"studies/{name}.toml" for name in names))


def time_lookups() -> None:
    """The part `lookup`. Only its last rows need the public feeders."""
    lookup.main()
    lookup.time_local_networks(public_studies("case33bw_12", "case33bw_12_limited"))


PARTS: dict[str, Callable[[], None]] = {
    "release": lambda: release.main(public_studies("ieee123_5")[0]),
    "provers": provers.main,
    "methods": methods.main,
    "studies": lambda: studies.main(public_studies("ieee123_5", "ieee8500_12", "ieee8500_12_limited")),
    "largest": lambda: studies.main(public_studies("ieee8500_100"), with_simulation=False),
    "states": states.main,
    "microgrids": lambda: microgrids.main(public_studies("ieee8500_100")[0]),
    "reach": lambda: reach.main(public_studies(*REACH_STUDIES)),
    "faults": lambda: faults.main(public_studies("ieee123_10", "case33bw_12", "case136ma_30", "case136ma_100")),
    "limited": lambda: faults.main(public_studies("case33bw_12_limited", "case136ma_30_limited")),
    "scale": lambda: scale.main(public_files(*(f"feeders/{name}" for name in FEEDERS))),
    "lookup": time_lookups,
}


def processor_name() -> str:
    """The processor's model as Linux names it, or else its architecture."""
    found = re.search(r"model name\s*: (.*)", Path("/proc/cpuinfo").read_text())
    return found[1] if found else platform.machine()


def main(parts: list[str]) -> None:
    """Run the named parts in turn, or all if none is named. One that lacks dReal or its feeders is skipped."""
    if unknown := set(parts) - set(PARTS):
        raise SystemExit(f"there is no part {unknown.pop()}; they are {', '.join(PARTS)}")
    if not parts:
        parts = list(PARTS)
    print(f"{os.cpu_count()} cores of {processor_name()}, Python {platform.python_version()}.")
    print("A cell with brackets gives the median, and the worst in them.")
    warm_up(limiters=True, ideal_funnels=True, limited_funnels=True)
    for name in parts:
        print(f"\n## {name}")
        started_s = time.perf_counter()
        try:
            PARTS[name]()
        except InputError as error:
            print(f"Skipped: {error}")
        print(f"{name} took {time.perf_counter() - started_s:.0f} s", file=sys.stderr)


if __name__ == "__main__":
    with threadpool_limits(1):
        main(sys.argv[1:])
