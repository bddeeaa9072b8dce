"""Keeps one rating of each pair in an upload: the last, or where times count, the latest."""

from typing import Any

import numpy as np
import polars as pl

from solver.types import Array


def last_rows(rows: list[list[Any]]) -> list[list[Any]]:
    return list({(row[0], row[1]): row for row in rows}.values())


def latest_rows(ratings: pl.DataFrame, *, by_time: bool) -> pl.DataFrame:
    """A rating with no time counts as the oldest, and of equal times the last wins."""
    order, repeats = _by_pair(ratings)
    if not repeats.any():
        return ratings
    times = ratings["timestamp"]
    if by_time and times.null_count() < len(times):
        seconds, pairs = times.fill_null(-np.inf).to_numpy()[order], np.cumsum(~repeats) - 1
        latest = np.full(pairs[-1] + 1, -np.inf)
        np.maximum.at(latest, pairs, seconds)
        tied = np.flatnonzero(seconds == latest[pairs])
        order, pairs = order[tied], pairs[tied]
        repeats = np.r_[False, pairs[1:] == pairs[:-1]]
    kept = np.zeros(len(ratings), bool)
    kept[order] = np.r_[~repeats[1:], True]
    return ratings.filter(kept)


def _by_pair(ratings: pl.DataFrame) -> tuple[Array, Array]:
    """The rows grouped by pair, in the file's order within each, and which of them follow one of their pair.

    Pairs are grouped by a 64-bit hash, which is several times quicker than by their text. Only rows with
    the same hash have their text compared.
    """
    hashes = ratings["user"].hash(1).to_numpy() * np.uint64(3)
    hashes += ratings["item"].hash(2).to_numpy()
    # With a row's position in place of its hash's low bits, a plain sort nearly gives the order.
    low = np.uint64(2 ** len(hashes).bit_length() - 1)
    keys = hashes & ~low
    keys |= np.arange(len(keys), dtype=np.uint64)
    keys.sort()
    alike = ((keys[1:] ^ keys[:-1]) <= low).any()
    keys &= low
    order = keys.view(np.int64)
    if not alike:
        return order, np.zeros(len(order), bool)
    ordered = hashes[order]
    if (ordered[1:] < ordered[:-1]).any():
        exact = np.argsort(ordered, kind="stable")
        order, ordered = order[exact], ordered[exact]
    repeats = np.r_[False, ordered[1:] == ordered[:-1]]
    at = np.flatnonzero(repeats)
    for ids in (ratings["user"], ratings["item"]):
        repeats[at] &= (ids.gather(order[at]) == ids.gather(order[at - 1])).to_numpy()
    return order, repeats
