"""A record as one line of text that shows whether it was written whole.

The line is `crc32 <tab> row <tab> islands <newline>`, with both trees in JSON and their arrays in base64.
"""

import base64
import json
import zlib
from typing import Any

import numpy as np

from screener.results.record import Record, Row
from screener.results.tree import Tree, islands_tree, row_from, row_tree


def _packed(value: Any) -> Any:
    if isinstance(value, np.generic):
        return value.item()
    return {"dtype": value.dtype.str, "shape": value.shape, "base64": base64.b64encode(value.tobytes()).decode()}


def _unpacked(tree: Tree) -> Any:
    if "base64" not in tree:
        return tree
    return np.frombuffer(base64.b64decode(tree["base64"]), tree["dtype"]).reshape(tree["shape"])


def encode(record: Record) -> bytes:
    """The record's line."""
    trees = (row_tree(record.row), islands_tree(tuple(island.as_stored() for island in record.islands)))
    body = "\t".join(json.dumps(tree, default=_packed, separators=(",", ":")) for tree in trees).encode()
    return b"%08x\t%s\n" % (zlib.crc32(body), body)


def is_whole(line: bytes) -> bool:
    """Whether the line is as it was encoded."""
    return line.endswith(b"\n") and line[:9] == b"%08x\t" % zlib.crc32(line[9:-1])


def decode_row(line: bytes) -> Row:
    """The row of a whole line."""
    return row_from(json.loads(line[9 : line.index(b"\t", 9)]))


def decode_islands(line: bytes) -> Tree:
    """The islands of a whole line."""
    tree: Tree = json.loads(line[line.index(b"\t", 9) :], object_hook=_unpacked)
    return tree
