"""Timing look-ups of measured states in an open table, against simulating such a state; and the command's start-up.

`benchmarks/bench.py` runs this as its part `lookup`, which prints the table of look-ups in `docs/performance.md`.
"""

import subprocess
import sys
import tempfile
import timeit
from collections.abc import Callable
from pathlib import Path

import numpy as np
from common import JOBS, header, model_of, row, spread, without_current_limit

import screener
from screener.dynamics.simulation import reaches_equilibrium

CONTINGENCIES = 1000  # in the table against which one measurement is looked up
BATCH_SIZE = 1_000_000  # states that are looked up at once against one contingency


def _timing_ms(call: Callable[[], object], *, repeats: int) -> str:
    """Return the median time of a call in milliseconds, with the longest in brackets. A first call only warms up."""
    times_s = timeit.repeat(call, number=1, repeat=1 + repeats)[1:]
    return spread([1e3 * time_s for time_s in times_s], max)


def _screen_many_contingencies(directory: Path) -> Path:
    """Make a table of `CONTINGENCIES` contingencies, and return its path.

    Each scenario has two: the intact system and one tie. It has an operating point and weights of its own, which is the
    slowest case for a look-up.
    """
    text = without_current_limit("six_faulted").partition("contingency = [")[0]  # without the study's own faults
    text += '[contingencies]\nkinds = ["tie"]\n'
    for index in range(CONTINGENCIES // 2):
        text += f'[[scenario]]\nname = "s{index}"\nload_scale = {0.5 + index / 1000}\n'
    study = directory / "many.toml"
    table = directory / "many.h5"
    study.write_text(text)
    screener.run(study, table)
    return table


def _time_one_measurement(directory: Path) -> None:
    """Print the time to look one measurement up against many contingencies."""
    lookup = screener.open_table(_screen_many_contingencies(directory))
    assert len(lookup.contingencies) == CONTINGENCIES
    measurement = dict.fromkeys(lookup.columns, 0.1)
    label = f"one measurement against {CONTINGENCIES:,} contingencies of 9 states"
    row(label, _timing_ms(lambda: lookup.margins(measurement), repeats=200))


def _time_batch(directory: Path, study_name: str, contingency: str, rng: np.random.Generator) -> None:
    """Print the time to look many random states up against one contingency of a shipped study."""
    table = directory / f"{study_name}.h5"
    screener.run(JOBS / f"{study_name}.toml", table, only=contingency)
    lookup = screener.open_table(table, only=contingency)
    states = {column: rng.normal(size=BATCH_SIZE) for column in lookup.columns}
    label = f"a million states against `{study_name}`, `{contingency}`"
    row(label, _timing_ms(lambda: lookup.margins(states, contingency), repeats=5))


def _time_simulation(rng: np.random.Generator) -> None:
    """Print the time to find out by simulation whether one random state settles."""
    model = model_of("five_microgrids", "MG5-redispatched")
    row("simulating one such state", _timing_ms(lambda: reaches_equilibrium(model, rng.normal(size=4)), repeats=200))


def _time_start_up() -> None:
    """Print the time that the command takes to start and show its help."""
    command = [str(Path(sys.executable).with_name("screener")), "--help"]
    row("`screener --help`", _timing_ms(lambda: subprocess.check_output(command), repeats=20))


def main() -> None:
    """Print a Markdown table with a row for each timing."""
    header("call", "ms")
    rng = np.random.default_rng(0)
    with tempfile.TemporaryDirectory() as scratch:
        directory = Path(scratch)
        _time_one_measurement(directory)
        _time_batch(directory, "two_machine", "base", rng)
        _time_batch(directory, "five_microgrids", "MG5-redispatched", rng)
    _time_simulation(rng)
    _time_start_up()
