"""Identities of ids and of users' histories. They are stored with models, so they must never change."""

from typing import TYPE_CHECKING

import numpy as np
import polars as pl

from solver.types import Array

if TYPE_CHECKING:
    from service.store.records import Table

_IDS_AT_ONCE = 2**14
_RATINGS_AT_ONCE = 2**18


def positions(ids: pl.Series, among: pl.Series) -> Array:
    """The index of each of `ids` in `among`, whose ids are distinct, or -1."""
    if not len(ids) or not len(among):
        return np.full(len(ids), -1, np.int32)
    index = pl.int_range(len(among), dtype=pl.Int32, eager=True)
    return ids.replace_strict(among, index, default=-1, return_dtype=pl.Int32).to_numpy()


def id_keys(ids: pl.Series) -> Array:
    """A 64-bit hash of each id: a sum of one random number for each byte in its place."""
    keys = np.empty(len(ids), np.uint64)
    for start in range(0, len(ids), _IDS_AT_ONCE):
        part = ids[start : start + _IDS_AT_ONCE]
        text = np.frombuffer("".join(part.to_list()).encode(), np.uint8)
        lengths = part.str.len_bytes().to_numpy().astype(np.int64)
        ends = np.cumsum(lengths)
        places = np.arange(len(text)) - np.repeat(ends - lengths, lengths)
        sums = np.zeros(len(text) + 1, np.uint64)
        np.cumsum(_mix((places * 256 + text).astype(np.uint64)), out=sums[1:])
        keys[start : start + len(part)] = _mix(sums[ends] - sums[ends - lengths])
    return keys


def fingerprints(table: "Table", item_keys: Array | None = None) -> Array:
    """A 64-bit hash of each user's items, values and timestamps, whatever else the table holds.

    A user with no ratings has 0. Pass `id_keys(table.items)` if you have it already.
    """
    if item_keys is None:
        item_keys = id_keys(table.items)
    prints = np.zeros(len(table.users), np.uint64)
    for start in range(0, len(table), _RATINGS_AT_ONCE):
        part = slice(start, start + _RATINGS_AT_ONCE)
        hashes = _mix(item_keys[table.cols[part]] ^ table.values[part].view(np.uint64))
        if table.times is not None:
            times = table.times[part]
            hashes = np.where(np.isnan(times), hashes, _mix(hashes ^ times.view(np.uint64)))
        np.add.at(prints, table.rows[part], hashes)
    return prints


def _mix(words: Array) -> Array:
    """One step of Steele, Lea and Flood's SplitMix64 generator, with each word as its state."""
    words = words + np.uint64(0x9E3779B97F4A7C15)
    for shift, factor in ((30, 0xBF58476D1CE4E5B9), (27, 0x94D049BB133111EB)):
        words ^= words >> np.uint64(shift)
        words *= np.uint64(factor)
    words ^= words >> np.uint64(31)
    return words
