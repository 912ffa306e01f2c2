"""Write `docs/api.md`, the reference of the Python API, from the docstrings of the public names.

Run it as `make docs` or `python tools/api_reference.py`. A test fails while the page is out of date.

A docstring is Markdown text, followed by any of the sections `Args:`, `Attributes:`, `Returns:`, `Raises:` and
`Example:`, whose contents are indented. `Args`, `Attributes` and `Raises` list entries as `name: meaning`, and an
entry's further lines are indented once more. `Example` is Python code that may use the name `screener`.
"""

import inspect
import re
import textwrap
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import screener
from screener.lookup.table import Lookup

PAGE = Path(__file__).resolve().parent.parent / "docs" / "api.md"

# The page's chapters, each with its functions. An example may use the files that the examples before it wrote.
CHAPTERS = {
    "Before a run": ("examples", "init", "inspect"),
    "Screening": ("run", "submit", "status", "merge"),
    "Reading a table": ("summary", "compare", "report", "plot", "simulate"),
    "Checking the proofs": ("verify", "export"),
    "Looking measurements up": ("assess", "open_table"),
}

_INTRODUCTION = """\
# The Python API

<!-- tools/api_reference.py makes this page from the docstrings. Change those, and run `make docs`. -->

These names, and the release's number in `screener.__version__`, are the whole public API. Every function but
`open_table` does what the [command](commands.md) of the same name does. A path may be a `str` or a `pathlib.Path`.
Warnings go to Python's `logging`, under the logger `screener`.

The examples run in order, starting in an empty directory."""

_SECTION_TITLE = re.compile(r"^(Args|Attributes|Returns|Raises|Example):\n", re.MULTILINE)
_LINE_WIDTH = 100  # a longer signature gets a line for each parameter


@dataclass(frozen=True)
class Docstring:
    """A docstring, split into its sections. A section that it lacks is empty."""

    description: str  # the text before the first section
    parameters: dict[str, str]  # the meaning of each parameter, by its name
    attributes: dict[str, str]  # the meaning of each attribute of a class, by its name
    returns: str  # Markdown
    raises: dict[str, str]  # when each exception is raised, by its name
    example: str  # Python code


def parse_docstring(documented: object) -> Docstring:
    """Split the docstring of a function or a class into its sections."""
    description, *titles_and_bodies = _SECTION_TITLE.split(inspect.getdoc(documented) or "")
    titles = titles_and_bodies[0::2]
    bodies = titles_and_bodies[1::2]
    sections = {title: textwrap.dedent(body).strip() for title, body in zip(titles, bodies, strict=True)}
    return Docstring(
        description=description.strip(),
        parameters=_parse_entries(sections.get("Args", "")),
        attributes=_parse_entries(sections.get("Attributes", "")),
        returns=sections.get("Returns", ""),
        raises=_parse_entries(sections.get("Raises", "")),
        example=sections.get("Example", ""),
    )


def _parse_entries(section: str) -> dict[str, str]:
    """Read a section's entries, `name: meaning`, joining the lines of each."""
    one_line_each = re.sub(r"\n +", " ", section)
    entries = {}
    for line in one_line_each.splitlines():
        name, separator, meaning = line.partition(": ")
        if not separator:
            raise ValueError(f"a docstring's entry must look like 'name: meaning', not {line!r}")
        entries[name] = meaning
    return entries


def public_parameters(function: Callable[..., Any]) -> list[inspect.Parameter]:
    """Return a function's parameters, without `self` and without those whose name starts with an underscore."""
    parameters = inspect.signature(function).parameters.values()
    return [each for each in parameters if each.name != "self" and not each.name.startswith("_")]


def public_methods(public_class: type) -> dict[str, Callable[..., Any]]:
    """Return a class's public methods by name, in the order of their definition."""
    members = vars(public_class).items()
    return {name: member for name, member in members if inspect.isfunction(member) and not name.startswith("_")}


