"""Checksums of the entries of a table that cannot be worked out again from its study.

Such entries are the learned certificates, the words for people, and which of the study's contingencies the table holds.
`table_writer` stores the checksums, and `screener verify` compares them. They show damage and edits. They are no
signature, since anyone can compute them anew, so no proof and no comparison with the study is ever skipped for them.

Stored tables depend on what is hashed here and in which order, so neither may change.
"""

import hashlib
import json
import math
from collections.abc import Sequence

import numpy as np

from screener.results.provenance import Provenance
from screener.results.record import PLANNING_COLUMNS, Row
from screener.results.tree import Tree

_CERTIFICATE_ENTRIES = (
    *("quadratic", "linear", "weights", "bias", "output", "centre", "offset"),  # the Lyapunov function
    *("d_star", "lower", "upper"),  # the region
    *("multipliers", "critical", "rest_level", "rest_decay", "core"),  # what some kinds of proof need
    *("exchange", "rate_slack", "floor_quadratic", "floor_slack", "level_quadratic"),  # local networks
    *("nominal_current_pu", "current_tolerance_pu"),
)
_ATLAS_ENTRIES = (
    *("buses", "source_bus", "microgrids", "microgrid_bus"),
    *("branches", "branch_from", "branch_to", "branch_closed"),
    *("events", "event_bus", "event_branch"),
)


def table_checksum(provenance: Provenance, held_ids: Sequence[str]) -> str:
    """Hash what a table says of its study, and the ids of the contingencies that it holds."""
    parts = [
        provenance.name,
        provenance.text,
        list(provenance.hashes.items()),
        provenance.rules,
        provenance.shard,
        list(provenance.ids),
        list(held_ids),
        [list(getattr(provenance.atlas, name)) for name in _ATLAS_ENTRIES],
    ]
    if provenance.atlas.microgrid_data:
        parts.append(sorted((name, list(values)) for name, values in provenance.atlas.microgrid_data.items()))
        parts.append(sorted(provenance.atlas.bases.items()))
    return hashlib.sha256(json.dumps(parts).encode()).hexdigest()


def contingency_checksum(row: Row, islands: Tree, explanation: Tree) -> str:
    """Hash a contingency's texts, its critical clearing times, its certificates, and any planning numbers."""
    texts = [row.id, row.verdict, row.microgrid, row.detail]
    numbers = [row.certified_cct_s, row.simulated_cct_s]
    for _, island in sorted(islands.items()):
        texts += [island["verdict"], island["detail"]]
        for _, certificate in sorted(island["certificates"].items()):
            texts.append(certificate["proof"])
            numbers += [certificate[name] for name in _CERTIFICATE_ENTRIES if name in certificate]
    if not math.isnan(row.buses_lost):  # only rows of the planning rules have that count
        cells = [getattr(row, name) for name in PLANNING_COLUMNS]
        texts += [cell for cell in cells if isinstance(cell, str)]
        numbers += [cell for cell in cells if not isinstance(cell, str)]
    for _, part in sorted(explanation.items()):
        for _, values in sorted(part.items()):
            if isinstance(values, list):
                texts += values
            else:
                numbers.append(values)

    hashed = hashlib.sha256(json.dumps(texts).encode())
    for values in numbers:
        hashed.update(np.ascontiguousarray(values, "<f8").data)
    return hashed.hexdigest()
