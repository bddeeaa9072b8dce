"""Look-ups and hashes of ids. The hashes choose hold-outs and enter fingerprints, so they never change."""

import numpy as np
import polars as pl

from solver.types import Array

_IDS_AT_ONCE = 2**14


def positions(ids: pl.Series, among: pl.Series) -> Array:
    """The index of each of `ids` in `among`, whose ids are distinct, or -1."""
    if not len(ids) or not len(among):
        return np.full(len(ids), -1, np.int32)
    index = pl.int_range(len(among), dtype=pl.Int32, eager=True)
    return ids.replace_strict(among, index, default=-1, return_dtype=pl.Int32).to_numpy()


def id_keys(ids: pl.Series) -> Array:
    """A 64-bit hash of each id: the sum of a pseudo-random number for each (position, byte) pair."""
    keys = np.empty(len(ids), np.uint64)
    for start in range(0, len(ids), _IDS_AT_ONCE):
        part = ids[start : start + _IDS_AT_ONCE]
        text = np.frombuffer("".join(part.to_list()).encode(), np.uint8)
        lengths = part.str.len_bytes().to_numpy().astype(np.int64)
        ends = np.cumsum(lengths)
        places = np.arange(len(text)) - np.repeat(ends - lengths, lengths)
        sums = np.zeros(len(text) + 1, np.uint64)
        np.cumsum(splitmix64((places * 256 + text).astype(np.uint64)), out=sums[1:])
        keys[start : start + len(part)] = splitmix64(sums[ends] - sums[ends - lengths])
    return keys


def splitmix64(words: Array) -> Array:
    """One step of Steele, Lea and Flood's SplitMix64 generator, with each word as its state."""
    words = words + np.uint64(0x9E3779B97F4A7C15)
    for shift, factor in ((30, 0xBF58476D1CE4E5B9), (27, 0x94D049BB133111EB)):
        words ^= words >> np.uint64(shift)
        words *= np.uint64(factor)
    words ^= words >> np.uint64(31)
    return words
