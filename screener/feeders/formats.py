"""Choosing the reader for a feeder."""

from pathlib import Path

from screener.errors import InputError
from screener.feeders.feeder import Feeder
from screener.feeders.matpower.case import read_case


def _read_opendss(path: Path, base_mva: float) -> Feeder:
    from screener.feeders.opendss.feeder import OpenDssFeeder  # the engine takes a second to load

    return OpenDssFeeder(path, base_mva)


_READERS = {".dss": _read_opendss, ".m": read_case}


def is_feeder_file(path: Path) -> bool:
    """Whether the name is that of a feeder, as against a study."""
    return path.suffix.lower() in _READERS


def read_feeder(path: Path, base_mva: float) -> Feeder:
    """The feeder in a file, by its extension."""
    if not is_feeder_file(path):
        raise InputError(f"{path}: is not an OpenDSS (.dss) or MATPOWER (.m) file")
    return _READERS[path.suffix.lower()](path, base_mva)
