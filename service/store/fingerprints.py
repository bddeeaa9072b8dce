"""Hashes that show whether a user's ratings have changed. Models store them, so they never change."""

import numpy as np

from service.store.ids import id_keys, splitmix64
from service.store.records import Table
from solver.types import Array

_RATINGS_AT_ONCE = 2**18


def fingerprints(table: Table, item_keys: Array | None = None) -> Array:
    """A 64-bit hash of each user's items, values and timestamps, whatever else the table holds.

    A user with no ratings has 0. Pass `id_keys(table.items)` if you have it already.
    """
    if item_keys is None:
        item_keys = id_keys(table.items)
    sums = np.zeros(len(table.users), np.uint64)
    for start in range(0, len(table), _RATINGS_AT_ONCE):
        part = slice(start, start + _RATINGS_AT_ONCE)
        times = None if table.times is None else table.times[part]
        np.add.at(sums, table.rows[part], _hashes(item_keys[table.cols[part]], table.values[part], times))
    return sums


def fingerprint(item_keys: Array, values: Array, times: Array) -> int:
    """The same for one user, given the key of each item that they rated."""
    return int(_hashes(item_keys, values, times).sum())


def _hashes(item_keys: Array, values: Array, times: Array | None) -> Array:
    hashes = splitmix64(item_keys ^ values.view(np.uint64))
    if times is None or (unknown := np.isnan(times)).all():
        return hashes
    return np.where(unknown, hashes, splitmix64(hashes ^ times.view(np.uint64)))
