"""The look-up with its table open, against simulating the same states; and the command's start-up."""

import subprocess
import sys
import tempfile
import timeit
from collections.abc import Callable
from functools import partial
from pathlib import Path

import numpy as np
from common import JOBS, header, model_of, row, spread

import screener
from screener.dynamics.simulation import reaches_equilibrium

CONTINGENCIES = 1000
BATCH = 1_000_000


def _milliseconds(call: Callable[[], object], repeat: int) -> str:
    return spread([1e3 * seconds for seconds in timeit.repeat(call, number=1, repeat=1 + repeat)[1:]], max)


def _many(directory: Path) -> Path:
    """Each scenario has an operating point and weights of its own, which is the slowest case."""
    text = (JOBS / "six_faulted.toml").read_text().partition("contingency = [")[0]
    text += '[contingencies]\nkinds = ["tie"]\n'
    text += "".join(f'[[scenario]]\nname = "s{k}"\nload_scale = {0.5 + k / 1000}\n' for k in range(CONTINGENCIES // 2))
    (directory / "many.toml").write_text(text)
    screener.run(directory / "many.toml", directory / "many.h5")
    return directory / "many.h5"


def main() -> None:
    """Print a row for each use."""
    header("call", "ms")
    rng = np.random.default_rng(0)
    with tempfile.TemporaryDirectory() as directory:
        many = screener.open_table(_many(Path(directory)))
        assert len(many.contingencies) == CONTINGENCIES
        measurement = dict.fromkeys(many.columns, 0.1)
        label = f"one measurement against {CONTINGENCIES:,} contingencies of 9 states"
        row(label, _milliseconds(lambda: many.margins(measurement), 200))
        for name, contingency in (("two_machine", "base"), ("five_microgrids", "MG5-redispatched")):
            screener.run(JOBS / f"{name}.toml", Path(directory) / f"{name}.h5", only=contingency)
            table = screener.open_table(Path(directory) / f"{name}.h5", only=contingency)
            batch = {column: rng.normal(size=BATCH) for column in table.columns}
            label = f"a million states against `{name}`, `{contingency}`"
            row(label, _milliseconds(partial(table.margins, batch, contingency), 5))
    model = model_of("five_microgrids", "MG5-redispatched")
    row("simulating one such state", _milliseconds(lambda: reaches_equilibrium(model, rng.normal(size=4)), 200))
    command = [str(Path(sys.executable).with_name("screener")), "--help"]
    row("`screener --help`", _milliseconds(lambda: subprocess.check_output(command), 20))
