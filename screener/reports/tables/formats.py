"""Tables as text, CSV and JSON."""

import json
import math

import pandas as pd

_FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r")


def _cell(value: object) -> object:
    """A spreadsheet would run text that starts like a formula; an apostrophe keeps it text."""
    if isinstance(value, bool):
        return str(value).lower()
    return f"'{value}" if isinstance(value, str) and value.startswith(_FORMULA_STARTS) else value


def _readable(value: object) -> str:
    if isinstance(value, float):
        return "" if math.isnan(value) else f"{value:z.3f}" if abs(value) < 100 else f"{value:.0f}"
    return str(value).lower() if isinstance(value, bool) else str(value)


def as_text(frame: pd.DataFrame) -> str:
    """Aligned columns, with numbers to the right. A column with nothing in it is left out."""
    columns = []
    for name in frame.columns:
        cells = [_readable(value) for value in frame[name].tolist()]
        if any(cells) or not cells:
            width, align = (max(map(len, [name, *cells])), str.rjust if frame[name].dtype.kind in "fi" else str.ljust)
            columns.append([align(cell, width) for cell in (name, *cells)])
    return "".join("  ".join(cells).rstrip() + "\n" for cells in zip(*columns, strict=True))


def render(frame: pd.DataFrame, format_: str) -> str:
    """The table in one of the formats `text`, `csv` and `json`. The last two keep every digit."""
    if format_ == "text":
        return as_text(frame)
    if format_ == "csv":
        words = {
            name: frame[name].astype(object).map(_cell) for name in frame.columns if frame[name].dtype.kind not in "fi"
        }
        return frame.assign(**words).to_csv(index=False, lineterminator="\n")
    records = [
        {
            name: None if isinstance(value, float) and not math.isfinite(value) else value
            for name, value in record.items()
        }
        for record in frame.to_dict("records")
    ]
    return json.dumps(records, indent=2, ensure_ascii=False) + "\n"
