"""Choosing the reader for a feeder, by its file's extension or by the prefix `pandapower:`.

The study loader and `screener init` call `read_feeder`. OpenDSS and pandapower each take a second to import, so their
readers are imported only when they are needed.
"""

from pathlib import Path

from screener.errors import InputError
from screener.feeders.feeder import Feeder
from screener.feeders.matpower.case import read_case

# The prefix that names a network which pandapower ships, as in `pandapower:mv_oberrhein`, in place of a file.
PANDAPOWER_PREFIX = "pandapower:"


def names_a_feeder(path: Path) -> bool:
    """Return whether the path names a feeder rather than a study. No file is opened."""
    return str(path).startswith(PANDAPOWER_PREFIX) or path.suffix.lower() in (".dss", ".m", ".json")


def read_feeder(path: Path, base_mva: float) -> Feeder:
    """Read a feeder file, or the network that `pandapower:<name>` names, into per unit on `base_mva`."""
    if not names_a_feeder(path):
        raise InputError(f"{path}: is not an OpenDSS (.dss), MATPOWER (.m) or pandapower (.json) file")
    if path.suffix.lower() == ".m":
        return read_case(path, base_mva)
    if path.suffix.lower() == ".dss":
        from screener.feeders.opendss.feeder import OpenDssFeeder

        return OpenDssFeeder(path, base_mva)

    from screener.feeders.pandapower.network import read_json, read_shipped

    if str(path).startswith(PANDAPOWER_PREFIX):
        return read_shipped(str(path).removeprefix(PANDAPOWER_PREFIX), base_mva)
    return read_json(path, base_mva)
