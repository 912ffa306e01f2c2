"""Progress on standard error: a bar on a terminal, and plain lines in a log."""

import sys
import time

from tqdm import tqdm

from screener.engines.engine import Engine
from screener.results.record import Row


class Reporter:
    """Tells the user how a run is going."""

    def __init__(self) -> None:
        self._bar: tqdm | None = None
        self._total = self._done = 0

    def started(self, study: str, total: int, done: int, engine: Engine) -> None:
        """Say what is to be done."""
        self._total, self._done = total, done
        earlier = f", of which {done} finished earlier" * bool(done)
        workers = f"{engine.workers} {engine.name} worker" + "s" * (engine.workers != 1)
        print(
            f"{study}: {total} {'contingency' if total == 1 else 'contingencies'}{earlier}; {workers}",
            file=sys.stderr,
            flush=True,
        )
        if sys.stderr.isatty() and done < total:
            self._bar = tqdm(total=total, initial=done, unit="", smoothing=0.05, dynamic_ncols=True)

    def finished(self, row: Row) -> None:
        """Count one more contingency."""
        self._done += 1
        if self._bar is None:
            print(
                f"{time.strftime('%H:%M:%S')} [{self._done}/{self._total}] {row.id}: {row.verdict}",
                file=sys.stderr,
                flush=True,
            )
            return
        self._bar.set_postfix_str(f"{row.id}: {row.verdict}", refresh=False)
        self._bar.update()
        if self._done == self._total:
            self._bar.close()
