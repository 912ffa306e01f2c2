"""`screener run --start-from`: offering the weights of an earlier table to a study that has changed since.

They are only candidates, like those of any other contingency, and each is proved anew on today's model. So nothing here
is trusted, and a table that does not fit can cost time but never a verdict's truth. The master checks the table once.
Each worker then reads what it needs of it, since all its certificates would not fit in memory.
"""

import logging
from collections.abc import Sequence
from functools import lru_cache
from pathlib import Path

from screener.certificate.lyapunov import Certificate, CriticalCertificate, FunnelCertificate
from screener.certificate.wellformed import certificate_flaw, model_flaw
from screener.errors import InputError
from screener.grid.contingencies import Contingency
from screener.results.record import StoredIsland
from screener.results.table import TableFile
from screener.study.scenarios import without_scenario
from screener.study.study import Study

_log = logging.getLogger(__name__)


def _misfit(table: TableFile, study: Study) -> str | None:
    """Say why no certificate of a table can be of use to a study, if so."""
    if study.method.name != "default":
        return f"the method {study.method.name} borrows no weights"
    if not {microgrid.name for microgrid in study.point.microgrids} & set(table.provenance.atlas.microgrids):
        return "it has none of the study's microgrids"
    earlier_ids = {without_scenario(row.id, row.scenario) for row in table.rows if row.states > 0}
    if not any(without_scenario(event.id, event.scenario) in earlier_ids for event in study.contingencies):
        return "it has no result for any of the study's contingencies"
    return None


def describe_start(path: Path, study: Study) -> str:
    """Return the words by which a new table records that it starts from the table at `path`.

    If that table is missing, damaged or does not fit the study, warn and return an empty text.
    """
    try:
        with TableFile(path) as table:
            misfit = _misfit(table, study)
            fingerprint = table.provenance.fingerprint
    except InputError as error:
        _log.warning("%s; the run starts from nothing instead", error)
        return ""
    if misfit is not None:
        _log.warning("%s: does not fit, since %s; the run starts from nothing instead", path, misfit)
        return ""
    # A table holds only UTF-8 text, which a file's name need not be.
    return f"{path.resolve()} (fingerprint {fingerprint})".encode(errors="replace").decode()


@lru_cache(maxsize=1)
def _opened(path: Path, _modified_ns: int) -> tuple[TableFile, dict[tuple[str, str], int]]:
    """Open a table for this process's later tasks too, and index it by scenario and event.

    The scenario "" also stands for the first that has the event.
    """
    table = TableFile(path)
    index_of: dict[tuple[str, str], int] = {}
    for index, row in enumerate(table.rows):
        event_id = without_scenario(row.id, row.scenario)
        index_of[row.scenario, event_id] = index
        index_of.setdefault(("", event_id), index)
    return table, index_of


def _usable(island: StoredIsland) -> Sequence[Certificate]:
    """An island's well-formed certificates, apart from those that are aimed at its own event's trajectory."""
    model = island.model
    if model is None or model_flaw(model):
        return ()
    return [
        certificate
        for certificate in island.certificates
        if not isinstance(certificate, CriticalCertificate | FunnelCertificate)
        and certificate_flaw(certificate, model.state_count) is None
    ]


def earlier_certificates(path: Path | None, event: Contingency) -> dict[tuple[str, ...], Sequence[Certificate]]:
    """Return what the table at `path` holds for a contingency, by the names of each island's states."""
    if path is None:
        return {}
    try:
        table, index_of = _opened(path, path.stat().st_mtime_ns)
        event_id = without_scenario(event.id, event.scenario)
        index = index_of.get((event.scenario, event_id), index_of.get(("", event_id)))
        islands = () if index is None else table.islands(index)
    except (InputError, OSError) as error:
        _log.warning("%s: starts from nothing: %s", event.id, error)
        return {}
    return {island.model.state_names: usable for island in islands if island.model and (usable := _usable(island))}
