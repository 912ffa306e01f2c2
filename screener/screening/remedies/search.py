"""Choosing which remedies to try for a contingency, and keeping those that pass.

Transfers come first, since they cost nothing but switching. A steady state beyond its limits is then met with new
set-points, with shedding, and with larger ratings. If a fault is still not ridden through, it is also cleared sooner.
Like the contingency's own result, all this depends only on the study.
"""

from collections.abc import Iterator
from dataclasses import replace

from screener.errors import InputError
from screener.grid.contingencies import Contingency
from screener.learn.effort import Effort
from screener.results.explanation import Remedy, RemedyKind
from screener.results.record import Record, Verdict
from screener.screening.remedies.clearing import with_faster_clearing
from screener.screening.remedies.dispatch import with_dispatch
from screener.screening.remedies.ratings import with_ratings
from screener.screening.remedies.shedding import with_shedding
from screener.screening.remedies.transfers import transfers_for
from screener.screening.remedies.trial import Proposal, Trials
from screener.screening.remedies.wording import action_in_words, study_text
from screener.screening.warmup import working_time_s
from screener.study.study import Study

# A study with more nodes times contingencies than this gets only the first remedy that passes.
_LARGEST_STUDY_WITH_ALTERNATIVES = 2_000_000
_LEAST_GAIN = 0.1  # a transfer that needs shedding must still restore this share of the lost load


def _passing(trials: Trials, proposal: Proposal | None) -> Proposal | None:
    """The proposal if it passes, as it is or else with its fault cleared sooner."""
    if proposal is None or not trials.settles_within_limits(proposal):
        return None
    if proposal is not trials.original and trials.passes(proposal):
        return proposal
    faster = with_faster_clearing(trials, proposal)
    return faster if faster is not None and trials.passes(faster) else None


def _transfer(trials: Trials, needs_mending: bool) -> Proposal | None:
    """The best transfer that passes. Failing that, the best one with as much shed as its new supply needs."""
    lost_kw = trials.record.row.load_lost_kw
    transfers = transfers_for(trials.original)
    worthwhile = []
    for transfer in transfers:
        if needs_mending or transfer.settled.load_lost_kw < lost_kw:
            worthwhile.append(transfer)
            if found := _passing(trials, transfer):
                return found
    if not worthwhile or trials.settles_within_limits(worthwhile[0]):
        return None
    relieved = with_shedding(trials, worthwhile[0])
    if relieved is not None and (needs_mending or relieved.settled.load_lost_kw < (1 - _LEAST_GAIN) * lost_kw):
        return _passing(trials, relieved)
    return None


def _uprated(trials: Trials) -> Proposal | None:
    """The contingency with the ratings that it needs, and with set-points or shedding if those are not enough."""
    uprated = with_ratings(trials, trials.original)
    if uprated is None or trials.original.event.kind == "base" or trials.settles_within_limits(uprated):
        return uprated
    dispatched = with_dispatch(trials, uprated)
    if dispatched is not None and trials.settles_within_limits(dispatched):
        return dispatched
    return with_shedding(trials, uprated)


def _attempts(trials: Trials) -> Iterator[tuple[RemedyKind, Proposal | None]]:
    """Try each kind of remedy that suits the contingency, and yield it with the proposal that passed, if one did."""
    original = trials.original
    verdict = trials.record.row.verdict
    needs_mending = verdict is not Verdict.SECURE
    if verdict is Verdict.VIOLATION:
        needs_mending = len(trials.to_mend(original.aftermath.uses)) > 0
    has_sound_steady_state = not needs_mending or trials.settles_within_limits(original)

    if needs_mending and has_sound_steady_state:
        yield RemedyKind.CLEARING_TIME, _passing(trials, original)
    if original.event.kind != "base":  # it has no event with which anything could be switched
        yield RemedyKind.TRANSFER, _transfer(trials, needs_mending)
        if not has_sound_steady_state:
            yield RemedyKind.DISPATCH, _passing(trials, with_dispatch(trials, original))
            yield RemedyKind.SHEDDING, _passing(trials, with_shedding(trials, original))
    if not has_sound_steady_state:
        yield RemedyKind.RATING, _passing(trials, _uprated(trials))


def _remedies(study: Study, event: Contingency, record: Record, effort: Effort) -> Iterator[Remedy]:
    """Yield each remedy that passes, or in a large study only the first."""
    wants_alternatives = study.point.network.size * len(study.contingencies) <= _LARGEST_STUDY_WITH_ALTERNATIVES
    original = Proposal(study, event)
    for kind, proposal in _attempts(Trials(original, record, effort)):
        if proposal is None:
            continue
        yield Remedy(kind, action_in_words(original, proposal, record.row.load_lost_kw), study_text(original, proposal))
        if not wants_alternatives:
            return


def with_remedies(study: Study, event: Contingency, record: Record, effort: Effort) -> Record:
    """Return a contingency's record with the remedies that were found, if it is not secure or loses load.

    A trial solves a network that the study does not describe. If that fails, the verdict stands, and `detail` says so.
    """
    row = record.row
    if not study.seeks_remedies or (row.verdict is Verdict.SECURE and row.load_lost_kw == 0):
        return record
    started_s = working_time_s()
    remedies = []
    try:
        for remedy in _remedies(study, event, record, effort):
            remedies.append(remedy)
    except (ArithmeticError, InputError, LookupError, RuntimeError, ValueError) as error:
        clauses = [row.detail] if row.detail else []
        row = replace(row, detail="; ".join([*clauses, f"the search for a remedy failed: {error!r}"]))
    words = "; or ".join(remedy.action for remedy in remedies)
    row = replace(row, remedy=words, seconds=row.seconds + working_time_s() - started_s)
    return replace(record, row=row, explanation=replace(record.explanation, remedies=tuple(remedies)))
