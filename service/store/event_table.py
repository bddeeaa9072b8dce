"""Events as columns, and how a run of log records becomes one such table."""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np
import polars as pl

from service.ingest import SCHEMAS, is_clock_time
from service.store.columns import concatenate_and_clear, factorize, only_used, union
from solver.types import Array


@dataclass(frozen=True, eq=False)
class EventTable:
    """Events in order of arrival: `users[rows[k]]` did `types[type_codes[k]]` to `items[cols[k]]`.

    Ids and types are distinct strings, indices int32, and numbers float64 with NaN for none.
    `times` are epoch seconds, or positions that only give an order: `is_clock_time` tells which.
    """

    users: pl.Series
    items: pl.Series
    types: pl.Series
    rows: Array
    cols: Array
    type_codes: Array
    values: Array
    times: Array

    def __len__(self) -> int:
        return len(self.rows)

    @staticmethod
    def from_frame(frame: pl.DataFrame) -> "EventTable":
        """From the columns of the events' schema."""
        names, codes = zip(*(factorize(frame[name]) for name in ("user", "item", "event")), strict=True)
        values, times = (frame[name].cast(pl.Float64).to_numpy() for name in ("value", "timestamp"))
        return EventTable(names[0], names[1], names[2], codes[0], codes[1], codes[2], values, times)

    def to_frame(self, at: slice | Array = slice(None)) -> pl.DataFrame:
        """The events selected by `at`, in the order of columns that replies and exports have."""
        return pl.DataFrame(
            {
                "user": self.users.gather(self.rows[at]),
                "item": self.items.gather(self.cols[at]),
                "event": self.types.gather(self.type_codes[at]),
                "timestamp": pl.Series(self.times[at], nan_to_null=True),
                "value": pl.Series(self.values[at], nan_to_null=True),
            }
        )

    def take(self, at: slice | Array) -> "EventTable":
        """The events selected by `at`, without the ids and types that only the others have."""
        users, rows = only_used(self.users, self.rows[at])
        items, cols = only_used(self.items, self.cols[at])
        types, type_codes = only_used(self.types, self.type_codes[at])
        return EventTable(users, items, types, rows, cols, type_codes, self.values[at], self.times[at])

    def oldest_clock_time(self) -> float | None:
        oldest = float(self.times.min(initial=np.inf, where=is_clock_time(self.times)))
        return None if oldest == np.inf else oldest


@dataclass(frozen=True)
class EventDeletion:
    """Removes the earlier events that meet every condition given."""

    user: str | None = None
    item: str | None = None
    event: str | None = None
    before: float | None = None
    """Only events with a clock time below this."""

    def matches(self, table: EventTable) -> Array:
        """The positions of those events in `table`."""
        mask = np.ones(len(table), bool)
        for wanted, names, codes in (
            (self.user, table.users, table.rows),
            (self.item, table.items, table.cols),
            (self.event, table.types, table.type_codes),
        ):
            if wanted is not None:
                if (code := names.index_of(wanted)) is None:
                    return np.empty(0, np.int64)
                mask &= codes == code
        if self.before is not None:
            mask &= is_clock_time(table.times) & (table.times < self.before)
        return np.flatnonzero(mask)


def join_events(records: Iterable[EventTable | EventDeletion]) -> EventTable:
    """Apply records in order. The table's ids and types are sorted, and each has an event.

    Given an iterator, it frees each column of the parts as soon as that column is joined.
    """
    parts, deletions, count = [EventTable.from_frame(SCHEMAS["events"].to_frame())], [], 0
    for record in records:
        if isinstance(record, EventDeletion):
            deletions.append((record, count))
        else:
            parts.append(record)
            count += len(record)
        del record
    coded = [
        [(part.users, part.rows) for part in parts],
        [(part.items, part.cols) for part in parts],
        [(part.types, part.type_codes) for part in parts],
    ]
    numbers = [part.values for part in parts if len(part)], [part.times for part in parts if len(part)]
    del parts
    (users, rows), (items, cols), (types, type_codes) = (only_used(*union(coded.pop(0))) for _ in range(3))
    values, times = (concatenate_and_clear(arrays or [np.empty(0)]) for arrays in numbers)
    return without(EventTable(users, items, types, rows, cols, type_codes, values, times), deletions)


def without(table: EventTable, deletions: Iterable[tuple[EventDeletion, int]]) -> EventTable:
    """Each deletion comes with the number of events that preceded it. `table` itself if none matches."""
    keep = np.ones(len(table), bool)
    for deletion, preceding in deletions:
        found = deletion.matches(table)
        keep[found[found < preceding]] = False
    return table if keep.all() else table.take(keep)
