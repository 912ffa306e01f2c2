"""Print the lowest version of each dependency that setup.cfg allows, as a constraints file for pip.

`make lowest` installs these versions and runs tests with them. The extras are left out.
"""

import re
from configparser import ConfigParser
from pathlib import Path

SETUP_FILE = Path(__file__).parent.parent / "setup.cfg"
# The old matplotlib calls names that a newer pyparsing deprecates. Users see nothing, but any warning fails a test.
_INDIRECT_CONSTRAINTS = ("pyparsing<3.3",)
# Such as "dask[distributed]>=2024.12,<2030". A constraint may not name an extra, so that part is dropped.
_LOWER_BOUND = re.compile(r"(?P<name>[\w.-]+)(?:\[.*\])?>=(?P<version>[\w.]+)")


def lowest_pins(setup_text: str) -> list[str]:
    """Return a line such as "h5py==3.11" for each dependency. One without a lower bound raises `ValueError`."""
    setup = ConfigParser(interpolation=None)
    setup.read_string(setup_text)
    pins = []
    for requirement in setup["options"]["install_requires"].strip().splitlines():
        bound = _LOWER_BOUND.match(requirement)
        if bound is None:
            raise ValueError(f"{requirement!r} must begin with a name and its lower bound, as in 'h5py>=3.11'")
        pins.append(f"{bound['name']}=={bound['version']}")
    return pins


if __name__ == "__main__":
    print(*lowest_pins(SETUP_FILE.read_text(encoding="utf-8")), *_INDIRECT_CONSTRAINTS, sep="\n")
