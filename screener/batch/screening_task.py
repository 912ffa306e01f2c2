"""The task that workers run for `screener run`: screening one contingency.

The master names this module in a string, `screening_inputs.SCREENING_TASK`, and never imports it. So only the workers'
child processes pay for loading torch.
"""

from screener.batch.screening_inputs import ContingencyToScreen, ScreeningInputs
from screener.learn.effort import EFFORTS
from screener.results.journal.line import encode_record
from screener.screening.contingency import screen
from screener.screening.warmup import warm_up


def prepare() -> None:
    """Compile the numerical kernels. A worker's process calls this by name, before any task's clock starts."""
    warm_up()


def screen_contingency(inputs: ScreeningInputs, item: ContingencyToScreen) -> bytes:
    """Screen one contingency, and return its whole result encoded as a line of the journal."""
    contingency = item.contingency
    if contingency.kind == "study":
        # An event that the study file defines itself may be unlike all the others, so it reuses only the certificates
        # of the intact system.
        reusable = inputs.from_intact
    else:
        reusable = {**inputs.from_intact, **inputs.from_first_contingencies}
    effort = EFFORTS[inputs.effort]
    record = screen(inputs.study, contingency, effort, reusable, inputs.solver, item.refused)
    return encode_record(record)
