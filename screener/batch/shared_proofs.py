"""The master's side of sharing the work on the intact system's local networks, so that `base` leaves no worker idle.

Each of its islands is trained as a task of its own. Then each microgrid's proof is a task. The result of such a task is
the digest of the statement that was proved, and the level. Workers get those with their later tasks, and need not prove
the same statements again. They never come from a file: a resumed run proves the stored networks' statements anew.
"""

from collections import defaultdict
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from typing import NamedTuple

from screener.batch.screening_inputs import ScreeningInputs
from screener.certificate.lyapunov import LocalCertificate
from screener.dynamics.model import Model
from screener.engines.engine import Engine
from screener.engines.task import Failure
from screener.grid.contingencies import Contingency
from screener.screening.families import Family, families_of
from screener.screening.offers import Loan

_TRAINING_TASK = "screener.batch.screening_task:train_island"
_PROOF_TASK = "screener.batch.screening_task:prove_microgrid"
_LEAST_OFFERED_LEVEL = 0.85  # networks that are proved to less than this are offered at their own, and so trained again
_LEVEL_TO_SPARE = 0.99  # covers the headroom and the floors' slacks, which the microgrids' proofs must reach as well


class IslandNetworks(NamedTuple):
    """An island's local networks, with the model for which they are meant."""

    model: Model
    networks: LocalCertificate


class TrainedIsland(NamedTuple):
    """The result of a training task."""

    island: IslandNetworks | None  # None if the island gets no local networks
    seconds: float


class ProofInputs(NamedTuple):
    """What the proof tasks of one round have in common."""

    islands: Mapping[Family, IslandNetworks]
    proved_levels: Mapping[str, float]  # as in `ScreeningInputs`


class ProvedStatement(NamedTuple):
    """The result of a proof task."""

    digest: str
    level: float  # zero if the proof failed
    seconds: float


def _prove_microgrids(
    engine: Engine, inputs: ScreeningInputs, islands: Mapping[Family, IslandNetworks]
) -> tuple[ScreeningInputs, dict[Family, list[ProvedStatement]]]:
    """Have every microgrid of these islands proved. Returns the inputs with what is now proved, and the results."""
    tasks = [(family, index) for family in islands for index in range(len(family.microgrids))]
    levels = dict(inputs.proved_levels)
    results = defaultdict(list)
    for (family, _), reply in engine.map(_PROOF_TASK, ProofInputs(islands, inputs.proved_levels), tasks):
        if not isinstance(reply, Failure):  # then it is left to the contingency that needs it
            levels[reply.digest] = max(reply.level, levels.get(reply.digest, 0.0))
            results[family].append(reply)
    return replace(inputs, proved_levels=levels), results


def with_statements_proved(
    engine: Engine, inputs: ScreeningInputs, islands: Mapping[Family, IslandNetworks]
) -> ScreeningInputs:
    """The inputs for contingencies that will borrow these networks."""
    return _prove_microgrids(engine, inputs, islands)[0]


def with_networks_trained(
    engine: Engine,
    inputs: ScreeningInputs,
    intact: Sequence[Contingency],
    time_limit_s: float,
    on_start: Callable[[Contingency], None],
) -> ScreeningInputs:
    """The inputs for screening these intact systems, in which their own trained networks are offered to them."""
    tasks = [
        (contingency, family)
        for contingency in intact
        for family in families_of(inputs.study, contingency)
        if len(family.microgrids) > 1
    ]
    islands = {}
    id_by_family = {family: contingency.id for contingency, family in tasks}
    seconds: dict[str, float] = defaultdict(float)
    replies = engine.map(_TRAINING_TASK, inputs, tasks, time_limit_s, on_start=lambda task: on_start(task[0]))
    for (contingency, family), reply in replies:
        if not isinstance(reply, Failure) and reply.island is not None:
            islands[family] = reply.island
            seconds[contingency.id] += reply.seconds

    inputs, results = _prove_microgrids(engine, inputs, islands)
    offered = {}
    for family, (_, networks) in islands.items():
        seconds[id_by_family[family]] += sum(result.seconds for result in results[family])
        level = _LEVEL_TO_SPARE * min((result.level for result in results[family]), default=0.0)
        d_star = level if level >= _LEAST_OFFERED_LEVEL else networks.d_star
        offered[family] = Loan([networks.core, replace(networks, d_star=d_star)])
    return replace(inputs, from_intact=offered, seconds_spent=dict(seconds))
