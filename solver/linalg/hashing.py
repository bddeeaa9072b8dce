"""Uniform random numbers that depend on keys alone, so they repeat in every fit and on every shard."""

import numpy as np

from solver.types import Array, Pair


def pair_draws(keys: Pair, rows: Array, cols: Array) -> Array:
    """A number in [0, 1) for each entry, from the 64-bit `keys` of its row and its column."""
    row_keys, col_keys = (np.asarray(side).astype(np.uint64) for side in keys)
    mixed = _mix(row_keys + np.uint64(1)).astype(np.uint32)[rows]
    mixed ^= _mix(~col_keys).astype(np.uint32)[cols]
    for multiplier in (0x85EBCA6B, 0xC2B2AE35):
        mixed *= np.uint32(multiplier)
        mixed ^= mixed >> np.uint32(15)
    return np.asarray((mixed >> np.uint32(8)).astype(np.float32) * np.float32(2.0**-24))


def key_draws(keys: Array) -> Array:
    """A number in [0, 1) for each key, by Fibonacci hashing."""
    return np.asarray((np.asarray(keys).astype(np.uint64) * np.uint64(0x9E3779B97F4A7C15)) / 2.0**64)


def _mix(keys: Array) -> Array:
    """The SplitMix64 finaliser."""
    for shift, multiplier in ((30, 0xBF58476D1CE4E5B9), (27, 0x94D049BB133111EB)):
        keys = (keys ^ (keys >> np.uint64(shift))) * np.uint64(multiplier)
    return np.asarray(keys ^ (keys >> np.uint64(31)))
