"""Writing the text of a first study for a feeder, for `screener init`.

`screener.study.proposal` chooses where the microgrids go and how large they are. This module writes them out as TOML,
with a comment that marks each guessed value as ASSUMED. It loads the draft before returning it, so that the user gets a
study that runs.
"""

import json
import os
from collections.abc import Sequence
from dataclasses import fields
from pathlib import Path

from screener.errors import InputError
from screener.feeders.formats import PANDAPOWER_PREFIX, read_feeder
from screener.grid.limits import Limits
from screener.study.proposal import Proposal, ProposedMicrogrid, propose, round_to_two_digits
from screener.study.study import study_from
from screener.study.units import DEFAULTS

# The share of its zone's load that each microgrid generates. These are tried in turn until the power flow converges.
_DISPATCH_SHARES = (0.6, 0.3, 0.0)
_DEFAULTS_SHOWN = ("droop_percent", "inertia_s", "coupling_x_percent")  # written out so that they are easy to change
_CURRENT_LIMIT_PERCENT = 150  # the low end of what is typical of grid-forming inverters


def draft_study(feeder_path: Path, study_path: Path) -> str:
    """Return the text of a study that runs when it is saved as `study_path`. Nothing is written to disk."""
    feeder = read_feeder(feeder_path, base_mva=1.0)
    try:
        proposal = propose(feeder)
    except InputError as error:
        raise InputError(f"{feeder_path}: {error}") from error

    feeder_reference = _feeder_reference(feeder_path, study_path)
    for dispatch_share in _DISPATCH_SHARES:
        text = _study_text(
            name=feeder_path.stem.removeprefix(PANDAPOWER_PREFIX),
            feeder_reference=feeder_reference,
            frequency_hz=feeder.frequency_hz,
            proposal=proposal,
            dispatch_share=dispatch_share,
        )
        try:
            study_from(text.encode(), study_path)
        except InputError:
            if dispatch_share == _DISPATCH_SHARES[-1]:
                raise
        else:
            break
    return text


def _feeder_reference(feeder_path: Path, study_path: Path) -> str:
    """Return the value of the study's key `feeder`, which is a path relative to the study's own directory."""
    if str(feeder_path).startswith(PANDAPOWER_PREFIX):  # not a file, but the name of a network that pandapower ships
        return str(feeder_path)
    # Only the directory is resolved, so that a feeder file that is a symbolic link keeps its own name and place.
    absolute_path = feeder_path.parent.resolve() / feeder_path.name
    return os.path.relpath(absolute_path, study_path.parent.resolve())


def _study_text(
    *, name: str, feeder_reference: str, frequency_hz: float | None, proposal: Proposal, dispatch_share: float
) -> str:
    """Return the whole study file. `frequency_hz` is None if the feeder file does not give it."""
    if frequency_hz:
        frequency_line = f"frequency_hz = {frequency_hz:g}"
    else:
        frequency_line = "frequency_hz = 60  # ASSUMED: the file does not say"
    microgrid_tables = "\n".join(
        _microgrid_text(f"MG{number}", microgrid, dispatch_share)
        for number, microgrid in enumerate(proposal.microgrids, start=1)
    )
    limit_lines = "\n".join(f"{field.name} = {field.default}" for field in fields(Limits))
    return f"""\
# Written by `screener init`. The feeder is yours, but THE MICROGRIDS ARE ASSUMED: one for each of
# {proposal.zoning}.
# Put your own values on every line marked ASSUMED, then check the study with `screener inspect`.
name = {_toml_value(name)}

[network]
feeder = {_toml_value(feeder_reference)}
{frequency_line}

{microgrid_tables}
# A steady state beyond these is a violation. ASSUMED: they are the defaults.
[limits]
{limit_lines}

# By default every islanding, line, tie and source contingency is screened.
# [contingencies]
# min_kv = 1.0                  # leave out the low-voltage lines
# transfers = true              # add outages followed by a tie that restores supply
# line_fault_clearing_s = 0.15  # put a fault before every line outage

# [[scenario]]
# name = "peak"
# load_scale = 1.1
"""


def _microgrid_text(name: str, microgrid: ProposedMicrogrid, dispatch_share: float) -> str:
    """Return one `[[microgrid]]` table, in which the microgrid generates `dispatch_share` of its zone's load."""
    p_kw = round_to_two_digits(dispatch_share * microgrid.load_kw)
    lines = [
        "[[microgrid]]",
        f'name = "{name}"',
        _assumed(f"bus = {_toml_value(microgrid.bus)}", "the middle of the zone's load"),
        _assumed(f"rating_kva = {microgrid.rating_kva:g}", f"enough for the zone's {microgrid.load_kw:.4g} kW"),
        _assumed(f"p_kw = {p_kw:g}", f"{dispatch_share:.0%} of that load"),
        _assumed('control = "frequency"', 'or "angle"'),
    ]
    for key in _DEFAULTS_SHOWN:
        lines.append(_assumed(f"{key} = {DEFAULTS[key]:g}", "the default"))
    lines.append(_assumed(f"current_limit_percent = {_CURRENT_LIMIT_PERCENT}", "see the inverter's data sheet"))
    if microgrid.boundary:
        lines.append(f"boundary = {_toml_value(microgrid.boundary)}  # ASSUMED: these open when it islands")
    return "\n".join(lines) + "\n"


def _assumed(setting: str, reason: str) -> str:
    """Return a line of TOML with its reason as a comment, padded so that the comments line up."""
    return f"{setting:<28}  # ASSUMED: {reason}"


def _toml_value(value: str | Sequence[str]) -> str:
    """Return a string, or a list of strings, in TOML's notation."""
    # JSON's notation is valid TOML, except that TOML also wants the character DEL escaped.
    return json.dumps(value, ensure_ascii=False).replace("\x7f", "\\u007f")
