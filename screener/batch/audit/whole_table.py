"""The entries of a table that concern all its contingencies: its inputs, its ids, its limits, and which rows it holds.

`audit_table` checks them on the master, and prepares what the workers need to check each contingency.
"""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path

from screener.batch.audit.entry import form_flaw
from screener.batch.audit.inputs import FoundInputs, check_given_study, find_inputs, text_has_its_hash
from screener.batch.audit.outline import Outline, read_outline
from screener.batch.audit.tolerance import compare
from screener.batch.audit.unrebuilt import NOT_CHECKED, PreEvent, pre_event_of
from screener.errors import InputError
from screener.grid.contingencies import BASE, Contingency
from screener.grid.limits import Limits
from screener.results.checksums import table_checksum
from screener.results.layout import LayoutError
from screener.results.provenance import Provenance
from screener.results.rules import FIRST_RULES, RULES, require_known_rules
from screener.results.shards import Shard
from screener.results.table import TableFile
from screener.results.tree import islands_from
from screener.screening.older_rules import under_rules
from screener.study.study import Study

_SOURCE = "the study gives"


@dataclass(frozen=True, eq=False)
class Reference:
    """What each contingency is compared with: the study, or else its outline. Neither is there if it is refused."""

    study: Study | None = None  # under the table's own rules
    outline: Outline | None = None
    pre_events: Mapping[str, PreEvent] = field(default_factory=dict)  # with the outline: by scenario, from `base`

    @cached_property
    def events(self) -> Mapping[str, Contingency]:
        """The study's contingencies, by id."""
        return {} if self.study is None else {event.id: event for event in self.study.contingencies}


@dataclass(frozen=True, eq=False)
class TableAudit:
    """What was found about a table as a whole."""

    reference: Reference
    disagreements: Sequence[str]
    not_checked: Sequence[str]  # a sentence for each gap in what a pass would mean


def _checksum_disagreements(table: TableFile) -> Iterator[str]:
    """Check the fingerprint of the inputs' hashes, and the table's checksum."""
    provenance = table.provenance
    if table.attributes["fingerprint"] != provenance.fingerprint:
        yield "its fingerprint is not that of its inputs' hashes, its effort and its prover"
    checksum = table.attributes.get("checksum")
    if checksum is None:
        if provenance.rules > FIRST_RULES:
            yield "its checksum is missing"
    elif checksum != table_checksum(provenance, [row.id for row in table.rows]):
        yield "its study, rules, atlas or list of rows has changed since it was written"


def _row_disagreements(table: TableFile) -> Iterator[str]:
    """Check that the rows are some of the study's contingencies, and all of them unless the table is marked partial."""
    study_ids = table.provenance.ids
    held_ids = [row.id for row in table.rows]
    held = set(held_ids)
    if len({name.casefold() for name in study_ids}) < len(study_ids):
        yield "study_ids holds an id twice"
    if held_ids != [name for name in study_ids if name in held]:
        yield "its rows are not contingencies of study_ids, each once and in that order"
    is_partial = len(held_ids) < len(study_ids)
    if is_partial and not table.attributes["partial"]:
        yield f"it is marked as whole, but has only {len(held_ids)} of {len(study_ids)} contingencies"
    if table.attributes["partial"] and not is_partial:
        yield "it is marked as partial, but lacks no contingency of study_ids"
    if table.provenance.shard:
        try:
            Shard.parse(table.provenance.shard)
        except InputError as error:
            yield str(error)


def _setting_disagreements(
    provenance: Provenance, name: str, method: str, limits: Limits, microgrids: Sequence[str]
) -> Iterator[str]:
    """Compare what the table repeats of its study, for summaries and reports, with the study's own values."""
    atlas = provenance.atlas
    yield from compare("name", provenance.name, name, _SOURCE)
    yield from compare("atlas/method", atlas.method, method, _SOURCE)
    yield from compare("atlas/microgrids", list(atlas.microgrids), list(microgrids), _SOURCE)
    for key, value in atlas.limits.items():
        yield from compare(f"atlas/limits/{key}", value, getattr(limits, key, value), _SOURCE)


