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
        hashes = splitmix64(item_keys[table.cols[part]] ^ table.values[part].view(np.uint64))
        if table.times is not None:
            times = table.times[part]
            hashes = np.where(np.isnan(times), hashes, splitmix64(hashes ^ times.view(np.uint64)))
        np.add.at(sums, table.rows[part], hashes)
    return sums
