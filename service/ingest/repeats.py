"""Counts the ratings of one upload that repeat a pair, and puts each pair's latest last, where it wins."""

from typing import Any

import numpy as np
import polars as pl


def count_repeats(rows: list[list[Any]]) -> int:
    return len(rows) - len({(row[0], row[1]) for row in rows})


def latest_last(ratings: pl.DataFrame, *, by_time: bool) -> tuple[pl.DataFrame, int]:
    """The ratings, and how many a later one of the same pair replaces. One with no time counts as oldest.

    Pairs are compared by a 64-bit hash, which is several times quicker than by their text. No row is
    dropped here, so a collision could only miscount.
    """
    hashes = ratings["user"].hash(1).to_numpy() * np.uint64(3) + ratings["item"].hash(2).to_numpy()
    ordered = np.sort(hashes)
    repeated = ordered[1:][ordered[1:] == ordered[:-1]]
    times = ratings["timestamp"]
    if not len(repeated) or not by_time or times.null_count() == len(times):
        return ratings, len(repeated)
    seconds = times.fill_null(-np.inf).to_numpy()
    if (seconds[1:] >= seconds[:-1]).all():
        return ratings, len(repeated)
    moved = pl.Series(hashes).is_in(pl.Series(repeated).implode()).arg_true().to_numpy()
    order = np.arange(len(ratings), dtype=np.uint32)
    order[moved] = moved[np.argsort(seconds[moved], kind="stable")]
    return ratings[order], len(repeated)
