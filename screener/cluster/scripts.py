"""Filling in the batch scripts of `slurm/`."""

import os
import re
import shlex
from collections.abc import Mapping, Sequence
from pathlib import Path

_DIRECTORY = Path(__file__).parent.parent / "data" / "slurm"
_DIRECTIVES = re.compile(r"(?:^#SBATCH .*\n)+", re.MULTILINE)
_SETTINGS = re.compile(r"^# Settings\..*?^(?=# End of the settings\.)", re.MULTILINE | re.DOTALL)


def quoted(text: str) -> str:
    """One word of bash, on one line, whatever the text holds."""
    if text.isprintable():
        return shlex.quote(text)
    return "$'" + "".join(f"\\x{byte:02x}" for byte in os.fsencode(text)) + "'"


def filled(name: str, directives: Sequence[str], setup: Sequence[str], settings: Mapping[str, Sequence[str]]) -> str:
    """A script with these `#SBATCH` lines, shell lines and variables in place of its own."""
    lines = ["# Settings.", *setup]
    for key, value in settings.items():
        lines.append(f"{key}={quoted(value)}" if isinstance(value, str) else f"{key}=({' '.join(map(quoted, value))})")
    text = (_DIRECTORY / name).read_text(encoding="utf-8")
    text = _DIRECTIVES.sub(lambda _: "".join(f"#SBATCH {directive}\n" for directive in directives), text, count=1)
    return _SETTINGS.sub(lambda _: "\n".join(lines) + "\n", text, count=1)
