"""Filling in the Slurm batch scripts of the repository's folder `slurm/`, for `screener submit`.

Each template there is a working bash script, which can also be edited by hand. Two parts of it are replaced here: the
block of `#SBATCH` lines, which are its requests to Slurm, and the variables between the comments `# Settings.` and
`# End of the settings.`
"""

import os
import re
import shlex
from collections.abc import Mapping, Sequence
from pathlib import Path

_TEMPLATE_DIRECTORY = Path(__file__).parent.parent / "data" / "slurm"  # the package's copy of `slurm/`
_DIRECTIVES_BLOCK = re.compile(r"(?:^#SBATCH .*\n)+", re.MULTILINE)
_SETTINGS_BLOCK = re.compile(r"^# Settings\..*?^(?=# End of the settings\.)", re.MULTILINE | re.DOTALL)


def bash_word(text: str) -> str:
    """Quote text so that bash reads it as one word, on one line, whatever it holds."""
    if text.isprintable():
        return shlex.quote(text)
    # Bash's $'…' takes bytes in hexadecimal, so no line break reaches the script.
    escaped_bytes = "".join(f"\\x{byte:02x}" for byte in os.fsencode(text))
    return f"$'{escaped_bytes}'"


def _bash_assignment(variable: str, value: str | Sequence[str]) -> str:
    """Return the line that sets a bash variable to a string, or to an array of strings."""
    if isinstance(value, str):
        return f"{variable}={bash_word(value)}"
    words = " ".join(bash_word(element) for element in value)
    return f"{variable}=({words})"


def _replace_block(text: str, block: re.Pattern[str], lines: Sequence[str]) -> str:
    """Return the text with these lines in place of the first match of `block`."""
    replacement = "".join(f"{line}\n" for line in lines)
    return block.sub(lambda _: replacement, text, count=1)  # a function, or `sub` would interpret backslashes


def fill_template(
    name: str, *, directives: Sequence[str], setup: Sequence[str], settings: Mapping[str, str | Sequence[str]]
) -> str:
    """Return the text of the template with the file name `name`, filled in.

    `directives` are options of sbatch, such as "--nodes=2". `setup` are lines of shell to run first. `settings` are the
    values of the script's variables, by name.
    """
    directive_lines = [f"#SBATCH {directive}" for directive in directives]
    assignments = [_bash_assignment(variable, value) for variable, value in settings.items()]
    text = (_TEMPLATE_DIRECTORY / name).read_text(encoding="utf-8")
    text = _replace_block(text, _DIRECTIVES_BLOCK, directive_lines)
    return _replace_block(text, _SETTINGS_BLOCK, ["# Settings.", *setup, *assignments])
