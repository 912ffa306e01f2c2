"""Choosing the reader for a feeder. OpenDSS and pandapower each take a second to load, so they wait until needed."""

from pathlib import Path

from screener.errors import InputError
from screener.feeders.feeder import Feeder
from screener.feeders.matpower.case import read_case

SHIPPED = "pandapower:"


def is_feeder(path: Path) -> bool:
    """Whether the name is that of a feeder, as against a study."""
    return str(path).startswith(SHIPPED) or path.suffix.lower() in (".dss", ".m", ".json")


def read_feeder(path: Path, base_mva: float) -> Feeder:
    """The feeder in a file, by its extension, or the one that `pandapower:<name>` names."""
    if not is_feeder(path):
        raise InputError(f"{path}: is not an OpenDSS (.dss), MATPOWER (.m) or pandapower (.json) file")
    if path.suffix.lower() == ".m":
        return read_case(path, base_mva)
    if path.suffix.lower() == ".dss":
        from screener.feeders.opendss.feeder import OpenDssFeeder

        return OpenDssFeeder(path, base_mva)
    from screener.feeders.pandapower.network import read_json, read_shipped

    is_shipped = str(path).startswith(SHIPPED)
    return read_shipped(str(path).removeprefix(SHIPPED), base_mva) if is_shipped else read_json(path, base_mva)
