"""What the ratings log holds, and how a run of records becomes one table."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np
import polars as pl

from service.store.fingerprints import positions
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
        users, items = frame["user"].unique(), frame["item"].unique()
        stamps = frame["timestamp"].cast(pl.Float64)
        return Batch(
            users,
            items,
            positions(frame["user"], users),
            positions(frame["item"], items),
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
    """Apply records in order; the last write of a pair wins. A `Table` may be among them."""
    batches: list[Batch] = []
    deletions: list[tuple[Deletion, int]] = []
    count = 0
    for record in records:
        if isinstance(record, Deletion):
            deletions.append((record, count))
        elif len(record):
            batches.append(record)
            count += len(record)
    if not batches:
        no_ids, no_indices = pl.Series(dtype=pl.String), np.empty(0, np.int32)
        return Table(no_ids, no_ids, no_indices, no_indices, np.empty(0), None)
    if len(batches) == 1 and isinstance(batches[0], Table) and not deletions:
        return batches[0]

    users, rows = _unite([(batch.users, batch.rows) for batch in batches])
    items, cols = _unite([(batch.items, batch.cols) for batch in batches])
    pairs = rows.astype(np.int64)
    pairs *= len(items)
    pairs += cols
    # A stable sort also finds sorted runs, so a table with a short tail costs one pass.
    order = np.argsort(pairs, kind="stable")
    pairs = pairs[order]
    keep = np.r_[pairs[1:] != pairs[:-1], True]
    if deletions:
        gone_rows = positions(pl.Series([record.user for record, _ in deletions], dtype=pl.String), users)
        gone_cols = positions(pl.Series([record.item for record, _ in deletions], dtype=pl.String), items)
        # Each deletion is a cut: it removes what was written before its own place in the log.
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
        keep &= order >= row_cuts[rows[order]]
        keep &= order >= col_cuts[cols[order]]
    del pairs
    order = order[keep]

    users, rows = only_used(users, rows[order])
    items, cols = only_used(items, cols[order])
    values = _joined([batch.values for batch in batches])[order]
    return Table(users, items, rows, cols, values, _times(batches, order))


def only_used(ids: pl.Series, indices: Array) -> tuple[pl.Series, Array]:
    """Drop the ids that no index points at, and renumber the rest."""
    used = np.zeros(len(ids), bool)
    used[indices] = True
    if used.all():
        return ids, indices
    return ids.filter(used), (np.cumsum(used, dtype=np.int32) - 1)[indices]


def _unite(parts: list[tuple[pl.Series, Array]]) -> tuple[pl.Series, Array]:
    """One sorted list of ids for all the parts, and their indices into it, end to end."""
    every = pl.concat([ids.alias("") for ids, _ in parts], rechunk=True)
    united = every.unique().sort()
    places = positions(every, united)
    starts = np.cumsum([0, *(len(ids) for ids, _ in parts)])
    return united, _joined([places[start:][at] for start, (_, at) in zip(starts, parts, strict=False)])


def _times(batches: list[Batch], order: Array) -> Array | None:
    if all(batch.times is None for batch in batches):
        return None
    times = _joined([np.full(len(b), np.nan) if b.times is None else b.times for b in batches])[order]
    return None if np.isnan(times).all() else times


def _joined(arrays: list[Array]) -> Array:
    return arrays[0] if len(arrays) == 1 else np.concatenate(arrays)
