"""The time to learn and prove `base` against the number of microgrids: `python benchmarks/microgrids.py STUDY [N...]`.

The study lists its microgrids one to a line. Each row keeps so many of them, evenly spaced in that list, on the same
feeder and with their own ratings.
"""

import re
import sys
import tempfile
import time
from collections.abc import Sequence
from pathlib import Path

import numpy as np
from common import figure, header, intact_result, proving_again_s, row, with_absolute_feeder
from threadpoolctl import threadpool_limits

from screener.certificate.lyapunov import LocalCertificate
from screener.screening.warmup import warm_up

COUNTS = (5, 10, 20, 50, 100)

_MICROGRID_LINE = re.compile(r"\s*\{ name = .* control = ")


def with_fewer_microgrids(path: Path, count: int) -> str:
    """The text of a study with only so many of its microgrids. It names its feeder by an absolute path."""
    lines = path.read_text().splitlines(keepends=True)
    positions = [position for position, line in enumerate(lines) if _MICROGRID_LINE.match(line)]
    if count > len(positions):
        raise SystemExit(f"{path} lists {len(positions)} microgrids, and not {count}")
    kept = {positions[index] for index in np.arange(count) * len(positions) // count}
    left_out = set(positions) - kept
    text = "".join(line for position, line in enumerate(lines) if position not in left_out)
    return with_absolute_feeder(path, text)


def main(study: str, counts: Sequence[int] = COUNTS) -> None:
    """Print a row for each number of microgrids. The wall time includes start-up and reading the feeder."""
    titles = ("hidden units", "microgrids with a local network", "learn and prove, core s", "prove again, core s")
    header("microgrids", "states", *titles, "wall s")
    for count in counts:
        with tempfile.TemporaryDirectory() as directory:
            path = Path(directory) / "study.toml"
            path.write_text(with_fewer_microgrids(Path(study), count))
            started_s = time.perf_counter()
            summary, islands = intact_result(path)
            wall_s = time.perf_counter() - started_s
        with_network = sum(
            len(island.microgrids)
            for island in islands
            if any(isinstance(certificate, LocalCertificate) for certificate in island.certificates)
        )
        again_s = sum(proving_again_s(island) for island in islands if island.certificates)
        times = map(figure, (summary.seconds, again_s, wall_s))
        row(count, summary.states, f"{summary.hidden_units:,}", with_network, *times)


if __name__ == "__main__":
    with threadpool_limits(1):
        warm_up()
        main(sys.argv[1], [int(count) for count in sys.argv[2:]] or COUNTS)
