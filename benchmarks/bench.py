"""The tables of docs/performance.md: `make bench`, or `make bench PARTS="provers methods"` for some."""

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
import provers
import scale
import states
import studies
from common import JOBS, SHARED
from threadpoolctl import threadpool_limits

from screener.errors import InputError
from screener.screening.warmup import warm_up


def public(*names: str) -> list[str]:
    """Files under ../shared."""
    if not SHARED.is_dir():
        raise InputError(f"it needs the public feeders and their studies in {SHARED}")
    return [str(SHARED / name) for name in names]


def public_studies(*names: str) -> list[str]:
    """Those with these names."""
    return public(*(f"studies/{name}.toml" for name in names))


FEEDERS = ("ieee123/IEEE123Switches.dss", "epri_ckt5/Master_ckt5.dss", "ieee8500/Master.dss")
PARTS: dict[str, Callable[[], None]] = {
    "provers": provers.main,
    "methods": methods.main,
    "studies": lambda: studies.main([*public_studies("ieee123_5", "ieee8500_12"), str(JOBS / "oberrhein.toml")]),
    "states": states.main,
    "faults": lambda: faults.main(public_studies("ieee123_10", "case33bw_12", "case136ma_30", "case136ma_100")),
    "scale": lambda: scale.main(public(*(f"feeders/{name}" for name in FEEDERS))),
    "lookup": lookup.main,
}


def main(parts: list[str]) -> None:
    """Run the parts in turn. One whose dReal or feeders are missing is skipped, with the reason."""
    if unknown := set(parts) - set(PARTS):
        raise SystemExit(f"there is no part {unknown.pop()}; they are {', '.join(PARTS)}")
    cpu = re.search(r"model name\s*: (.*)", Path("/proc/cpuinfo").read_text())
    print(f"{os.cpu_count()} cores of {cpu[1] if cpu else platform.machine()}, Python {platform.python_version()}.")
    print("A cell with brackets gives the median, and the worst in them.")
    warm_up()
    for name in parts or PARTS:
        print(f"\n## {name}")
        started = time.perf_counter()
        try:
            PARTS[name]()
        except InputError as error:
            print(f"Skipped: {error}")
        print(f"{name} took {time.perf_counter() - started:.0f} s", file=sys.stderr)


if __name__ == "__main__":
    with threadpool_limits(1):
        main(sys.argv[1:])
