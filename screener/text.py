"""Reading users' text files in the encodings that editors and spreadsheets save."""

import codecs
import logging
import re
from pathlib import Path

from screener.errors import InputError

MAX_FILE_BYTES = 256 * 2**20
UNREADABLE = "\N{REPLACEMENT CHARACTER}"

# UTF-32 comes first: its little-endian mark begins with that of UTF-16.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_FOREIGN_RUN = re.compile(r"[^\x00-\x7f]{3,}|(?<![A-Za-z])[À-ÿ]{2}(?![A-Za-z])")

_log = logging.getLogger(__name__)


def read_bytes(path: Path) -> bytes:
    """The file's content, or an `InputError` that says why it cannot be had."""
    try:
        content = b""
        if path.stat().st_size <= MAX_FILE_BYTES:
            with path.open("rb") as stream:
                content = stream.read(MAX_FILE_BYTES + 1)  # a pipe has no size
        if max(len(content), path.stat().st_size) > MAX_FILE_BYTES:
            raise InputError(f"{path}: is larger than the limit of {MAX_FILE_BYTES >> 20} MiB")
    except OSError as error:
        raise InputError(f"{path}: cannot be read: {error.strerror}") from error
    return content


def _encoding(content: bytes) -> str:
    unmarked = "utf-8"
    if len(start := content[:400]) >= 4 and start.count(0) > len(start) // 3:
        unmarked = "utf-16-le" if start[1::2].count(0) > start[::2].count(0) else "utf-16-be"
    return next((name for mark, name in _MARKS if content.startswith(mark)), unmarked)


def _from_code_page(content: bytes, path: Path) -> str:
    """Bytes do not say which code page they are in. Windows-1252 is assumed only where it gives Western words."""
    _log.warning("%s: is not UTF-8, so it is read in the code page Windows-1252", path)
    return _FOREIGN_RUN.sub(UNREADABLE, content.decode("cp1252", errors="replace"))


def decode(content: bytes, path: Path, *, is_model: bool = False) -> str:
    """Text with Unix line ends. In a feeder model, a code page affects only comments and the spelling of names."""
    encoding = _encoding(content)
    try:
        text = content.decode(encoding)
    except UnicodeDecodeError as error:
        if not encoding.startswith("utf-8"):
            raise InputError(f"{path}: is not {encoding} text throughout; save the file as UTF-8") from error
        content = content.removeprefix(codecs.BOM_UTF8)
        text = content.decode("latin-1") if is_model else _from_code_page(content, path)
    if not is_model and "\0" in text:
        raise InputError(f"{path}: is not text (it holds NUL bytes); save the file as UTF-8")
    return text.removesuffix("\x1a").replace("\r\n", "\n").replace("\r", "\n").replace("\N{NO-BREAK SPACE}", " ")
