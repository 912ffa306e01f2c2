"""Choose the row of a table that `screener plot` or `screener simulate` shows.

In a study with scenarios, an id is the scenario's name and the contingency's, as in `peak/line:l1`.
"""

import logging

from screener.errors import InputError, suggestion
from screener.results.table import TableFile
from screener.study.scenarios import without_scenario

_log = logging.getLogger(__name__)


def named_index(table: TableFile, contingency: str) -> int:
    """Return the index of the row with this id, in any letter case. Its scenario may be left out if only one has it."""
    wanted = contingency.casefold()
    rows = table.rows
    matches = [index for index, row in enumerate(rows) if row.id.casefold() == wanted]
    if not matches:
        event_ids = [without_scenario(row.id, row.scenario) for row in rows]
        matches = [index for index, event_id in enumerate(event_ids) if event_id.casefold() == wanted]
    if not matches:
        hint = suggestion(contingency, [row.id for row in rows])
        raise InputError(f"{table.path}: has no contingency {contingency!r}{hint}")
    if len(matches) > 1:
        choices = ", ".join(rows[index].id for index in matches)
        raise InputError(f"{table.path}: several scenarios have {contingency!r}; choose one of {choices}")
    return matches[0]


def default_index(table: TableFile) -> int:
    """Return the index of the first `base`, or in a table without one, that of the worst row that has dynamics.

    A warning names the row, unless it is the `base` of a study without scenarios.
    """
    rows = table.rows
    if not rows:
        raise InputError(f"{table.path}: has no contingency yet")
    for index, row in enumerate(rows):
        if row.kind == "base":
            if row.scenario:
                _log.warning("no contingency is named, so this is %s", row.id)
            return index
    worst = max(rows, key=lambda row: (row.states > 0, row.verdict.severity))
    _log.warning("no contingency is named and the table has no base, so this is %s", worst.id)
    return rows.index(worst)
