"""Create and save matplotlib figures in the one style that all of the package's plots share.

The figures need no display, and making them leaves the caller's own matplotlib settings as they were.
"""

import io
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import matplotlib
import matplotlib.style
from matplotlib.figure import Figure

from screener.results.durable import write_atomically

SUFFIXES = (".png", ".svg", ".pdf")  # the file formats in which a figure can be saved

# The settings that differ from matplotlib's defaults.
_STYLE: Any = {
    "text.parse_math": False,  # a name may hold a dollar sign
    "font.size": 9,
    "axes.titlesize": 10,
    "axes.formatter.useoffset": False,
    "legend.frameon": False,
    "svg.fonttype": "none",  # text stays text, and does not become outlines
    "svg.hashsalt": "screener",  # without a fixed salt, the ids in an SVG file are random
    "savefig.dpi": 130,
}


@contextmanager
def canvas(width_in: float, height_in: float) -> Iterator[Figure]:
    """Yield an empty figure of this size in inches. Draw and save it inside the `with` block, where the style holds."""
    with matplotlib.style.context(["default", _STYLE]), warnings.catch_warnings():
        # The user's names can be in any script and of any length. Neither is worth a warning.
        warnings.filterwarnings("ignore", message="Glyph .* missing from")
        warnings.filterwarnings("ignore", message="constrained_layout not applied")
        yield Figure(figsize=(width_in, height_in), layout="constrained")


def figure_bytes(figure: Figure, suffix: str) -> bytes:
    """Return the figure as the content of a file with this suffix, such as `.png`."""
    # An SVG file gets no date, so that the same figure always gives the same bytes.
    metadata = {"Date": None} if suffix == ".svg" else None
    stream = io.BytesIO()
    figure.savefig(stream, format=suffix.removeprefix(".").lower(), metadata=metadata)
    return stream.getvalue()


def save_figure(figure: Figure, path: Path) -> None:
    """Write the figure to `path`, in the format that the path's suffix names."""
    write_atomically(path, figure_bytes(figure, path.suffix))
