"""The task that workers run for `screener run`: screening one contingency.

The master names this module in a string, `screening_inputs.SCREENING_TASK`, and never imports it. So only the workers'
child processes pay for loading torch.
"""

from screener.batch.screening_inputs import ContingencyToScreen, ScreeningInputs
from screener.dynamics.controls import limiters_of
from screener.learn.effort import EFFORTS
from screener.results.journal.line import encode_record
from screener.screening.contingency import screen
from screener.screening.warmup import warm_up, warm_up_limiters


def prepare(inputs: ScreeningInputs | None) -> None:
    """Compile the numerical kernels. `engines.child` calls a task module's `prepare` before any time limit starts.

    `inputs` is None while the study is still being read.
    """
    warm_up()
    if inputs is not None and limiters_of(inputs.study.point.microgrids) is not None:
        warm_up_limiters()


def screen_contingency(inputs: ScreeningInputs, item: ContingencyToScreen) -> bytes:
    """Screen one contingency, and return its whole result encoded as a line of the journal."""
    contingency = item.contingency
    # The certificates of other contingencies, by family of islands, are only starting points: each is proved anew.
    # `from_intact` has those of `base`, and `from_first_contingencies` those of the families that `base` does not have.
    if contingency.kind == "study":
        # An event that the study file defines itself may be unlike all the N-1 events, so it starts from `base` alone.
        reusable = inputs.from_intact
    else:
        reusable = {**inputs.from_intact, **inputs.from_first_contingencies}
    effort = EFFORTS[inputs.effort]
    # With the prover dReal, `solver` is dReal, and `refused` holds the digests of certificates that it did not confirm.
    record = screen(inputs.study, contingency, effort, reusable, inputs.solver, item.refused)
    return encode_record(record)
