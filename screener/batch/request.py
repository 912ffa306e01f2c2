"""What a run is asked to do, checked before any work is done or queued.

`screener run` calls `read_request` as its first step. So does `screener submit`, so that a mistake in the study or the
options is reported at once, and not when the job starts.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

from threadpoolctl import threadpool_limits

from screener.batch.describe import describe_study
from screener.batch.earlier_table import describe_start
from screener.batch.prover_choice import solver_for
from screener.errors import InputError
from screener.grid.contingencies import Contingency
from screener.learn.effort import EFFORTS
from screener.prove.smt.solver import Solver
from screener.results.provenance import Provenance
from screener.results.rules import RULES
from screener.results.shards import Shard
from screener.study.study import Study, load_study


@dataclass(frozen=True)
class RunOptions:
    """The options of `screener run`, before they are checked."""

    only: Sequence[str]  # the ids of the contingencies to screen; empty for all of them
    effort: str  # how hard to try for a large region: "quick", "standard" or "thorough"
    overwrite: bool  # whether to replace results that the output holds for other inputs, instead of refusing
    prover: str  # "builtin", or "dreal" to have dReal confirm every certificate too
    proof_time_limit_s: float  # the proof time that confirming one certificate may take, summed over the workers
    contingency_time_limit_s: float  # the wall time after which a contingency becomes an `error` row
    shard: str | None = None  # such as "3/8", to screen only the third of eight parts of the study
    start_from: Path | None = None  # an earlier table, whose weights are tried before any are learned


@dataclass(frozen=True, eq=False)
class RunRequest:
    """A loaded study with checked options: all that a run needs in order to start."""

    study: Study
    wanted: Sequence[Contingency]  # all the study's contingencies, or those that `only` or `shard` selects
    options: RunOptions
    solver: Solver | None  # dReal; None if the built-in prover works alone
    provenance: Provenance  # the record of these inputs that is stored with the results
    earlier_table: Path | None = None  # the absolute path of `options.start_from`, if that fits the study


def read_request(path: Path, output: Path, options: RunOptions) -> RunRequest:
    """Check the options, and load the study file at `path`. Nothing is written to the table `output` yet."""
    if options.effort not in EFFORTS:
        raise InputError(f"the effort must be one of {', '.join(EFFORTS)}, not {options.effort!r}")
    if not options.contingency_time_limit_s > 0:  # written so that NaN is refused too
        raise InputError(f"a contingency's time limit must be positive, not {options.contingency_time_limit_s}")
    shard = None if options.shard is None else Shard.parse(options.shard)
    if shard is not None and options.only:
        raise InputError("shards divide a whole study, so they cannot be combined with --only")
    solver = solver_for(options.prover, options.proof_time_limit_s)

    with threadpool_limits(1):  # the last bits of the power flow must not depend on the number of cores
        study = load_study(path)
    if output.exists() and output.samefile(path):
        raise InputError(f"{output}: is the study itself; choose another output")

    started_from = ""
    earlier_table = None
    if options.start_from is not None and (started_from := describe_start(options.start_from, study)):
        earlier_table = options.start_from.resolve()

    provenance = Provenance(
        name=study.name,
        text=study.text,
        hashes=dict(study.hashes),
        effort=options.effort,
        prover=options.prover,
        ids=[contingency.id for contingency in study.contingencies],
        atlas=describe_study(study),
        shard="" if shard is None else str(shard),
        rules=RULES,
        # A table holds only UTF-8 text, which the name of a directory need not be.
        study_directory=str(path.parent.resolve()).encode(errors="replace").decode(),
        started_from=started_from,
    )
    wanted = study.select(options.only) if shard is None else shard.share(study.contingencies)
    return RunRequest(study, wanted, options, solver, provenance, earlier_table)
