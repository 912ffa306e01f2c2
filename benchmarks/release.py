"""Today's code beside the first release, in one run on one machine: `python benchmarks/release.py STUDY`.

The release is taken from the repository's history, and runs on today's libraries. Both screen as a user would, with a
worker for each core. STUDY should have islands of at most five states, whose regions' volumes can be sampled.
"""

import math
import os
import subprocess
import sys
import tempfile
from pathlib import Path
from typing import NamedTuple

import numpy as np
from cluster import MPIEXEC
from common import JOBS, Cost, cost_of_command, figure, header, row, with_absolute_feeder

import screener
from screener.certificate.volume import union_volume
from screener.errors import InputError
from screener.results.table import TableFile

FIRST_RELEASE = "c538bdc"
ROOT = Path(__file__).parent.parent
MORE_LOAD = '\n[[scenario]]\nname = "tomorrow"\nload_scale = 1.07\n'

_INSTANT_TASKS = 5000  # they leave the master no idle time, as very many ranks would
_PACED_TASKS = 50_000
_PACED_TASK_MS = 12  # less than the cheapest real contingencies take


class Version(NamedTuple):
    """A copy of the package, with a kernel cache and tables of its own."""

    name: str
    package_parent: Path
    scratch: Path

    def environment(self) -> dict[str, str]:
        """The variables with which a command uses this copy."""
        return os.environ | {"PYTHONPATH": str(self.package_parent), "NUMBA_CACHE_DIR": str(self.scratch / "kernels")}

    def write_byte_code(self) -> None:
        """Compile the Python files, as an installation does. Python may be set not to do so by itself."""
        subprocess.run([sys.executable, "-m", "compileall", "-q", str(self.package_parent / "screener")], check=True)

    def run(self, study: Path, table_name: str, *options: str) -> tuple[Path, Cost]:
        """Screen a study, and return its table with what that took."""
        table = self.scratch / table_name
        command = [sys.executable, "-P", "-m", "screener", "run", str(study), "-o", str(table), *options]
        return table, cost_of_command(command, self.environment())


def _unpack_release(directory: Path) -> None:
    """Put the first release's files into a directory."""
    archive = subprocess.run(["git", "-C", str(ROOT), "archive", FIRST_RELEASE], capture_output=True, check=False)
    if archive.returncode != 0:
        raise InputError(f"it needs a checkout whose history has {FIRST_RELEASE}")
    directory.mkdir()
    subprocess.run(["tar", "-x", "-C", str(directory)], input=archive.stdout, check=True)


def median_volume(table: Path) -> float:
    """The median, over the contingencies, of the volume of the proved region in all their islands' states."""
    with TableFile(table) as file:
        # The last certificate is the largest, and has the tightest domain. Sampling it first gives the least noise.
        volumes = [
            math.prod(union_volume(island.certificates[::-1]) for island in file.islands(index))
            for index in range(len(file.rows))
        ]
    return float(np.median(volumes))


def _figures_of(version: Version, study: Path) -> dict[str, float]:
    """Run `two_machine` with an empty kernel cache, and then the study."""
    _, first_run = version.run(JOBS / "two_machine.toml", "first.h5")
    table, cost = version.run(study, "study.h5")
    summary = screener.summary(table)
    return {
        "`two_machine` with no kernel cache, wall s": first_run.wall_s,
        f"`{study.stem}`, wall s": cost.wall_s,
        "its contingencies, core s": summary["seconds"].sum(),
        "its median contingency, which borrows its network, core ms": 1e3 * summary["seconds"].median(),
        "its `unproven` rows": (summary["verdict"] == "unproven").sum(),
        "its regions' median volume": median_volume(table),
    }


def _print_start_from(today: Version, study: Path) -> None:
    """Screen the study with more load, from nothing and from its table, which must have been made already."""
    changed = today.scratch / "more_load.toml"
    changed.write_text(with_absolute_feeder(study, study.read_text()) + MORE_LOAD)
    header("with 7 % more load", "its contingencies, core s", "wall s", "verdicts", "`verify`")
    starts = {"from nothing": (), "from the earlier table": ("--start-from", str(today.scratch / "study.h5"))}
    for number, (name, options) in enumerate(starts.items()):
        table, cost = today.run(changed, f"more_load_{number}.h5", *options)
        summary = screener.summary(table)
        verdicts = ", ".join(f"{count} {name}" for name, count in summary["verdict"].value_counts().items() if count)
        checks = screener.verify(table)
        assert checks is not None  # this is no MPI rank
        results = ", ".join(sorted(set(checks["result"])))
        row(name, figure(summary["seconds"].sum()), figure(cost.wall_s), verdicts, results)


def _print_table_cost(version: Version, tasks: int, task_ms: float) -> None:
    """Print what the table adds to a run of stand-in tasks on two MPI workers."""
    print(f"\n{version.name}, {tasks:,} tasks that wait for {task_ms:g} ms:", flush=True)
    program = str(Path(__file__).with_name("cluster.py"))
    command = [*MPIEXEC, sys.executable, program, "master", str(tasks), str(task_ms)]
    subprocess.run(command, env=version.environment(), check=True)


def main(study: str) -> None:
    """Print the comparison, the gain from `--start-from`, and what the table adds to a run of stand-in tasks."""
    with tempfile.TemporaryDirectory() as directory:
        scratch = Path(directory)
        _unpack_release(scratch / "release")
        release = Version(FIRST_RELEASE, scratch / "release", scratch / "then")
        today = Version("today", ROOT.resolve(), scratch / "today")
        figures = []
        for version in (release, today):
            version.scratch.mkdir()
            version.write_byte_code()
            figures.append(_figures_of(version, Path(study).resolve()))
        header("", release.name, today.name)
        for name in figures[0]:
            row(name, *(figure(each[name]) for each in figures))

        _print_start_from(today, Path(study).resolve())
        for version in (release, today):
            _print_table_cost(version, _INSTANT_TASKS, task_ms=0)
        _print_table_cost(today, _PACED_TASKS, _PACED_TASK_MS)


if __name__ == "__main__":
    main(sys.argv[1])
