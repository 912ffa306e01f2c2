"""Finding the files that a table was made from, and loading its stored study with them.

A table holds its study's text, but only the SHA-256 hashes of the feeder's files and of the microgrid sheet. These are
sought in a directory that the user names, beside the table, in the working directory, and where the study was when it
ran. A file counts only if it has the stored hash, whatever its name.
"""

import codecs
import hashlib
import os
import tomllib
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from itertools import islice, product
from pathlib import Path, PurePosixPath
from typing import NamedTuple

from threadpoolctl import threadpool_limits

from screener.errors import InputError
from screener.feeders.files import find_file
from screener.feeders.formats import PANDAPOWER_PREFIX
from screener.results.provenance import Provenance
from screener.study.study import Study, study_from
from screener.study.table import StudyTable
from screener.text import DOS_END_OF_FILE, decode, first_few, read_bytes

_MAX_FILES_SEARCHED = 100_000  # below a directory that the user names, which may be the root of a whole disk
_MAX_FILES_NAMED = 3  # in a message

# The forms in which an editor may have saved a study. A table keeps only the decoded text, but hashes the bytes.
_ENCODINGS = ("utf-8", "cp1252", "utf-16-le", "utf-16-be", "utf-32-le", "utf-32-be")
_BYTE_ORDER_MARKS = ("", codecs.BOM_UTF8.decode())
_LINE_ENDS = ("\n", "\r\n", "\r")
_FILE_ENDS = ("", DOS_END_OF_FILE)


class _Place(NamedTuple):
    """A directory in which files are sought."""

    directory: Path
    with_subdirectories: bool = False


@dataclass(frozen=True, eq=False)
class FoundInputs:
    """What could be found of a table's inputs."""

    study: Study | None  # as this release reads it; None if a file is missing
    missing: Sequence[str]  # the stored names of the files that were not found with their hashes
    sheet: Path | None  # the microgrid sheet, if the study has one and it was found

    @property
    def missing_in_words(self) -> str:
        """Say which files are missing."""
        names = first_few(self.missing, _MAX_FILES_NAMED)
        if len(self.missing) == 1:
            return f"{names} was not found with its stored hash"
        return f"{names} were not found with their stored hashes"


def study_name(provenance: Provenance) -> Path:
    """Return the name that the study file had, which is the first of the hashed files."""
    return Path(next(iter(provenance.hashes), ""))


def stored_top_level(provenance: Provenance) -> StudyTable:
    """Parse the stored text of a study, and return its top level."""
    try:
        values = tomllib.loads(provenance.text)
    except (ValueError, RecursionError) as error:
        raise InputError(f"{study_name(provenance)}: is not valid TOML: {error}") from error
    return StudyTable(study_name(provenance), location="", values=values, allowed_keys=None)


def _has_hash(path: Path, digest: str) -> bool:
    try:
        return path.is_file() and hashlib.sha256(read_bytes(path)).hexdigest() == digest
    except (InputError, OSError, ValueError):
        return False


def _places(tables: Sequence[Path], provenance: Provenance, given: Path | None) -> list[_Place]:
    """List the directories to search, in order. `given` is the study file or the directory that the user named."""
    directories = dict.fromkeys([*(table.absolute().parent for table in tables), Path.cwd()])
    places = [_Place(directory) for directory in directories]
    if provenance.study_directory:
        places.append(_Place(Path(provenance.study_directory)))
    if given is not None:
        directory = given if given.is_dir() else given.parent
        places.insert(0, _Place(directory.absolute(), with_subdirectories=True))
    return places


def _candidates(places: Sequence[_Place], name: str) -> Iterator[Path]:
    """Yield the files that may be the one which a study calls `name`, the likeliest first."""
    parts = PurePosixPath(name.replace("\\", "/")).parts
    # A table and its feeder are often passed on together, without the folders above them.
    for place, start in product(places, range(len(parts))):
        path = find_file(place.directory, str(PurePosixPath(*parts[start:])))
        if path is not None:
            yield path
    suffix = Path(name).suffix.lower()
    for place in places:
        for path in islice(_files_in(place), _MAX_FILES_SEARCHED):
            if path.suffix.lower() == suffix:
                yield path


