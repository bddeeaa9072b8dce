"""What the ratings log holds, and how a run of records becomes one table."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np
import polars as pl

from service.store.ids import positions
from solver.types import Array


@dataclass(frozen=True, eq=False)
class Batch:
    """Ratings in the order written: `users[rows[k]]` gave `items[cols[k]]` the value `values[k]`.

    Ids are distinct strings, indices int32, and numbers float64. `times` is in epoch seconds,
    NaN where unknown, and None when all are unknown.
    """

    users: pl.Series
    items: pl.Series
    rows: Array
    cols: Array
    values: Array
    times: Array | None

    def __len__(self) -> int:
        return len(self.values)

    @staticmethod
    def from_frame(frame: pl.DataFrame) -> "Batch":
        """From the columns user, item, value and timestamp."""
        (users, rows), (items, cols) = _factorize(frame["user"]), _factorize(frame["item"])
        stamps = frame["timestamp"].cast(pl.Float64)
        return Batch(
            users,
            items,
            rows,
            cols,
            frame["value"].cast(pl.Float64).to_numpy(),
            None if stamps.null_count() == len(stamps) else stamps.to_numpy(),
        )

    def to_frame(self, at: slice | Array = slice(None)) -> pl.DataFrame:
        """The ratings selected by `at`, as the columns user, item, value and timestamp."""
        values = self.values[at]
        times = np.full(len(values), np.nan) if self.times is None else self.times[at]
        return pl.DataFrame(
            {
                "user": self.users.gather(self.rows[at]),
                "item": self.items.gather(self.cols[at]),
                "value": values,
                "timestamp": pl.Series(times, nan_to_null=True),
            }
        )


class Table(Batch):
    """A merged batch: each pair once, sorted by user and then item. Ids are sorted, and each has a rating."""

    def offsets(self) -> Array:
        """User `u` has the ratings from `offsets[u]` up to `offsets[u + 1]`."""
        return np.searchsorted(self.rows, np.arange(len(self.users) + 1, dtype=np.int32))


@dataclass(frozen=True)
class Deletion:
    """Removes the earlier ratings of a user, of an item, or with both given, of that pair."""

    user: str | None
    item: str | None


Record: TypeAlias = Batch | Deletion


def merge(records: Iterable[Record]) -> Table:
    """Apply records in order; the last write of a pair wins. A `Table` may be among them.

    Given an iterator, it frees each column of the batches as soon as that column is merged.
    """
    batches, deletions = _separate(records)
    if not batches:
        no_ids, no_indices = pl.Series(dtype=pl.String), np.empty(0, np.int32)
        return Table(no_ids, no_ids, no_indices, no_indices, np.empty(0), None)
    if len(batches) == 1 and isinstance(batches[0], Table) and not deletions:
        return batches[0]

    users, rows = _union([(batch.users, batch.rows) for batch in batches])
    items, cols = _union([(batch.items, batch.cols) for batch in batches])
    values = [batch.values for batch in batches]
    times = []
    if any(batch.times is not None for batch in batches):
        times = [np.full(len(batch), np.nan) if batch.times is None else batch.times for batch in batches]
    del batches

    order = _survivors(users, items, rows, cols, deletions)
    users, rows = only_used(users, rows[order])
    items, cols = only_used(items, cols[order])
    stamps = _concatenate_and_clear(times)[order] if times else None
    if stamps is not None and np.isnan(stamps).all():
        stamps = None
    return Table(users, items, rows, cols, _concatenate_and_clear(values)[order], stamps)


def _separate(records: Iterable[Record]) -> tuple[list[Batch], list[tuple[Deletion, int]]]:
    """The batches, and each deletion with its cut: the number of ratings written before it."""
    batches, deletions, count = [], [], 0
    for record in records:
        if isinstance(record, Deletion):
            deletions.append((record, count))
        elif len(record):
            batches.append(record)
            count += len(record)
    return batches, deletions


def _survivors(
    users: pl.Series, items: pl.Series, rows: Array, cols: Array, deletions: list[tuple[Deletion, int]]
) -> Array:
    """The positions of the ratings that were neither overwritten nor deleted, by user and then item."""
    pairs = rows.astype(np.int64)
    pairs *= len(items)
    pairs += cols
    order = sort_stably(pairs)
    keep: Array = np.r_[pairs[1:] != pairs[:-1], True]
    if not deletions:
        del pairs
        return order[keep]

    gone_rows = positions(pl.Series([record.user for record, _ in deletions], dtype=pl.String), users)
    gone_cols = positions(pl.Series([record.item for record, _ in deletions], dtype=pl.String), items)
    row_cuts, col_cuts = np.zeros(len(users), np.int64), np.zeros(len(items), np.int64)
    for (record, cut), row, col in zip(deletions, gone_rows.tolist(), gone_cols.tolist(), strict=True):
        if record.item is None and row >= 0:
            row_cuts[row] = cut
        elif record.user is None and col >= 0:
            col_cuts[col] = cut
        elif row >= 0 and col >= 0:
            pair = row * len(items) + col
            last = np.searchsorted(pairs, pair, side="right") - 1
            if pairs[last] == pair and order[last] < cut:
                keep[last] = False
    del pairs
    for cuts, indices in ((row_cuts, rows), (col_cuts, cols)):
        if cuts.any():
            keep &= order >= cuts[indices[order]]
    return order[keep]


def only_used(ids: pl.Series, indices: Array) -> tuple[pl.Series, Array]:
    """Drop the ids that no index points at, and renumber the rest."""
    used = np.zeros(len(ids), bool)
    used[indices] = True
    if used.all():
        return ids, indices
    return ids.filter(used), (np.cumsum(used, dtype=np.int32) - 1)[indices]


def sort_stably(keys: Array) -> Array:
    """Sort non-negative int64 `keys` in place, and return their original positions."""
    bits = len(keys).bit_length()
    if int(keys.max()).bit_length() + bits > 63:
        order = np.argsort(keys, kind="stable")
        keys[:] = keys[order]
        return order
    in_long_runs = 100 * np.count_nonzero(keys[1:] < keys[:-1]) < len(keys)
    # With its position in the low bits, a key needs only a plain sort, which is ten times faster.
    keys <<= bits
    keys |= np.arange(len(keys))
    keys.sort(kind="stable" if in_long_runs else None)  # The stable sort merges runs.
    origins: Array = keys & (2**bits - 1)
    keys >>= bits
    return origins


def _factorize(ids: pl.Series) -> tuple[pl.Series, Array]:
    """The distinct ids, and the index of each of `ids` among them, in one pass."""
    categories = pl.Categories.random()  # The default ones are shared, and would keep every id ever seen.
    codes = ids.cast(pl.Categorical(categories)).to_physical().to_numpy().astype(np.int32)
    # Listing the categories would be a loop in Python, so each id is taken from a position where it occurs.
    origins = np.zeros(codes.max(initial=-1) + 1, np.int64)
    origins[codes] = np.arange(len(codes))
    return only_used(ids.gather(origins).alias(""), codes)


def _union(parts: list[tuple[pl.Series, Array]]) -> tuple[pl.Series, Array]:
    """One sorted list of ids for all the parts, and their indices into it, end to end."""
    distinct, origins = _factorize(pl.concat([ids.alias("") for ids, _ in parts], rechunk=True))
    order = distinct.arg_sort().to_numpy()
    ranks = np.empty(len(order), np.int32)
    ranks[order] = np.arange(len(order))
    united, origins = distinct.gather(order), ranks[origins]
    starts = np.cumsum([0, *(len(ids) for ids, _ in parts)])
    return united, _concatenate_and_clear(
        [origins[start:][at] for start, (_, at) in zip(starts, parts, strict=False)]
    )


def _concatenate_and_clear(arrays: list[Array]) -> Array:
    """Join the arrays, and empty the list so that they can be freed."""
    joined = arrays[0] if len(arrays) == 1 else np.concatenate(arrays)
    arrays.clear()
    return joined
