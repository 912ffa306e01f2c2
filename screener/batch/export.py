"""A table's proof obligations as SMT-LIB2 files."""

import re
from collections.abc import Iterator, Sequence
from pathlib import Path

from screener.certificate.wellformed import certificate_flaw, model_flaw
from screener.errors import InputError
from screener.prove.smt.obligations import Obligations, obligations_of
from screener.results.table import TableFile


def _each(table: TableFile, only: Sequence[str]) -> Iterator[tuple[str, Obligations]]:
    for index in table.indices(only):
        name = table.rows[index].id
        for number, island in enumerate(table.islands(index)):
            for position, certificate in enumerate(island.certificates):
                model = island.model
                if model is None or (reason := model_flaw(model) or certificate_flaw(certificate, model.states)):
                    raise InputError(
                        f"{table.path}: {name}: a certificate is damaged: {reason if model else 'no model'}"
                    )
                stem = f"{index:06d}-{re.sub(r'[^A-Za-z0-9]+', '_', name)[:60]}-island{number}-certificate{position}"
                yield stem, obligations_of(model, certificate)


def export_obligations(path: Path, directory: Path, only: Sequence[str]) -> list[Path]:
    """Write a file for each obligation, and a note beside those of a certificate that they do not prove whole."""
    written = []
    with TableFile(path) as table:
        try:
            directory.mkdir(parents=True, exist_ok=True)
            if any(directory.iterdir()):
                raise InputError(f"{directory}: is not empty; choose a new directory")
            for stem, (queries, unchecked) in _each(table, only):
                for query in queries:
                    written.append(directory / f"{stem}-{query.name}.smt2")
                    written[-1].write_text(query.smtlib())
                if unchecked:
                    (directory / f"{stem}-not-exported.txt").write_text(f"Not in these files: {unchecked}.\n")
        except OSError as error:
            raise InputError(f"{directory}: cannot be written: {error.strerror}") from error
    return written
