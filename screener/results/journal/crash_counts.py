"""Which contingencies were under way when earlier runs died.

A run notes each start and finish in a file of its own, and removes that file if it ends in good order. These are
only hints, so they are not flushed to disk: a lost one costs one more attempt.
"""

import json
import uuid
from collections import Counter
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import TextIO

_PATTERN = "*.started"


def _unfinished(path: Path) -> set[str]:
    names = set[str]()
    for line in path.read_text(encoding="ascii", errors="replace").splitlines():
        with suppress(ValueError, TypeError):  # a torn line
            (names.add if line[:1] == "+" else names.discard)(json.loads(line[1:]))
    return names


class CrashCounts:
    """For each contingency, how many runs died while it was under way."""

    def __init__(self, directory: Path, stream: TextIO | None) -> None:
        self._directory, self._stream = directory, stream
        self.counts = Counter(name for path in directory.glob(_PATTERN) for name in _unfinished(path))

    def mark(self, contingency: str, *, started: bool) -> None:
        """Note a start or a finish."""
        if self._stream:
            self._stream.write("-+"[started] + json.dumps(contingency) + "\n")

    def forget(self) -> None:
        """The study is through, so the next run starts afresh."""
        for path in self._directory.glob(_PATTERN):
            path.unlink(missing_ok=True)


@contextmanager
def open_crash_counts(directory: Path, *, record: bool) -> Iterator[CrashCounts]:
    """Those of a journal. With `record`, this run's death would add to them."""
    if not record:
        yield CrashCounts(directory, None)
        return
    path = directory / _PATTERN.replace("*", uuid.uuid4().hex)
    try:
        with path.open("x", encoding="ascii", buffering=1) as stream:
            yield CrashCounts(directory, stream)
    finally:
        path.unlink(missing_ok=True)
