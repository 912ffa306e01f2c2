"""`screener export`: writing a table's proof obligations as SMT-LIB2 files, for an outside solver to check.

An *obligation* is one condition that a certificate must meet, such as that its Lyapunov function decreases. Its file
asks for a state at which the condition fails, so the solver must answer `unsat`. A file is named like
`000003-line_1_2-island0-certificate1-decrease.smt2`: the contingency's row in the table and its id, the positions of
the island and of the certificate, and the obligation.
"""

import re
from collections.abc import Iterator, Sequence
from pathlib import Path

from screener.certificate.lyapunov import Certificate
from screener.certificate.wellformed import certificate_flaw, model_flaw
from screener.dynamics.model import Model
from screener.errors import InputError
from screener.prove.smt.obligations import Obligations, obligations_of
from screener.results.table import TableFile

_MAX_ID_LENGTH = 60  # characters of a contingency's id that go into a file's name


def _checked_obligations(model: Model | None, certificate: Certificate, where: str) -> Obligations:
    """Return a stored certificate's obligations. If it is damaged, raise an error that begins with `where`."""
    if model is None:
        raise InputError(f"{where}: a certificate is damaged: no model")
    flaw = model_flaw(model)  # in words; None if the model is well formed
    if not flaw:
        flaw = certificate_flaw(certificate, model.state_count)
    if flaw:
        raise InputError(f"{where}: a certificate is damaged: {flaw}")
    return obligations_of(model, certificate)


def _obligations_by_certificate(table: TableFile, only: Sequence[str]) -> Iterator[tuple[str, Obligations]]:
    """For each certificate, yield the beginning of its files' names, and its obligations."""
    for row_index in table.indices(only):
        contingency_id = table.rows[row_index].id
        safe_id = re.sub(r"[^A-Za-z0-9]+", "_", contingency_id)[:_MAX_ID_LENGTH]
        for island_index, island in enumerate(table.islands(row_index)):
            for certificate_index, certificate in enumerate(island.certificates):
                stem = f"{row_index:06d}-{safe_id}-island{island_index}-certificate{certificate_index}"
                yield stem, _checked_obligations(island.model, certificate, where=f"{table.path}: {contingency_id}")


def export_obligations(path: Path, directory: Path, only: Sequence[str]) -> list[Path]:
    """Write a file for each obligation of the table at `path` into an empty or new directory, and return their paths.

    If `only` is not empty, it selects the contingencies. Where the files do not cover a certificate's whole proof, a
    note beside them says what is missing. The notes are not among the returned paths.
    """
    written = []
    with TableFile(path) as table:
        try:
            directory.mkdir(parents=True, exist_ok=True)
            if any(directory.iterdir()):
                raise InputError(f"{directory}: is not empty; choose a new directory")
            for stem, (queries, not_exported) in _obligations_by_certificate(table, only):
                for query in queries:
                    query_path = directory / f"{stem}-{query.name}.smt2"
                    query_path.write_text(query.smtlib())
                    written.append(query_path)
                if not_exported:
                    note_path = directory / f"{stem}-not-exported.txt"
                    note_path.write_text(f"Not in these files: {not_exported}.\n")
        except OSError as error:
            raise InputError(f"{directory}: cannot be written: {error.strerror}") from error
    return written