def _files_in(place: _Place) -> Iterator[Path]:
    for directory, _, names in os.walk(place.directory):
        for name in sorted(names):
            yield Path(directory, name)
        if not place.with_subdirectories:
            return


def _find(places: Sequence[_Place], name: str, digest: str) -> Path | None:
    return next((path for path in _candidates(places, name) if _has_hash(path, digest)), None)


def _find_feeder(places: Sequence[_Place], name: str, hashes: Mapping[str, str]) -> tuple[Path | None, list[str]]:
    """Return the feeder's master file if all its files are there, or else None and the names of those that are not.

    `hashes` has the master file's first. The names of the others are paths from the master file's directory.
    """
    if not hashes:
        raise InputError(f"{name}: has no stored hash")
    master_name, *other_names = hashes
    fewest_missing = list(hashes)
    for master in _candidates(places, name):
        if _has_hash(master, hashes[master_name]):
            directory = master.resolve().parent
            missing = []
            for other in other_names:
                path = find_file(directory, other)
                if path is None or not _has_hash(path, hashes[other]):
                    missing.append(other)
            if not missing:
                return master, []
            fewest_missing = min(fewest_missing, missing, key=len)
    return None, fewest_missing


def find_inputs(tables: Sequence[Path], provenance: Provenance, given: Path | None = None) -> FoundInputs:
    """Find the files that these tables were made from, and load their study. Raise `InputError` if that is refused."""
    places = _places(tables, provenance, given)
    top_level = stored_top_level(provenance)
    hashes = dict(list(provenance.hashes.items())[1:])  # those of the sheet and then of the feeder's files
    missing = []

    sheet = None
    if "microgrid_table" in top_level:
        name = top_level.text("microgrid_table")
        if name not in hashes:
            raise InputError(f"{name}: has no stored hash")
        sheet = _find(places, name, hashes.pop(name))
        if sheet is None:
            missing.append(name)

    feeder_file = None
    network = top_level.table("network", allowed_keys=None)
    if "feeder" in network and not network.text("feeder").startswith(PANDAPOWER_PREFIX):
        feeder_file, missing_of_feeder = _find_feeder(places, network.text("feeder"), hashes)
        missing += missing_of_feeder
    if missing:
        return FoundInputs(None, missing, sheet)

    with threadpool_limits(1):  # as in a run
        study = study_from(provenance.text.encode(), study_name(provenance), feeder_file=feeder_file, sheet=sheet)
    # A network that pandapower ships has no file, so a change in it shows only now.
    changed = [name for name, digest in hashes.items() if study.hashes.get(name, digest) != digest]
    return FoundInputs(None if changed else study, changed, sheet)


def check_given_study(given: Path, provenance: Provenance) -> None:
    """Raise `InputError` unless the path that the user named is a directory, or one of the table's input files."""
    if given.is_dir():
        return
    content = read_bytes(given)
    if hashlib.sha256(content).hexdigest() in provenance.hashes.values():
        return
    if given.suffix.lower() != study_name(provenance).suffix.lower() or decode(content, given) != provenance.text:
        raise InputError(f"{given}: is not the study that the table was made from; to search its folder, name that")


def text_has_its_hash(table: Path, provenance: Provenance, given: Path | None) -> bool | None:
    """Return whether the stored text is that of a file with the study's stored hash, or None if that cannot be told.

    Decoding a file may lose something, such as mixed line ends. Then only the file itself can tell.
    """
    digest = next(iter(provenance.hashes.values()), "")
    for encoding, mark, line_end, file_end in product(_ENCODINGS, _BYTE_ORDER_MARKS, _LINE_ENDS, _FILE_ENDS):
        saved_text = mark + provenance.text.replace("\n", line_end) + file_end
        if hashlib.sha256(saved_text.encode(encoding, errors="replace")).hexdigest() == digest:
            return True
    path = _find(_places([table], provenance, given), str(study_name(provenance)), digest)
    if path is None:
        return None
    return decode(read_bytes(path), path) == provenance.text
