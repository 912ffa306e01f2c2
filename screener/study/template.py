"""Writing a commented study for a feeder."""

import json
import os
from collections.abc import Sequence
from dataclasses import fields
from pathlib import Path

from screener.errors import InputError
from screener.feeders.formats import SHIPPED, read_feeder
from screener.grid.limits import Limits
from screener.study.proposal import Proposal, propose
from screener.study.study import study_from
from screener.study.units import DEFAULTS

_DISPATCHES = (0.6, 0.3, 0.0)  # shares of a zone's load, tried until the power flow converges


def _quoted(value: str | Sequence[str]) -> str:
    return json.dumps(value, ensure_ascii=False).replace("\x7f", "\\u007f")


def _microgrid(number: int, proposal: Proposal, dispatch: float) -> str:
    settings = [
        (f"bus = {_quoted(proposal.bus)}", "the middle of the zone's load"),
        (f"rating_kva = {proposal.rating_kva:g}", f"enough for the zone's {proposal.load_kw:.4g} kW"),
        (f"p_kw = {float(f'{dispatch * proposal.load_kw:.2g}'):g}", f"{dispatch:.0%} of that load"),
        ('control = "frequency"', 'or "angle"'),
        *(
            (f"{key} = {DEFAULTS[key]:g}", "the default")
            for key in ("droop_percent", "inertia_s", "coupling_x_percent")
        ),
    ]
    lines = [f'name = "MG{number}"', *(f"{setting:<28}  # ASSUMED: {reason}" for setting, reason in settings)]
    if proposal.boundary:
        lines.append(f"boundary = {_quoted(proposal.boundary)}  # ASSUMED: these open when it islands")
    return "\n".join(["[[microgrid]]", *lines, ""])


def _text(name: str, feeder: str, frequency_hz: float | None, how: str, microgrids: list[str]) -> str:
    frequency = (
        f"frequency_hz = {frequency_hz:g}" if frequency_hz else "frequency_hz = 60  # ASSUMED: the file does not say"
    )
    limits = "\n".join(f"{field.name} = {field.default}" for field in fields(Limits))
    blocks = "\n".join(microgrids)
    return f"""\
# Written by `screener init`. The feeder is yours, but THE MICROGRIDS ARE ASSUMED: one for each of
# {how}.
# Put your own values on every line marked ASSUMED, then check the study with `screener inspect`.
name = {_quoted(name)}

[network]
feeder = {_quoted(feeder)}
{frequency}

{blocks}
# A steady state beyond these is a violation. ASSUMED: they are the defaults.
[limits]
{limits}

# By default every islanding, line, tie and source contingency is screened.
# [contingencies]
# min_kv = 1.0                  # leave out the low-voltage lines
# transfers = true              # add outages followed by a tie that restores supply
# line_fault_clearing_s = 0.15  # put a fault before every line outage

# [[scenario]]
# name = "peak"
# load_scale = 1.1
"""


def draft_study(feeder_path: Path, study_path: Path) -> str:
    """The text of a study that runs when it is saved as `study_path`."""
    feeder = read_feeder(feeder_path, 1.0)
    try:
        proposals, how = propose(feeder)
    except InputError as error:
        raise InputError(f"{feeder_path}: {error}") from error
    is_shipped = str(feeder_path).startswith(SHIPPED)
    reference = (
        str(feeder_path)
        if is_shipped
        else os.path.relpath(feeder_path.parent.resolve() / feeder_path.name, study_path.parent.resolve())
    )
    for dispatch in _DISPATCHES:
        microgrids = [_microgrid(number, proposal, dispatch) for number, proposal in enumerate(proposals, start=1)]
        text = _text(feeder_path.stem.removeprefix(SHIPPED), reference, feeder.frequency_hz, how, microgrids)
        try:
            study_from(text.encode(), study_path)
        except InputError:
            if dispatch == _DISPATCHES[-1]:
                raise
        else:
            break
    return text
