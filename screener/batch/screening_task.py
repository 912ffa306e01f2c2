"""The task that workers run for `run`. Only they import this module, and torch with it."""

from screener.batch.screening_inputs import ContingencyToScreen, ScreeningInputs
from screener.learn.effort import EFFORTS
from screener.results.journal.line import encode
from screener.screening.contingency import screen
from screener.screening.warmup import warm_up

prepare = warm_up  # called before any task's clock starts


def screen_contingency(job: ScreeningInputs, assignment: ContingencyToScreen) -> bytes:
    """The contingency's line for the journal."""
    event, refused = assignment
    borrowed = job.from_intact if event.kind == "study" else {**job.from_intact, **job.from_founders}
    return encode(screen(job.study, event, EFFORTS[job.effort], borrowed, job.solver, refused))
