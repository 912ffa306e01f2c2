"""The task that workers run for `run`. Only they import this module, and torch with it."""

from collections.abc import Sequence
from functools import partial

from screener.batch.job import Job
from screener.certificate.lyapunov import Certificate
from screener.dynamics.model import Model
from screener.grid.contingencies import BASE, INTACT, Contingency
from screener.grid.topology import switch
from screener.learn.effort import EFFORTS
from screener.results.line import encode
from screener.results.tree import islands_from, islands_tree
from screener.screening.contingency import screen
from screener.screening.warmup import warm_up


def _lend(job: Job, model: Model) -> Sequence[Certificate]:
    """The certificates of the intact island with the same states, if there is one."""
    if job.intact is None:
        point, count = job.study.point, len(job.study.point.microgrids)
        parts = point.islands(switch(point.network, INTACT))
        groups = [tuple(point.microgrids[k].name for k in part.terminals if k < count) for part in parts]
        if model.microgrids not in groups:
            return ()
        job.intact = islands_from(islands_tree(screen(job.study, INTACT, EFFORTS[job.effort]).islands))
    alike = (old for old in job.intact if old.model and old.model.state_names == model.state_names)
    return next((old.certificates for old in alike), ())


def screen_contingency(job: Job, event: Contingency) -> bytes:
    """The contingency's line for the journal."""
    warm_up()
    if event.id == BASE:
        return encode(screen(job.study, event, EFFORTS[job.effort]))
    return encode(screen(job.study, event, EFFORTS[job.effort], partial(_lend, job)))
