"""Figures in one style, made without a display and without touching the caller's matplotlib settings."""

import io
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import matplotlib
import matplotlib.style
from matplotlib.figure import Figure

from screener.results.durable import write_whole

SUFFIXES = (".png", ".svg", ".pdf")

_STYLE: Any = {
    "text.parse_math": False,  # a name may hold a dollar sign
    "font.size": 9,
    "axes.titlesize": 10,
    "axes.formatter.useoffset": False,
    "legend.frameon": False,
    "svg.fonttype": "none",
    "svg.hashsalt": "screener",
    "savefig.dpi": 130,
}


@contextmanager
def canvas(width_in: float, height_in: float) -> Iterator[Figure]:
    """A figure, to be drawn and saved within the block."""
    with matplotlib.style.context(["default", _STYLE]), warnings.catch_warnings():
        warnings.filterwarnings("ignore", message="Glyph .* missing from")
        warnings.filterwarnings("ignore", message="constrained_layout not applied")  # names can be of any length
        yield Figure(figsize=(width_in, height_in), layout="constrained")


def rendered(figure: Figure, suffix: str) -> bytes:
    """The content of a file with that suffix."""
    stream = io.BytesIO()
    figure.savefig(stream, format=suffix[1:].lower(), metadata={"Date": None} if suffix == ".svg" else None)
    return stream.getvalue()


def save(figure: Figure, path: Path) -> None:
    """Write it in the format of its suffix."""
    write_whole(path, rendered(figure, path.suffix))
