"""Writing the table: the one HDF5 file that holds a study's verdicts and certificates.

`screener.results.store` uses a `TableWriter` during a run, and when outputs are merged. A table is always written anew,
and never changed once it is finished. `results_schema/table.json` describes every entry; the main ones are

    contingencies/000000/   the first contingency's islands, with their models and certificates; and so on
    summary/                a column for each field of a summary row, with the contingencies in the same order
    atlas/                  the feeder's buses, branches and events, for reports
    study, inputs/          the study file's text, and the hashes of the files that were read
"""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import fields
from operator import attrgetter
from typing import BinaryIO, NamedTuple

import h5py
import numpy as np

from screener.results.checksums import contingency_checksum, table_checksum
from screener.results.hdf_writer import TreeWriter
from screener.results.provenance import Provenance, software_versions
from screener.results.record import Row
from screener.results.shielded_file import ShieldedFile
from screener.results.table import FORMAT, FORMAT_VERSION, contingency_group_name
from screener.results.tree import Tree

_HDF5_VERSIONS = ("v108", "v110")  # the oldest and the newest release of HDF5 whose file structures may be used


class StoredContingency(NamedTuple):
    """One contingency's result, in the form in which it is copied from a journal or a table into a new table."""

    row: Row  # its line in the summary
    islands: Tree  # its islands' models and certificates, as a nested dictionary
    explanation: Tree  # its remedies and the data of its pictures; may be empty


class TableWriter:
    """Writes a table into an empty file: `add` each contingency, in any order, and then `finish`.

    Only the summary rows stay in memory. Call `close` in the end, whether or not the table was finished.
    """

    def __init__(self, stream: BinaryIO, provenance: Provenance) -> None:
        self.rows: dict[str, Row] = {}  # of the contingencies that have been added, by id
        self._provenance = provenance
        self._positions = {name: position for position, name in enumerate(provenance.ids)}  # in the study
        self._shield = ShieldedFile(stream)
        self._file = h5py.File(self._shield, "w", libver=_HDF5_VERSIONS)
        self._trees = TreeWriter(self._file)
        self._trees.write_group("contingencies", {})

    def add(self, contingency: StoredContingency) -> None:
        """Write a contingency's group. Until `finish`, it is numbered by its position in the whole study."""
        row = contingency.row
        tree = {"id": row.id, "checksum": contingency_checksum(*contingency), "islands": contingency.islands}
        if contingency.explanation:
            tree["explanation"] = contingency.explanation
        with self._shield.reporting_failure():
            self._trees.write_group(contingency_group_name(self._positions[row.id]), tree)
        self.rows[row.id] = row

    def finish(self) -> None:
        """Complete the table with the contingencies that have been added."""
        with self._shield.reporting_failure():
            self._write_the_rest()
            self._file.close()

    def _write_the_rest(self) -> None:
        """Number the contingencies without gaps, and write the summary and what the results were made from."""
        file = self._file
        provenance = self._provenance
        ids = [name for name in provenance.ids if name in self.rows]
        for index, name in enumerate(ids):  # in this order, each new number is free
            if index != self._positions[name]:
                file.move(contingency_group_name(self._positions[name]), contingency_group_name(index))
        # The groups may have moved, so these two have writers of their own, which make no link into them.
        TreeWriter(file).write_group("summary", _summary_tree([self.rows[name] for name in ids]))
        TreeWriter(file).write("/", _provenance_tree(provenance))
        is_partial = len(ids) < len(provenance.ids)
        file.attrs.update(format=FORMAT, format_version=FORMAT_VERSION, partial=is_partial, rules=provenance.rules)
        file.attrs["checksum"] = table_checksum(provenance, ids)
        file["study"] = provenance.text

    def close(self) -> None:
        """Release HDF5's memory. An unfinished table is not written any further."""
        self._shield.stop_writing()
        # HDF5 may fail to close a file that could not be read back. That failure has been raised already.
        with suppress(OSError, RuntimeError), self._shield.reporting_failure():
            self._file.close()


def _summary_tree(rows: Sequence[Row]) -> Tree:
    """Return the summary rows column by column: numbers as arrays, and everything else as lists of text."""
    columns: Tree = {}
    for field in fields(Row):
        values = map(attrgetter(field.name), rows)
        if field.type in (int, float):
            columns[field.name] = np.array(list(values), field.type)
        else:
            columns[field.name] = list(map(str, values))
    return columns


def _provenance_tree(provenance: Provenance) -> Tree:
    """Return the entries at the top of a table that say what its results were made from."""
    return {
        "name": provenance.name,
        "effort": provenance.effort,
        "prover": provenance.prover,
        "fingerprint": provenance.fingerprint,
        "shard": provenance.shard,
        "study_directory": provenance.study_directory,
        "started_from": provenance.started_from,
        "atlas": provenance.atlas.to_tree(),
        "study_ids": list(provenance.ids),
        "inputs": {"files": list(provenance.hashes), "sha256": list(provenance.hashes.values())},
        "versions": software_versions(),
    }
