"""The tasks that workers run for `screener run`: screening one contingency, and the shares of `shared_proofs`.

The master names this module in a string, `screening_inputs.SCREENING_TASK`, and never imports it. So only the workers'
child processes pay for loading torch.
"""

import time
from dataclasses import replace

from screener.batch.earlier_table import earlier_certificates
from screener.batch.screening_inputs import ContingencyToScreen, KernelNeeds, ScreeningInputs
from screener.batch.shared_proofs import IslandNetworks, ProofInputs, ProvedStatement, TrainedIsland
from screener.grid.contingencies import Contingency
from screener.learn.effort import EFFORTS
from screener.prove.local.proof import prove_one_microgrid, remember_proved
from screener.results.journal.line import encode_record
from screener.screening.contingency import first_local_networks, screen
from screener.screening.families import Family
from screener.screening.remedies.search import with_remedies
from screener.screening.warmup import warm_up


def prepare(inputs: ScreeningInputs | ProofInputs | KernelNeeds) -> None:
    """Compile the numerical kernels. `engines.child` calls a task module's `prepare` before any time limit starts.

    A worker that gets ready ahead of its first task is given only the `KernelNeeds`.
    """
    if isinstance(inputs, ProofInputs):
        warm_up()
        return
    needs = inputs.kernels if isinstance(inputs, ScreeningInputs) else inputs
    warm_up(limiters=needs.limiters, ideal_funnels=needs.ideal_funnels, limited_funnels=needs.limited_funnels)


def screen_contingency(inputs: ScreeningInputs, item: ContingencyToScreen) -> bytes:
    """Screen one contingency, and return its whole result encoded as a line of the journal."""
    contingency = item.contingency
    # The certificates of other contingencies, by family of islands, are only starting points: each is proved anew.
    # `from_intact` has those of `base`, and the task brings those of its families that `base` does not have.
    reusable = {**inputs.from_intact, **{loan.family: loan.unpacked() for loan in item.loans}}
    remember_proved(inputs.proved_levels)
    effort = EFFORTS[inputs.effort]
    # With the prover dReal, `solver` is dReal, and `refused` holds the digests of certificates that it did not confirm.
    earlier = earlier_certificates(inputs.earlier_table, contingency)
    record = screen(inputs.study, contingency, effort, reusable, inputs.solver, item.refused, earlier)
    record = with_remedies(inputs.study, contingency, record, effort)
    seconds = record.row.seconds + inputs.seconds_spent.get(contingency.id, 0.0)
    return encode_record(replace(record, row=replace(record.row, seconds=seconds)))


def train_island(inputs: ScreeningInputs, task: tuple[Contingency, Family]) -> TrainedIsland:
    """Train the local networks of one island of a contingency, without proving them."""
    started_s = time.process_time()
    contingency, family = task
    earlier = earlier_certificates(inputs.earlier_table, contingency)
    trained = first_local_networks(inputs.study, contingency, family, EFFORTS[inputs.effort], earlier)
    return TrainedIsland(None if trained is None else IslandNetworks(*trained), time.process_time() - started_s)


def prove_microgrid(inputs: ProofInputs, task: tuple[Family, int]) -> ProvedStatement:
    """Prove the local statement of one microgrid of an island, for the highest level up to the networks' own."""
    started_s = time.process_time()
    family, index = task
    remember_proved(inputs.proved_levels)
    digest, level = prove_one_microgrid(*inputs.islands[family], index)
    return ProvedStatement(digest, level, time.process_time() - started_s)
