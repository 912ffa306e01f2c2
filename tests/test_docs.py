"""The manual's examples, run as a reader would.

A fence's words after its language say what to do: `file=NAME` is saved, `output` must match what the last commands
printed, and `cluster` runs under Slurm. The other `sh` and `python` blocks of the pages in RUN are run, in that order.
"""

import os
import re
import shlex
import subprocess
import sys

import pytest
from private_slurm import PATH, private_slurm
from support import BIN, ROOT

import screener
from screener.cli.parser import build_parser

RUN = ("walkthrough", "reports", "lookup", "cluster")
PAGES = [ROOT / "README.md", ROOT / "results_schema/README.md", *sorted(ROOT.glob("docs/*.md"))]


def blocks(page):
    return re.findall(r"^```(\w*) ?(.*)\n((?s:.*?))^```$", page.read_text(encoding="utf-8"), re.MULTILINE)


def printed(directory, *command):
    environment = os.environ | {"PATH": f"{BIN}:{os.environ['PATH']}"}
    result = subprocess.run(command, cwd=directory, env=environment, capture_output=True, text=True, timeout=900)
    assert result.returncode == 0, f"{command[-1]}\n{result.stderr}"
    return result.stdout


def without_figures(text):
    """Learned figures differ a little from one processor to another, and so may the order of rows."""
    return sorted(" ".join(line.split()) for line in re.sub(r"-?\d+\.\d+|(?<=  )\d+(?=  )", "#", text).splitlines())


def follow(page, directory):
    output = ""
    for language, use, text in blocks(ROOT / f"docs/{page}.md"):
        if use.startswith("file="):
            (directory / use.removeprefix("file=")).write_text(text, encoding="utf-8")
        elif use == "output":
            lines = without_figures(output)
            assert [line for line in without_figures(text) if line not in lines] == [], output
        elif not use:
            output = printed(directory, *{"sh": ("bash", "-ec"), "python": (sys.executable, "-c")}[language], text)


@pytest.fixture(scope="module")
def walked(tmp_path_factory):
    directory = tmp_path_factory.mktemp("manual")
    follow(RUN[0], directory)
    return directory


@pytest.mark.parametrize("page", RUN[1:])
def test_the_examples_run(walked, page, three_ranks):
    follow(page, walked)


def test_the_submitted_example_leaves_a_report(walked):
    (text,) = (text for _, use, text in blocks(ROOT / "docs/cluster.md") if use == "cluster")
    with private_slurm() as slurm:
        printed(walked, *slurm.inside, f"PATH={BIN}:{PATH}", "bash", "-ec", text)
        slurm.drain()
    assert screener.compare(walked / "tuesday.h5", walked / "night.h5", tolerance=0).empty
    assert "Town feeder" in (walked / "night.html").read_text()


def test_every_command_that_is_shown_parses():
    texts = (text for page in PAGES for language, _, text in blocks(page) if language == "sh")
    commands = [
        shlex.split(line, comments=True) for text in texts for line in re.findall(r"(?m)^screener ([^>\n]*)", text)
    ]
    assert len(commands) > 20
    for words in commands:
        assert build_parser().parse_args(words).action.__name__ == words[0]


@pytest.mark.parametrize("page", PAGES, ids=lambda page: str(page.relative_to(ROOT)))
def test_links_lead_somewhere(page):
    for name, anchor in re.findall(r"\]\(([^)#]*)#?([^)]*)\)", page.read_text(encoding="utf-8")):
        target = page.parent / name if name else page
        assert target.exists()
        if anchor:
            titles = re.findall(r"(?m)^#+ (.*)", target.read_text(encoding="utf-8"))
            assert anchor in [re.sub(r"[^\w -]", "", title).lower().replace(" ", "-") for title in titles]