def _study_disagreements(provenance: Provenance, study: Study) -> Iterator[str]:
    """Compare the table's settings and its list of contingencies with the loaded study's."""
    microgrids = [microgrid.name for microgrid in study.point.microgrids]
    yield from _setting_disagreements(provenance, study.name, study.method.name, study.limits, microgrids)
    ids = [event.id for event in study.contingencies]
    if list(provenance.ids) != ids:
        odd_ids = sorted(set(ids) ^ set(provenance.ids))
        reason = f"only one of them has {odd_ids[0]!r}" if odd_ids else "their order differs"
        yield f"study_ids are not the study's {len(ids)} contingencies: {reason}"


def _outline_disagreements(provenance: Provenance, outline: Outline) -> Iterator[str]:
    """Compare the table's settings and its list of contingencies with what the study's text says."""
    yield from _setting_disagreements(provenance, outline.name, outline.method, outline.limits, outline.microgrid_names)
    stored_ids = set(provenance.ids)
    for scenario in outline.scenarios:
        for event_id in outline.named_events:
            if outline.id_in(scenario, event_id) not in stored_ids:
                yield f"study_ids lacks the study's {outline.id_in(scenario, event_id)!r}"


def _pre_events(table: TableFile, outline: Outline) -> dict[str, PreEvent]:
    """Read where the microgrids are before any event, for each scenario whose `base` the table holds undamaged."""
    index_of = {row.id: index for index, row in enumerate(table.rows)}
    pre_events = {}
    for scenario in outline.scenarios:
        index = index_of.get(outline.id_in(scenario, BASE))
        if index is None:
            continue
        with suppress(LayoutError, ValueError):  # the check of `base` itself reports that
            islands = islands_from(table.checked_contingency(index)["islands"])
            if form_flaw(islands) is None:
                pre_events[scenario] = pre_event_of(islands)
    return pre_events


def _not_rebuilt(found: FoundInputs, outline: Outline, has_every_base: bool) -> str:
    """Say what cannot be checked without the missing files."""
    gaps = NOT_CHECKED
    if not outline.microgrids[0]:
        gaps += "; the microgrids' names, gains and loading"
    elif outline.microgrids[0] != outline.microgrids[1]:
        gaps += "; the nominal frequency, with which gains are converted from a planner's units"
    if not has_every_base:
        gaps += "; any initial state where the table lacks base"
    return f"{found.missing_in_words}, so nothing was rebuilt (--study says where to look). Not checked: {gaps}"


def audit_table(table: TableFile, given: Path | None) -> TableAudit:
    """Check a table that follows the schema. `given` is the study file or the directory that the user named, if any."""
    provenance = table.provenance
    require_known_rules(provenance.rules, table.path)
    if given is not None:
        check_given_study(given, provenance)
    disagreements = [*_checksum_disagreements(table), *_row_disagreements(table)]

    not_checked = []
    if len(table.rows) < len(provenance.ids):
        held = f"{len(table.rows)} of {len(provenance.ids)} contingencies"
        not_checked.append(f"the table is partial: it has {held}, and says nothing of the others")
    if provenance.rules < RULES:
        not_checked.append(
            f"the table was checked by its own rules {provenance.rules}, and not by today's rules {RULES}; "
            "running its study again into it brings it up to date"
        )
    has_its_hash = text_has_its_hash(table.path, provenance, given)
    if has_its_hash is None:
        not_checked.append("the study's text was not checked against its hash: for that, its file has to be found")
    elif not has_its_hash:
        disagreements.append("its study's text is not that of the file with the stored hash")

    try:
        found = find_inputs([table.path], provenance, given)
        outline = read_outline(provenance, found.sheet) if found.study is None else None
    except InputError as error:
        disagreements.append(f"its study is refused, so no contingency is compared with it: {error}")
        return TableAudit(Reference(), disagreements, not_checked)

    if found.study is not None:
        disagreements.extend(_study_disagreements(provenance, found.study))
        return TableAudit(Reference(study=under_rules(found.study, provenance.rules)), disagreements, not_checked)
    if given is not None:
        raise InputError(f"{given}: {found.missing_in_words}")
    assert outline is not None
    disagreements.extend(_outline_disagreements(provenance, outline))
    pre_events = _pre_events(table, outline)
    not_checked.append(_not_rebuilt(found, outline, has_every_base=len(pre_events) == len(outline.scenarios)))
    return TableAudit(Reference(outline=outline, pre_events=pre_events), disagreements, not_checked)
