"""The HDF5 table. `results_schema/` describes its format."""

import os
import uuid
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import fields
from functools import cached_property
from pathlib import Path
from typing import Self

import h5py
import numpy as np

from screener.errors import InputError, suggestion
from screener.results.description import FeederDescription
from screener.results.durable import sync
from screener.results.hdf import TreeWriter, read_tree
from screener.results.journal.log import journal_directory, logs
from screener.results.provenance import Provenance, versions
from screener.results.record import Row, StoredIsland
from screener.results.tree import Tree, islands_from, row_from, row_tree

FORMAT = "screener-table"
FORMAT_VERSION = 1


def _group_name(index: int) -> str:
    return f"contingencies/{index:06d}"


def _write(file: h5py.File, provenance: Provenance, entries: Iterable[tuple[Row, Tree]]) -> None:
    writer, rows = TreeWriter(), []
    file.create_group("contingencies")
    for index, (row, islands) in enumerate(entries):
        writer.write(file.create_group(_group_name(index)), {"id": row.id, "islands": islands})
        rows.append(row_tree(row))
    summary: Tree = {}
    for column in fields(Row):
        values = [row[column.name] for row in rows]
        summary[column.name] = np.array(values, column.type) if column.type in (int, float) else values
    for name, values in summary.items():  # each column on its own, so that none is linked to another
        TreeWriter().write(file.require_group("summary"), {name: values})
    file.attrs.update(format=FORMAT, format_version=FORMAT_VERSION, partial=len(rows) < len(provenance.ids))
    file["study"] = provenance.text
    inputs = {"files": list(provenance.hashes), "sha256": list(provenance.hashes.values())}
    header = {
        "name": provenance.name,
        "effort": provenance.effort,
        "prover": provenance.prover,
        "fingerprint": provenance.fingerprint,
        "shard": provenance.shard,
        "atlas": provenance.atlas.tree(),
    }
    writer.write(file, header | {"study_ids": list(provenance.ids), "inputs": inputs, "versions": versions()})


def publish(path: Path, scratch: Path, provenance: Provenance, entries: Iterable[tuple[Row, Tree]]) -> None:
    """Write a table in the directory `scratch`, then put it in place at once. Until then `path` is untouched."""
    draft = scratch / f"{uuid.uuid4().hex}.draft"
    try:
        with draft.open("x+b") as stream:  # through Python, a full disk is an OSError like any other
            with h5py.File(stream, "w", libver=("v108", "v110")) as file:
                _write(file, provenance, entries)
            stream.flush()
            os.fsync(stream.fileno())
        draft.replace(path)
        sync(path.parent)
    finally:
        draft.unlink(missing_ok=True)


class TableFile:
    """A table, open for reading."""

    def __init__(self, path: Path) -> None:
        self.path = path
        if not path.is_file():
            unfinished = "; its run has not finished, and `screener merge` makes a table of what is done"
            raise InputError(f"{path}: there is no such file" + unfinished * bool(logs(journal_directory(path))))
        try:
            self._file = h5py.File(path, "r", locking=False)  # tables never change in place, and NFS may have no locks
        except OSError as error:
            raise InputError(f"{path}: is not a table that screener wrote, or is damaged: {error}") from error
        try:
            self._check_format()
        except InputError:
            self.close()
            raise

    def _check_format(self) -> None:
        with self._reading():
            if str(self._file.attrs.get("format")) != FORMAT:
                raise InputError(f"{self.path}: is an HDF5 file, but not a table that screener wrote")
            if (found := self._file.attrs["format_version"]) > FORMAT_VERSION:
                raise InputError(
                    f"{self.path}: has format version {found}, and this screener reads up to {FORMAT_VERSION}; "
                    "install a newer screener"
                )

    @contextmanager
    def _reading(self) -> Iterator[None]:
        try:
            yield
        except (OSError, LookupError, ValueError, TypeError, AttributeError, RuntimeError) as error:
            raise InputError(f"{self.path}: the table is damaged: {error}") from error

    def close(self) -> None:
        """Release the file."""
        self._file.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    @cached_property
    def provenance(self) -> Provenance:
        """The run's inputs."""
        with self._reading():
            file, inputs = self._file, read_tree(self._file["inputs"])
            hashes = dict(zip(inputs["files"], inputs["sha256"], strict=True))
            return Provenance(
                text=file["study"].asstr()[()],
                hashes=hashes,
                atlas=FeederDescription.of_tree(read_tree(file["atlas"])),
                ids=file["study_ids"].asstr()[()].tolist(),
                **{name: file.attrs[name] for name in ("name", "effort", "prover", "shard")},
            )

    @cached_property
    def rows(self) -> tuple[Row, ...]:
        """The summary, in the study's order. It is read without the weights."""
        with self._reading():
            columns = {name: np.asarray(values).tolist() for name, values in read_tree(self._file["summary"]).items()}
            return tuple(
                row_from(dict(zip(columns, values, strict=True))) for values in zip(*columns.values(), strict=True)
            )

    def index(self, contingency: str) -> int:
        """The position of a contingency, given in any letter case."""
        for index, row in enumerate(self.rows):
            if row.id.casefold() == contingency.casefold():
                return index
        hint = suggestion(contingency, [row.id for row in self.rows])
        raise InputError(f"{self.path}: has no contingency {contingency!r}{hint}")

    def indices(self, only: Sequence[str]) -> Sequence[int]:
        """The positions of these contingencies, in order; of all if none is given."""
        return sorted({self.index(name) for name in only}) or range(len(self.rows))

    def tree(self, index: int) -> Tree:
        """A contingency's islands, as stored."""
        with self._reading():
            return read_tree(self._file[_group_name(index)]["islands"])

    def islands(self, index: int) -> tuple[StoredIsland, ...]:
        """A contingency's islands."""
        with self._reading():
            return islands_from(self.tree(index))
