"""What the log holds, and how a run of records becomes one table of ratings or of events."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from itertools import groupby
from typing import Any, TypeAlias

import numpy as np
import polars as pl

from service.ingest import SCHEMAS, Kind
from service.store.columns import concatenate_and_clear, factorize, only_used, sort_stably, union
from service.store.event_table import EventDeletion, EventTable, join_events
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
        (users, rows), (items, cols) = factorize(frame["user"]), factorize(frame["item"])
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
    """Removes the earlier ratings and events of a user or an item; with both given, that pair's rating."""

    user: str | None
    item: str | None

    @property
    def of_events(self) -> EventDeletion | None:
        return EventDeletion(self.user, self.item) if None in (self.user, self.item) else None


@dataclass(frozen=True, slots=True)
class Rows:
    """A few ratings or events as plain rows, laid out as in `SCHEMAS`. For few, columns cost far more."""

    kind: Kind
    rows: Sequence[Sequence[Any]]

    def __len__(self) -> int:
        return len(self.rows)


Record: TypeAlias = Batch | EventTable | Rows | Deletion | EventDeletion


def rating_records(records: Iterable[Record]) -> Iterator[Batch | Rows | Deletion]:
    """Those that change ratings."""
    for record in records:
        if isinstance(record, Batch | Deletion) or (isinstance(record, Rows) and record.kind == "ratings"):
            yield record


def event_records(records: Iterable[Record]) -> Iterator[EventTable | Rows | EventDeletion]:
    """Those that change events."""
    for record in records:
        if isinstance(record, Deletion):
            if record.of_events:
                yield record.of_events
        elif isinstance(record, EventTable | EventDeletion) or (
            isinstance(record, Rows) and record.kind == "events"
        ):
            yield record


def in_columns(kind: Kind, rows: pl.DataFrame | Sequence[Sequence[Any]]) -> Batch | EventTable:
    frame = rows if isinstance(rows, pl.DataFrame) else pl.DataFrame(rows, SCHEMAS[kind], orient="row")
    return Batch.from_frame(frame) if kind == "ratings" else EventTable.from_frame(frame)


def _rows_joined(records: Iterable[Any], kind: Kind) -> Iterator[Any]:
    """The records, with each run of `Rows` as one record in columns."""
    for are_rows, run in groupby(records, lambda record: isinstance(record, Rows)):
        if are_rows:
            yield in_columns(kind, [row for record in run for row in record.rows])
        else:
            yield from run


def merge_events(records: Iterable[Record]) -> EventTable:
    """The events that remain once the records are applied in order."""
    return join_events(_rows_joined(event_records(records), "events"))


def merge(records: Iterable[Record]) -> Table:
    """The ratings once the records are applied in order; the last write of a pair wins.

    Given an iterator, it frees each column of the batches as soon as that column is merged.
    """
    batches, deletions = _separate(records)
    if not batches:
        no_ids, no_indices = pl.Series(dtype=pl.String), np.empty(0, np.int32)
        return Table(no_ids, no_ids, no_indices, no_indices, np.empty(0), None)
    if len(batches) == 1 and isinstance(batches[0], Table) and not deletions:
        return batches[0]

    users, rows = union([(batch.users, batch.rows) for batch in batches])
    items, cols = union([(batch.items, batch.cols) for batch in batches])
    values = [batch.values for batch in batches]
    times = []
    if any(batch.times is not None for batch in batches):
        times = [np.full(len(batch), np.nan) if batch.times is None else batch.times for batch in batches]
    del batches

    order = _survivors(users, items, rows, cols, deletions)
    users, rows = only_used(users, rows[order])
    items, cols = only_used(items, cols[order])
    stamps = concatenate_and_clear(times)[order] if times else None
    if stamps is not None and np.isnan(stamps).all():
        stamps = None
    return Table(users, items, rows, cols, concatenate_and_clear(values)[order], stamps)


def _separate(records: Iterable[Record]) -> tuple[list[Batch], list[tuple[Deletion, int]]]:
    """The batches, and each deletion with its cut: the number of ratings written before it."""
    batches, deletions, count = [], [], 0
    for record in _rows_joined(rating_records(records), "ratings"):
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
