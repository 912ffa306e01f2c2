"""One contingency's result as one line of text, which shows whether it was written completely.

A worker encodes its result as such a line, and the master appends the line unchanged to its log in the journal:

    checksum <tab> row <tab> islands <tab> explanation <newline>

`row` is the contingency's line in the summary, and `islands` holds its models and certificates. The third part is left
out, with its tab, if it is empty. All are nested dictionaries (see `screener.results.tree`) in JSON, with the bytes of
arrays in base64 so that no digit is lost. A large array, such as the weights of local networks, is mostly zeros and is
compressed first. JSON escapes tabs and newlines, so no part contains one. `checksum` is the CRC-32 of all that follows
its tab, without the newline, in eight hexadecimal digits.
"""

import base64
import binascii
import json
import zlib
from functools import lru_cache
from typing import Any

import numpy as np

from screener.results.record import Record, Row
from screener.results.tree import Tree, islands_tree, row_from, row_tree

_ROW_START = 9  # the checksum's eight digits and a tab come before the row
_LEAST_COMPRESSED_BYTES = 16_384


def encode_record(record: Record) -> bytes:
    """Return the line for a contingency's record, with its newline."""
    islands = tuple(island.as_stored() for island in record.islands)
    parts = [row_tree(record.row), islands_tree(islands)]
    if explanation := record.explanation.to_tree():
        parts.append(explanation)
    body = "\t".join(_to_json(part) for part in parts).encode()
    return b"%s%s\n" % (_checksum_and_tab(body), body)


def is_whole(line: bytes) -> bool:
    """Return whether a line is complete and undamaged: it ends in a newline, and its checksum is right."""
    if not line.endswith(b"\n"):
        return False
    body = line[_ROW_START:-1]
    return line[:_ROW_START] == _checksum_and_tab(body)


def decode_row(line: bytes) -> Row:
    """Return the summary row of an undamaged line, without decoding its islands."""
    row_end = line.index(b"\t", _ROW_START)
    return row_from(json.loads(line[_ROW_START:row_end]))


def decode_islands(line: bytes) -> Tree:
    """Return the islands of an undamaged line, as a nested dictionary."""
    start, end = _islands_span(line)
    tree: Tree = json.loads(line[start:end], object_hook=_restore_array)
    return tree


def decode_explanation(line: bytes) -> Tree:
    """Return the explanation of an undamaged line, as a nested dictionary, which may be empty."""
    _, islands_end = _islands_span(line)
    _, *explanation = line[islands_end:].split(b"\t")
    tree: Tree = json.loads(explanation[0], object_hook=_restore_array) if explanation else {}
    return tree


def _islands_span(line: bytes) -> tuple[int, int]:
    """Return where a line's islands start and end. For a long line, searching is much faster than splitting."""
    start = line.index(b"\t", _ROW_START) + 1
    next_tab = line.find(b"\t", start)
    return start, len(line) if next_tab < 0 else next_tab


def _checksum_and_tab(body: bytes) -> bytes:
    """Return what stands before `body` on its line."""
    return b"%08x\t" % zlib.crc32(body)


def _to_json(tree: Tree) -> str:
    """Return a nested dictionary as JSON without spaces."""
    return json.dumps(tree, default=_numpy_to_plain, separators=(",", ":"))


def _numpy_to_plain(value: Any) -> Any:
    """Turn a numpy number into a Python number, and an array into a dictionary that JSON can hold."""
    if isinstance(value, np.generic):
        return value.item()
    content = value.tobytes()
    plain = {"dtype": value.dtype.str, "shape": value.shape}
    if len(content) >= _LEAST_COMPRESSED_BYTES and np.count_nonzero(value) < value.size / 2:
        content = zlib.compress(content, level=1)
        plain["zlib"] = True
    return plain | {"base64": base64.b64encode(content).decode()}


def _restore_array(json_object: Tree) -> Any:
    """Return the array that `_numpy_to_plain` wrote as this JSON object. Any other object is returned unchanged."""
    if "base64" not in json_object:
        return json_object
    text = json_object["base64"]
    is_compressed = json_object.get("zlib", False)
    is_large = is_compressed or len(text) >= _LEAST_COMPRESSED_BYTES
    content = _large_content(text, is_compressed=is_compressed) if is_large else binascii.a2b_base64(text)
    return np.ndarray(json_object["shape"], json_object["dtype"], content)


@lru_cache(maxsize=32)
def _large_content(text: str, *, is_compressed: bool) -> bytes:
    """Return the bytes of a large array. The latest are remembered, because many lines hold the same weights."""
    content = binascii.a2b_base64(text)
    return zlib.decompress(content) if is_compressed else content
