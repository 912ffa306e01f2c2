"""Time and memory of whole studies: `python benchmarks/studies.py STUDY... [options of screener run]`."""

import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import screener


def timed_run(study: Path, table: Path, options: list[str]) -> tuple[float, float]:
    """The wall time in seconds, and the largest process's peak memory in MiB."""
    started = time.perf_counter()
    command = [sys.executable, "-m", "screener", "run", str(study), "-o", str(table), *options]
    process = subprocess.Popen(command, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL)
    _, status, usage = os.wait4(process.pid, 0)
    if status:
        raise SystemExit(f"{' '.join(command)} failed")
    return time.perf_counter() - started, usage.ru_maxrss / 1024


def main(arguments: list[str]) -> None:
    """Print a row for each study."""
    studies = [Path(argument) for argument in arguments if argument.endswith(".toml")]
    print("| study | contingencies | verdicts | with hidden units | wall s | core s each | peak MiB | table MB |")
    print("|---|---|---|---|---|---|---|---|")
    for study in studies:
        with tempfile.TemporaryDirectory() as directory:
            table = Path(directory) / "table.h5"
            seconds, memory = timed_run(study, table, [a for a in arguments if not a.endswith(".toml")])
            frame, size = screener.summary(table), table.stat().st_size / 1e6
        verdicts = ", ".join(f"{count} {name}" for name, count in frame["verdict"].value_counts().items() if count)
        print(
            f"| `{study.stem}` | {len(frame)} | {verdicts} | {(frame['hidden_units'] > 0).sum()} | {seconds:.0f} "
            f"| {frame['seconds'].mean():.2f} | {memory:.0f} | {size:.1f} |",
            flush=True,
        )


if __name__ == "__main__":
    main(sys.argv[1:])
