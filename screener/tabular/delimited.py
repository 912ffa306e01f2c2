"""Splitting a text file into rows, at whichever of the usual delimiters gives the best header."""

import csv
import re
from collections.abc import Iterator
from itertools import islice
from pathlib import Path

from screener.errors import InputError
from screener.tabular.rows import HEADER_SEARCH_ROWS, SheetRow, Source, TableKind, find_header
from screener.text import decode

MAX_LINE_CHARACTERS = 2**20  # a longer line is refused

# Each delimiter, in order of preference, with the decimal mark that goes with it. Spreadsheets put semicolons between
# cells where the comma is the decimal mark.
DECIMAL_MARK_OF_DELIMITER = {",": ".", ";": ",", "\t": ".", "|": "."}

_LINE = re.compile(r".*\n|.+")


def open_delimited(path: Path, content: bytes, kind: TableKind) -> Source | None:
    """Return the rows of a text file, or None if it has no header.

    The header is the line with the most known headings. Among equals the earliest line wins, and then a delimiter that
    occurs in that line.
    """
    text = decode(content, path)
    first_lines = "".join(islice(_lines(text, path), HEADER_SEARCH_ROWS))
    candidates = []
    for delimiter in DECIMAL_MARK_OF_DELIMITER:
        header = find_header(_split_rows(first_lines, delimiter, path), kind)
        if header is not None:
            rank = (header.known_headings, -header.row.line, len(header.row.cells) > 1)
            candidates.append((rank, delimiter, header.row))
    if not candidates:
        return None
    _, delimiter, header_row = max(candidates, key=lambda candidate: candidate[0])
    if len(header_row.cells) == 1:
        # A single column has no delimiter to hint at the decimal mark. Splitting at ";" leaves decimal commas whole.
        return Source(str(path), header_row, _split_rows(text, ";", path), decimal_marks=".,")
    return Source(str(path), header_row, _split_rows(text, delimiter, path), DECIMAL_MARK_OF_DELIMITER[delimiter])


def _lines(text: str, path: Path) -> Iterator[str]:
    """Yield each line with its line end."""
    for number, line in enumerate(_LINE.finditer(text), start=1):
        if line.end() - line.start() > MAX_LINE_CHARACTERS:
            raise InputError(f"{path}: line {number} is longer than the limit of {MAX_LINE_CHARACTERS:,} characters")
        yield line[0]


def _split_rows(text: str, delimiter: str, path: Path) -> Iterator[SheetRow]:
    """Split text into rows of cells, by the CSV rules for quotes."""
    reader = csv.reader(_lines(text, path), delimiter=delimiter, skipinitialspace=delimiter != "\t")
    try:
        for cells in reader:
            yield SheetRow(reader.line_num, [cell.strip() for cell in cells])
    except csv.Error as error:
        raise InputError(f"{path}: line {reader.line_num}: {error}") from error
