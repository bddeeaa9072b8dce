"""A dataset's events as of one revision, indexed by user.

Time order puts events with no time first, and breaks ties by arrival. The index is a few sorted runs, each
much smaller than the one before, as in a log-structured merge tree. The newest events are in none, and are
scanned.
"""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple

import numpy as np
import polars as pl

from service.serving.event_columns import EventColumns
from service.store import EventDeletion, EventTable, Record, Rows, event_records, merge_events, sort_stably
from solver.types import COLS, ROWS, Array

TYPES = 2
"""Beside `ROWS` and `COLS`, the third thing that events name."""

_UNINDEXED = 4096
_GROWTH = 4
_QUICK = 128
_BYTES_PER_EVENT = 32
_BYTES_PER_ID = 64
_WORTH_CACHING = 256
_CACHED_USERS = 1024


class Touched(NamedTuple):
    """A user's distinct pairs of an item and a type, sorted, and how many events each has."""

    cols: Array
    type_codes: Array
    counts: Array


class Coded(NamedTuple):
    """Some events, as in an `EventTable` but without the names, which are slow to bring up to date."""

    cols: Array
    type_codes: Array
    values: Array
    times: Array


def time_order(times: Array) -> Array:
    """The stable permutation that sorts times, with NaN first."""
    keys = np.where(np.isnan(times), -np.inf, times)
    if (keys[1:] >= keys[:-1]).all():
        return np.arange(len(keys))
    if (
        len(keys) > _UNINDEXED
        and np.abs(keys).max() < 2**52
        and ((whole := keys.astype(np.int64)) == keys).all()
    ):
        return sort_stably(whole - whole.min())
    return np.argsort(keys, kind="stable")


class _Run:
    """The positions from `start` up to `stop`, sorted by user and then in time order."""

    def __init__(self, start: int, positions: Array, users: Array) -> None:
        """`users` has the user of each of `positions`."""
        self.start, self.stop = start, start + len(positions)
        self._positions = positions
        self._offsets = np.flatnonzero(np.r_[True, users[1:] != users[:-1], True])
        self._users = users[self._offsets[:-1]].astype(np.int64)

    @staticmethod
    def of(columns: EventColumns, start: int, stop: int) -> "_Run":
        rows, *_, times = (array[start:stop] for array in columns.arrays)
        order = time_order(times).astype(np.int32)
        users = rows[order].astype(np.int64)
        return _Run(start, order[sort_stably(users)] + np.int32(start), users)

    def moved(self, start: int, places: Array, rows: Array) -> "_Run | None":
        """The run after a deletion, with no sorting. `places` has each event's new position, or -1."""
        positions = places[self._positions]
        positions = positions[positions >= 0]
        return _Run(start, positions, rows[positions]) if len(positions) else None

    def of_user(self, row: int) -> Array:
        at = int(self._users.searchsorted(row))
        if at == len(self._users) or self._users[at] != row:
            return self._positions[:0]
        return self._positions[self._offsets[at] : self._offsets[at + 1]]


