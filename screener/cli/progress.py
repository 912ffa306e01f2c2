"""Showing the progress of `screener run` on standard error: a bar on a terminal, and plain lines in a log file.

The command hands a `ProgressReporter` to the run, which calls it once at the start and once for each contingency.
"""

import sys
import time

from tqdm import tqdm

from screener.engines.engine import Engine
from screener.results.record import Row

# The weight of the latest contingency in the bar's estimate of the pace. It is small because their times vary widely.
_PACE_SMOOTHING = 0.05


class ProgressReporter:
    """Tells the user how a run is going. It has the methods of `screener.batch.run.Progress`."""

    def __init__(self) -> None:
        self._bar: tqdm | None = None  # None if standard error is not a terminal
        self._total = 0  # contingencies that were asked for
        self._done = 0  # those of them that are finished, in this run or an earlier one

    def started(self, study: str, total: int, done: int, engine: Engine) -> None:
        """Announce a study with `total` contingencies, of which `done` were finished earlier, and its workers."""
        self._total = total
        self._done = done
        work = "1 contingency" if total == 1 else f"{total} contingencies"
        if done > 0:
            work += f", of which {done} finished earlier"
        worker_noun = "worker" if engine.workers == 1 else "workers"
        print(f"{study}: {work}; {engine.workers} {engine.name} {worker_noun}", file=sys.stderr, flush=True)
        if sys.stderr.isatty() and done < total:
            self._bar = tqdm(total=total, initial=done, unit="", smoothing=_PACE_SMOOTHING, dynamic_ncols=True)

    def finished(self, row: Row) -> None:
        """Show that one more contingency is finished, with its verdict."""
        self._done += 1
        outcome = f"{row.id}: {row.verdict}"
        if self._bar is None:
            clock = time.strftime("%H:%M:%S")
            print(f"{clock} [{self._done}/{self._total}] {outcome}", file=sys.stderr, flush=True)
            return
        self._bar.set_postfix_str(outcome, refresh=False)
        self._bar.update()
        if self._done == self._total:
            self._bar.close()
