"""What a run is asked to do, checked before any work is done or queued."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

from threadpoolctl import threadpool_limits

from screener.batch.describe import describe_study
from screener.batch.verify import solver_for
from screener.errors import InputError
from screener.grid.contingencies import Contingency
from screener.learn.effort import EFFORTS
from screener.prove.smt.solver import Solver
from screener.results.provenance import Provenance
from screener.results.shards import Shard
from screener.study.study import Study, load_study


@dataclass(frozen=True)
class RunOptions:
    """Those of the command `run`."""

    only: Sequence[str]
    effort: str
    overwrite: bool
    prover: str
    proof_time_limit_s: float
    contingency_time_limit_s: float
    shard: str | None = None


@dataclass(frozen=True, eq=False)
class RunRequest:
    """A study, and the part of it that is wanted."""

    study: Study
    wanted: Sequence[Contingency]
    options: RunOptions
    solver: Solver | None
    provenance: Provenance


def read_request(path: Path, output: Path, options: RunOptions) -> RunRequest:
    """Check the options, and load the study."""
    if options.effort not in EFFORTS:
        raise InputError(f"the effort must be one of {', '.join(EFFORTS)}, not {options.effort!r}")
    if not options.contingency_time_limit_s > 0:
        raise InputError(f"a contingency's time limit must be positive, not {options.contingency_time_limit_s}")
    shard = None if options.shard is None else Shard.parse(options.shard)
    if shard and options.only:
        raise InputError("shards divide a whole study, so they cannot be combined with --only")
    solver = solver_for(options.prover, options.proof_time_limit_s)
    with threadpool_limits(1):  # the last bits of the power flow must not depend on the number of cores
        study = load_study(path)
    if output.exists() and output.samefile(path):
        raise InputError(f"{output}: is the study itself; choose another output")
    ids = [event.id for event in study.contingencies]
    provenance = Provenance(
        study.name,
        study.text,
        dict(study.hashes),
        options.effort,
        options.prover,
        ids,
        describe_study(study),
        str(shard or ""),
    )
    return RunRequest(
        study, shard.share(study.contingencies) if shard else study.select(options.only), options, solver, provenance
    )