@dataclass(frozen=True, eq=False)
class EventsView:
    """Immutable, so a request can go on using one while the next is built.

    An event is known by its position in `table`. Positions and the codes of users, items and types stay the
    same in every later view for which `appended_since` is not None.
    """

    _columns: EventColumns
    _length: int
    sizes: tuple[int, ...]
    """The numbers of distinct users, items and types."""
    _runs: tuple[_Run, ...]
    _touched: dict[int, tuple[int, Array, Array]] = field(default_factory=dict)
    """Shared with later views. For busy users: a length of the log, and their pairs and counts up to it."""

    @staticmethod
    def of(records: Iterable[Record]) -> "EventsView":
        columns = EventColumns(merge_events(records))
        return EventsView._over(columns, [_Run.of(columns, 0, columns.length)] if columns.length else [])

    @staticmethod
    def _over(columns: EventColumns, runs: Iterable[_Run]) -> "EventsView":
        return EventsView(columns, columns.length, tuple(map(len, columns.vocabularies)), tuple(runs))

    def __len__(self) -> int:
        return self._length

    @cached_property
    def table(self) -> EventTable:
        """All the events in order of arrival. Nothing is copied. Ids and types need not be sorted."""
        return self._between(0, self._length)

    def appended_since(self, earlier: "EventsView") -> EventTable | None:
        """The events that `earlier` lacks, coded as in `table`. None if it is not a prefix of this view.

        That follows a deletion or a large upload, and whatever was derived from `earlier` must be rebuilt.
        """
        return self._between(len(earlier), len(self)) if self.continues(earlier) else None

    def coded(self, at: Array | slice = slice(None)) -> Coded:
        return Coded(*(array[: self._length][at] for array in self._columns.arrays[COLS:]))

    def continues(self, earlier: "EventsView") -> bool:
        return earlier._columns is self._columns and len(earlier) <= len(self)

    def find(self, side: int, name: str) -> int:
        """The code of a user (`ROWS`), an item (`COLS`) or a type (`TYPES`), or -1."""
        code = self._columns.vocabularies[side].find(name) if self._length else -1
        return code if code < self.sizes[side] else -1

    def newest(self, user: str, count: int | None = None) -> Array:
        """The positions of a user's last `count` events, or of all, in time order: the oldest is first."""
        last = slice(None) if count is None else slice(-count, None) if count else slice(0)
        *indexed, recent = self._parts(self.find(ROWS, user))
        if len(indexed) == 1 and not len(recent):
            return indexed[0][last]
        found = np.concatenate([*(part[last] for part in indexed), recent])
        return found[time_order(self._columns.arrays[-1][found])][last]

    def has_none_since(self, user: str, length: int) -> bool:
        """Whether the log grew from `length` with no event of the user's. False if slow to tell."""
        if not 0 <= self._length - length <= _UNINDEXED:
            return False
        return not np.count_nonzero(
            self._columns.arrays[ROWS][length : self._length] == self.find(ROWS, user)
        )

    def seen(self, user: str) -> Array:
        """The codes of the items of a user's events, perhaps with repeats. Quicker than `touched`."""
        parts = self._parts(self.find(ROWS, user))
        if sum(map(len, parts)) > _WORTH_CACHING:
            return self.touched(user).cols
        return self._columns.arrays[COLS].take(np.concatenate(parts))

    def count(self, user: str) -> int:
        return sum(map(len, self._parts(self.find(ROWS, user))))

    def touched(self, user: str) -> Touched:
        """For a busy user, a repeated call reads only the events since the last one."""
        row = self.find(ROWS, user)
        known = self._touched.get(row)
        if known is None or known[0] > self._length:
            pairs, counts = self._pairs(row, 0)
        else:
            start, pairs, counts = known
            new, new_counts = self._pairs(row, start)
            if len(new):
                at = pairs.searchsorted(new)
                absent = pairs[np.minimum(at, len(pairs) - 1)] != new
                pairs, counts = np.insert(pairs, at[absent], new[absent]), np.insert(counts, at[absent], 0)
                counts[pairs.searchsorted(new)] += new_counts
        if (known[0] <= self._length) if known else counts.sum() > _WORTH_CACHING:
            if len(self._touched) >= _CACHED_USERS:
                self._touched.clear()
            self._touched[row] = (self._length, pairs, counts)
        halves = pairs.view("<i4")
        return Touched(halves[1::2], halves[::2], counts)

    def matching(self, conditions: EventDeletion) -> Array:
        """The positions of the events that a deletion would remove."""
        if conditions.user is None:
            return conditions.matches(self.table)
        found = self.newest(conditions.user)
        for side, name in ((COLS, conditions.item), (TYPES, conditions.event)):
            if name is not None:
                found = found[self._columns.arrays[side][found] == self.find(side, name)]
        return found

    def counts(self, side: int) -> pl.DataFrame:
        """The columns id and events, for each user, item or type."""
        counts = np.bincount(self._columns.arrays[side][: self._length], minlength=self.sizes[side])
        return pl.DataFrame({"id": self.names(side), "events": counts})

    def names(self, side: int) -> pl.Series:
        return self._columns.vocabularies[side].first(self.sizes[side])

    def names_from(self, side: int, start: int) -> list[str]:
        """Those with the codes from `start` on, for when they are few."""
        return [*map(self._columns.vocabularies[side].name_of, range(start, self.sizes[side]))]

    def item_names(self, cols: Array) -> list[str]:
        return self._columns.vocabularies[COLS].names_of(cols)

    @property
    def nbytes(self) -> int:
        return _BYTES_PER_EVENT * self._length + _BYTES_PER_ID * sum(self.sizes)

    def is_quick(self, records: Sequence[Record]) -> bool:
        """Whether `after` would only append a few events, and neither sort nor copy any."""
        changes = list(event_records(records))
        rows = [record for record in changes if isinstance(record, Rows)]
        count = sum(map(len, rows))
        fits = self._columns.length == self._length and self._length + count - self._unindexed <= _UNINDEXED
        return not changes or (
            len(rows) == len(changes) and count <= _QUICK and fits and self._columns.has_room(count)
        )

    def after(self, records: Sequence[Record]) -> "EventsView":
        """The view once these log records are applied."""
        added: list[EventTable | Rows] = []
        deletions, count = [], self._length
        for record in event_records(records):
            if isinstance(record, EventDeletion):
                deletions.append((record, count))
            else:
                added.append(record)
                count += len(record)
        view = self._with(added) if count > self._length else self
        doomed = [found[found < preceding] for d, preceding in deletions if len(found := view.matching(d))]
        return view._without(np.concatenate(doomed)) if any(map(len, doomed)) else view

    def _with(self, added: list[EventTable | Rows]) -> "EventsView":
        columns = self._columns
        if sum(map(len, added)) <= max(_UNINDEXED, self._length // _GROWTH):
            with columns.lock:
                # Otherwise another view was made from this one, and its events lie where these would go.
                if (columns.length, *map(len, columns.vocabularies)) == (self._length, *self.sizes):
                    for record in added:
                        if isinstance(record, Rows):
                            columns.append_rows(record.rows)
                        else:
                            columns.append_table(record)
                    sizes = tuple(map(len, columns.vocabularies))
                    return EventsView(columns, columns.length, sizes, self._indexed(), self._touched)
        return EventsView.of([self.table, *added])

    def _without(self, positions: Array) -> "EventsView":
        """This copies the log, but keeps its order, so the index needs no sorting."""
        keep = np.ones(self._length, bool)
        keep[positions] = False
        columns, runs = EventColumns(self.table.take(keep)), list[_Run]()
        places = np.cumsum(keep, dtype=np.int32) - 1
        places[positions] = -1
        for run in self._runs:
            if moved := run.moved(runs[-1].stop if runs else 0, places, columns.arrays[ROWS]):
                runs.append(moved)
        return EventsView._over(columns, runs)

    def _indexed(self) -> tuple[_Run, ...]:
        """The runs for the columns as they now are."""
        runs, start, stop = list(self._runs), self._unindexed, self._columns.length
        if stop - start <= _UNINDEXED:
            return self._runs
        while runs and runs[-1].stop - runs[-1].start <= _GROWTH * (stop - start):
            start = runs.pop().start
        return (*runs, _Run.of(self._columns, start, stop))

    @property
    def _unindexed(self) -> int:
        return self._runs[-1].stop if self._runs else 0

    def _parts(self, row: int, start: int = 0) -> list[Array]:
        """A user's positions in each run that reaches past `start`, and last those in no run."""
        first = max(start, self._unindexed)
        recent = (self._columns.arrays[ROWS][first : self._length] == row).nonzero()[0] + first
        return [*(run.of_user(row) for run in self._runs if run.stop > start), recent]

    def _pairs(self, row: int, start: int) -> tuple[Array, Array]:
        """A user's distinct pairs from `start` on, as item code << 32 | type code, and their counts."""
        found = np.concatenate(self._parts(row, start))
        found, arrays = found[found >= start], self._columns.arrays
        return np.unique(arrays[COLS][found].astype("<i8") << 32 | arrays[TYPES][found], return_counts=True)

    def _between(self, start: int, stop: int) -> EventTable:
        users, items, types = map(self.names, (ROWS, COLS, TYPES))
        return EventTable(users, items, types, *(array[start:stop] for array in self._columns.arrays))
