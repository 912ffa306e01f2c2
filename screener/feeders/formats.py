"""Choosing the reader for a feeder file."""

from pathlib import Path

from screener.errors import InputError
from screener.feeders.feeder import Feeder


def is_feeder_file(path: Path) -> bool:
    """Whether the name is that of a feeder, as against a study."""
    return path.suffix.lower() == ".dss"


def read_feeder(path: Path, base_mva: float) -> Feeder:
    """The feeder in a file, by its extension."""
    if not is_feeder_file(path):
        raise InputError(f"{path}: is not an OpenDSS (.dss) file")
    from screener.feeders.opendss.feeder import OpenDssFeeder  # the engine takes a second to load

    return OpenDssFeeder(path, base_mva)