def public_exceptions() -> list[type[Exception]]:
    """Return the exceptions that `screener` exports."""
    exported = [getattr(screener, name) for name in screener.__all__]
    return [each for each in exported if isinstance(each, type) and issubclass(each, Exception)]


def _signature(name: str, function: Callable[..., Any]) -> str:
    """Return how a function is called, with its defaults. The types are left to the parameters' descriptions."""
    parts: list[str] = []
    for parameter in public_parameters(function):
        if parameter.kind is parameter.KEYWORD_ONLY and "*" not in parts:
            parts.append("*")
        if parameter.default is parameter.empty:
            parts.append(parameter.name)
        else:
            parts.append(f"{parameter.name}={parameter.default!r}")
    one_line = f"{name}({', '.join(parts)})"
    if len(one_line) <= _LINE_WIDTH:
        return one_line
    indented_parts = [f"    {part}," for part in parts]
    return "\n".join([f"{name}(", *indented_parts, ")"])


def _table(name_heading: str, meaning_heading: str, entries: dict[str, str]) -> str:
    """Return a Markdown table with a row for each name and its meaning."""
    lines = [f"| {name_heading} | {meaning_heading} |", "|---|---|"]
    for name, meaning in entries.items():
        cell = meaning.replace("|", r"\|")
        lines.append(f"| `{name}` | {cell} |")
    return "\n".join(lines)


def _docstring_paragraphs(documented: object) -> list[str]:
    """Return the Markdown paragraphs for the docstring of a function or a class."""
    docstring = parse_docstring(documented)
    paragraphs = [docstring.description]
    if docstring.parameters:
        paragraphs.append(_table("parameter", "meaning", docstring.parameters))
    if docstring.attributes:
        paragraphs.append(_table("attribute", "meaning", docstring.attributes))
    if docstring.returns:
        paragraphs.append(f"**Returns:** {docstring.returns}")
    if docstring.raises:
        paragraphs.append(_table("raises", "when", docstring.raises))
    if docstring.example:
        paragraphs.append(f"```python\nimport screener\n\n{docstring.example}\n```")
    return paragraphs


def _function_paragraphs(title: str, called_as: str, function: Callable[..., Any]) -> list[str]:
    """Return the Markdown paragraphs for one function or method: its title, its signature and its docstring."""
    # The word after the language tells tests/test_docs.py that this block is not an example to run.
    signature = f"```python signature\n{_signature(called_as, function)}\n```"
    return [f"### {title}", signature, *_docstring_paragraphs(function)]


def _contents() -> str:
    """Return a table that links to each function, with the first line of its docstring."""
    lines = ["| function | purpose |", "|---|---|"]
    for names in CHAPTERS.values():
        for name in names:
            first_line = parse_docstring(getattr(screener, name)).description.splitlines()[0]
            lines.append(f"| [`{name}`](#{name}) | {first_line} |")
    return "\n".join(lines)


def reference_page() -> str:
    """Return the whole text of `docs/api.md`."""
    paragraphs = [_INTRODUCTION, _contents()]
    for chapter, names in CHAPTERS.items():
        paragraphs.append(f"## {chapter}")
        for name in names:
            paragraphs += _function_paragraphs(name, f"screener.{name}", getattr(screener, name))

    paragraphs += ["## What open_table returns", "### Lookup", *_docstring_paragraphs(Lookup)]
    for name, method in public_methods(Lookup).items():
        paragraphs += _function_paragraphs(f"Lookup.{name}", f"lookup.{name}", method)

    paragraphs.append("## Exceptions")
    for exception in public_exceptions():
        paragraphs += [f"### {exception.__name__}", *_docstring_paragraphs(exception)]
    return "\n\n".join(paragraphs) + "\n"


if __name__ == "__main__":
    PAGE.write_text(reference_page(), encoding="utf-8")
    print(f"Wrote {PAGE}")
