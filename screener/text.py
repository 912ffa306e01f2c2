"""Reading users' text files in whichever encoding they were saved, and putting lists and quantities into words.

Studies, feeder models and CSV tables are all loaded by `read_bytes` and turned into text by `decode`. The two steps are
apart because callers also hash the bytes. Every problem is an `InputError` that names the file.
"""

import codecs
import logging
import re
from collections.abc import Sequence
from pathlib import Path

from screener.errors import InputError

MAX_FILE_BYTES = 256 * 2**20  # a larger input file is refused

# `decode` puts this in the place of characters that it cannot trust. A study refuses any name that contains it.
UNREADABLE = "\N{REPLACEMENT CHARACTER}"

# The bytes with which a file may announce its encoding. UTF-32 is first: its little-endian mark starts with UTF-16's.
_BYTE_ORDER_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_SAMPLE_BYTES = 400  # how much of a file without such a mark is examined for UTF-16
DOS_END_OF_FILE = "\x1a"  # Ctrl-Z, which old editors append

# What another alphabet looks like when it is misread as Windows-1252: three or more non-ASCII characters in a row, or
# two accented letters with no plain letter beside them. Western words have their accents among plain letters.
_NOT_WESTERN = re.compile(r"[^\x00-\x7f]{3,}|(?<![A-Za-z])[À-ÿ]{2}(?![A-Za-z])")

_log = logging.getLogger(__name__)


def read_bytes(path: Path) -> bytes:
    """Return the file's content. Raise an `InputError` if it cannot be read or is too large."""
    try:
        content = b""
        if path.stat().st_size <= MAX_FILE_BYTES:
            with path.open("rb") as stream:
                # A pipe reports no size, so the only way to see that it is too long is to read one byte too many.
                content = stream.read(MAX_FILE_BYTES + 1)
        size_bytes = max(len(content), path.stat().st_size)
    except OSError as error:
        raise InputError(f"{path}: cannot be read: {error.strerror}") from error
    if size_bytes > MAX_FILE_BYTES:
        raise InputError(f"{path}: is larger than the limit of {MAX_FILE_BYTES // 2**20} MiB")
    return content


def decode(content: bytes, path: Path, *, is_feeder_model: bool = False) -> str:
    """Return a file's text, with Unix line ends and with ordinary spaces for no-break ones. `path` is for messages.

    Content that is not Unicode is read as Windows-1252, with a warning. A feeder model (`is_feeder_model`) is treated
    more leniently, because there a code page affects only comments and the spelling of names: it is read as Latin-1
    without a warning, and it may hold NUL bytes.
    """
    encoding = _detect_encoding(content)
    try:
        text = content.decode(encoding)
    except UnicodeDecodeError as error:
        if not encoding.startswith("utf-8"):
            raise InputError(f"{path}: is not {encoding} text throughout; save the file as UTF-8") from error
        content = content.removeprefix(codecs.BOM_UTF8)
        text = content.decode("latin-1") if is_feeder_model else _decode_windows_1252(content, path)
    if not is_feeder_model and "\0" in text:
        raise InputError(f"{path}: is not text (it holds NUL bytes); save the file as UTF-8")

    text = text.removesuffix(DOS_END_OF_FILE)
    text = text.replace("\r\n", "\n").replace("\r", "\n")
    return text.replace("\N{NO-BREAK SPACE}", " ")


def _detect_encoding(content: bytes) -> str:
    """Return the encoding that a byte-order mark announces. Without one, tell UTF-16 from UTF-8 by its zero bytes."""
    for mark, encoding in _BYTE_ORDER_MARKS:
        if content.startswith(mark):
            return encoding

    # UTF-16 stores an ASCII character as two bytes, one of which is zero: the second, if it is little-endian.
    sample = content[:_SAMPLE_BYTES]
    # So about half the bytes of such text are zero. More than a third is taken as enough, to allow for other letters.
    if len(sample) < 4 or sample.count(0) <= len(sample) // 3:
        return "utf-8"
    zeros_in_first_place = sample[::2].count(0)
    zeros_in_second_place = sample[1::2].count(0)
    return "utf-16-le" if zeros_in_second_place > zeros_in_first_place else "utf-16-be"


def _decode_windows_1252(content: bytes, path: Path) -> str:
    """Read bytes in the Western Windows code page, and mark as UNREADABLE whatever does not look Western.

    Bytes do not say which code page they are in, so a Cyrillic name, say, would otherwise come out silently garbled.
    """
    _log.warning("%s: is not UTF-8, so it is read in the code page Windows-1252", path)
    return _NOT_WESTERN.sub(UNREADABLE, content.decode("cp1252", errors="replace"))


def joined_with_and(clauses: Sequence[str]) -> str:
    """Join one or more clauses as "a, b and c"."""
    if len(clauses) == 1:
        return clauses[0]
    return f"{', '.join(clauses[:-1])} and {clauses[-1]}"


def first_few(names: Sequence[str], most: int, *, count_format: str = "d") -> str:
    """Join up to `most` of the names with commas and count the others, as in "a, b and 3 more"."""
    words = ", ".join(names[:most])
    if len(names) > most:
        words += f" and {len(names) - most:{count_format}} more"
    return words


def plain_decimal(value: float) -> str:
    """Write a number to at most six decimals, with no exponent and no needless zeros."""
    return f"{value:.6f}".rstrip("0").removesuffix(".")


def quantity(value: float, unit: str, *, digits: int, decimals: int | None = None) -> str:
    """Write a quantity in whole units, or to so many significant `digits` if whole units would show fewer.

    Such a small value is first rounded to `decimals` places, if that is given. The unit may be empty.
    """
    if abs(value) >= 10 ** (digits - 1):
        return f"{value:,.0f} {unit}".rstrip()
    if decimals is not None:
        value = round(value, decimals) or 0.0  # never minus zero
    return f"{plain_decimal(float(f'{value:.{digits}g}'))} {unit}".rstrip()
