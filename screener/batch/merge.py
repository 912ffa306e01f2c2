"""One table from shards, or from a run that has not finished."""

import logging
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

from screener.errors import InputError, ScreenerError
from screener.results.journal.log import journal_directory
from screener.results.shards import Shard, outputs_in
from screener.results.store import open_store
from screener.results.stored import StoredResults, latest_provenance


def _gaps(held: StoredResults, ids: Sequence[str]) -> list[str]:
    """In words, each shard that lacks results."""
    gaps = []
    for count in sorted({Shard.parse(text).of for text in held.shards}):
        for shard in (Shard(number + 1, count) for number in range(count)):
            share = shard.share(ids)
            if (done := sum(name in held.rows for name in share)) < len(share):
                gaps.append(f"shard {shard} " + (f"has only {done} of {len(share)}" if done else "is missing"))
    return gaps


def merge_outputs(inputs: Sequence[Path], output: Path, *, overwrite: bool) -> None:
    """Publish all that the inputs and the output hold. If a shard lacks results, that is raised afterwards."""
    paths = [each for path in inputs for each in (outputs_in(path) if path.is_dir() else [path])]
    absent = [path for path in paths if not path.exists() and not journal_directory(path).exists()]
    provenance = next(filter(None, map(latest_provenance, paths)), None)
    if provenance is None:
        raise InputError(f"{', '.join(map(str, inputs)) or 'no input was given'}: there are no results to merge")
    with open_store(output, replace(provenance, shard=""), overwrite=overwrite) as store:
        store.include([path for path in paths if path.resolve() != output.resolve()])
        store.publish()
        done, gaps = len(store.held.rows), _gaps(store.held, provenance.ids)
    partial = f"{output} is partial: it has {done} of {len(provenance.ids)} contingencies"
    if done < len(provenance.ids) and (gaps or absent):
        raise ScreenerError("; ".join([*(gaps or [f"{path} is missing" for path in absent]), partial]))
    if done < len(provenance.ids):
        logging.getLogger(__name__).warning("%s", partial)
