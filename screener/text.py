"""Reading users' text files in the encodings that editors and spreadsheets save."""

import codecs
from pathlib import Path

from screener.errors import InputError

# UTF-32 comes first: its little-endian mark begins with that of UTF-16.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def read_bytes(path: Path) -> bytes:
    """The file's content, or an `InputError` that says why it cannot be had."""
    try:
        return path.read_bytes()
    except OSError as error:
        raise InputError(f"{path}: cannot be read: {error.strerror}") from error


def decode(content: bytes, path: Path, fallback: str | None = None) -> str:
    """Text with Unix line ends, from UTF-8 or from the encoding that a byte-order mark names.

    Bytes do not say which code page they are in, so one is used only as a `fallback` that the caller names.
    """
    encoding = next((name for mark, name in _MARKS if content.startswith(mark)), "utf-8")
    try:
        text = content.decode(encoding)
    except UnicodeDecodeError as error:
        if fallback is None:
            line = content.count(b"\n", 0, error.start) + 1
            raise InputError(f"{path}: line {line} is not {encoding} text; save the file as UTF-8") from error
        text = content.decode(fallback)
    if fallback is None and "\0" in text:
        raise InputError(f"{path}: is not UTF-8 text (it holds NUL bytes); save the file as UTF-8")
    return text.replace("\r\n", "\n").replace("\r", "\n")
