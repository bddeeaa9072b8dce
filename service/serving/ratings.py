"""A dataset's current ratings: a sorted base table, and an overlay of the few pairs written since."""

import math
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple, TypeAlias

import numpy as np
import polars as pl

from service.serving.vocabulary import Vocabulary
from service.store import Batch, Deletion, Record, Rows, Table, fingerprints, merge, rating_records
from solver.types import COLS, ROWS, SIDES, Array

Cell: TypeAlias = tuple[float, float] | None
"""A value and its time (NaN when unknown), or None for a deleted pair."""

_MERGED_PER_PATCHED = 500
"""About how many ratings a merge handles in the time it takes to patch one."""
_SMALL_WRITE = 64
_SMALL_OVERLAY = 8192
_BYTES_PER_PATCH = 500


class Change(NamedTuple):
    item: str
    value: float
    time: float
    sign: int
    """1 for a rating that came, and -1 for one that went."""
    replaces: bool
    """Whether the pair has a rating both before and after."""


class UserRatings(NamedTuple):
    """By item id. `times` are NaN where unknown."""

    items: list[str]
    values: Array
    times: Array

    @staticmethod
    def of(cells: Mapping[str, Cell]) -> "UserRatings":
        items = sorted(item for item, cell in cells.items() if cell is not None)
        values, times = np.array([cells[item] for item in items], np.float64).reshape(-1, 2).T.copy()
        return UserRatings(items, values, times)

    def cells(self) -> dict[str, tuple[float, float]]:
        return dict(zip(self.items, zip(self.values.tolist(), self.times.tolist(), strict=True), strict=True))

    def as_table(self, user: str) -> Table:
        count = len(self.items)
        rows, cols = np.zeros(count, np.int32), np.arange(count, dtype=np.int32)
        return Table(pl.Series([user]), pl.Series(self.items, dtype=pl.String), rows, cols, *self[1:])


class Base:
    """A merged table, and what look-ups in it need."""

    def __init__(self, table: Table) -> None:
        self.table = table
        self.ids = (table.users, table.items)
        self.vocabularies = (Vocabulary(table.users), Vocabulary(table.items))
        self.offsets = table.offsets()
        self.counts = (np.diff(self.offsets), np.bincount(table.cols, minlength=len(table.items)))

    @cached_property
    def fingerprints(self) -> Array:
        return fingerprints(self.table)

    def find(self, side: int, name: str) -> int:
        return self.vocabularies[side].find(name)

    def span(self, row: int) -> slice:
        return slice(self.offsets[row], self.offsets[row + 1]) if row >= 0 else slice(0, 0)

    def holds(self, row: int, col: int) -> bool:
        return self._position(row, col) >= 0

    def cell(self, user: str, item: str) -> Cell:
        table, at = self.table, self._position(self.find(ROWS, user), self.find(COLS, item))
        return None if at < 0 else (table.values[at], math.nan if table.times is None else table.times[at])

    def _position(self, row: int, col: int) -> int:
        span = self.span(row)
        at = int(span.start + self.table.cols[span].searchsorted(col))
        return at if at < span.stop and self.table.cols[at] == col else -1

    def values_at(self, rows: Array, cols: Array) -> Array:
        """The value of each pair, or NaN where there is none or an index is -1."""
        table, values = self.table, np.full(len(rows), np.nan)
        if len(table):
            # A binary search within each user's ratings, all at once. It takes no memory for the others.
            low, end = self.offsets[np.maximum(rows, 0)], self.offsets[rows + 1]
            high, last = end, len(table) - 1
            while (searching := low < high).any():
                middle = (low + high) // 2
                is_before = searching & (table.cols[np.minimum(middle, last)] < cols)
                low, high = np.where(is_before, middle + 1, low), np.where(is_before, high, middle)
            found = (low < end) & (table.cols[np.minimum(low, last)] == cols)
            values[found] = table.values[low[found]]
        return values

    def count(self, side: int, at: int) -> int:
        return int(self.counts[side][at]) if at >= 0 else 0


@dataclass(frozen=True, eq=False)
class RatingsView:
    """Immutable, so a request can go on using one while the next is built."""

    base: Base
    pairs: int
    overlay: dict[str, Mapping[str, Cell]] = field(default_factory=dict)
    """For each user, the pairs written since the base. Whoever was written for last comes last."""
    patches: int = 0
    """The number of pairs in the overlay."""
    recounted: tuple[Mapping[str, int], ...] = ({}, {})
    """For each side, how many ratings the ids in the overlay now have."""
    flipped: tuple[frozenset[str], ...] = (frozenset(), frozenset())
    """For each side, the ids that have gained their first rating, or lost their last, since the base."""
    growth: tuple[int, ...] = (0, 0)
    """For each side, the net change in the number of rated ids since the base."""

    @staticmethod
    def of(records: Iterable[Record]) -> "RatingsView":
        table = merge(records)
        return RatingsView(Base(table), len(table))

    def distinct(self, side: int) -> int:
        return len(self.base.ids[side]) + self.growth[side]

    def count(self, side: int, name: str) -> int:
        count = self.recounted[side].get(name)
        return self.base.count(side, self.base.find(side, name)) if count is None else count

    def counts(self, side: int) -> pl.DataFrame:
        """The columns id and ratings, for each id that has any, in no set order."""
        schema = {"id": pl.String, "ratings": pl.Int64}
        merged = pl.DataFrame({"id": self.base.ids[side], "ratings": self.base.counts[side]}, schema)
        patched = pl.DataFrame(list(self.recounted[side].items()), schema, orient="row")
        return pl.concat([merged.join(patched, on="id", how="anti"), patched.filter(pl.col("ratings") > 0)])

    def matched_by(self, deletion: Deletion) -> int:
        if deletion.user is not None and deletion.item is not None:
            return int(deletion.item in self.of_user(deletion.user).items)
        if deletion.user is not None:
            return self.count(ROWS, deletion.user)
        return self.count(COLS, deletion.item or "")

    def of_user(self, user: str) -> UserRatings:
        table, span = self.base.table, self.base.span(self.base.find(ROWS, user))
        values = table.values[span]
        times = np.full(len(values), np.nan) if table.times is None else table.times[span]
        ratings = UserRatings(self.base.vocabularies[COLS].names_of(table.cols[span]), values, times)
        return UserRatings.of({**ratings.cells(), **self.overlay[user]}) if user in self.overlay else ratings

    def changes_since(self, earlier: "RatingsView") -> list[Change]:
        """Since a view of the same base. A replaced rating gives two: the old one goes, the new comes."""
        changes = []
        for user in reversed(self.overlay):
            if (row := self.overlay[user]) is (before := earlier.overlay.get(user, {})):
                break
            for item, cell in row.items():
                old = before[item] if item in before else self.base.cell(user, item)
                if old is not cell:
                    replaces = bool(old and cell)
                    changes += [Change(item, *c, sign, replaces) for c, sign in ((old, -1), (cell, 1)) if c]
        return changes

    @cached_property
    def table(self) -> Table:
        """Everything, merged. This takes time linear in the dataset when there is an overlay."""
        return merge(self._records())

    @property
    def nbytes(self) -> int:
        table = self.base.table
        arrays = (table.rows, table.cols, table.values, table.times, self.base.offsets, *self.base.counts)
        merged = sum(a.nbytes for a in arrays if a is not None) + 32 * sum(map(len, self.base.ids))
        return 2 * merged + self.patches * _BYTES_PER_PATCH if self.overlay else merged

    def is_quick(self, records: Sequence[Record]) -> bool:
        """Whether `after` would only patch a few pairs."""
        size = sum(self._size(record) for record in rating_records(records))
        return not size or (size <= _SMALL_WRITE and not self._must_merge(size))

    def after(self, records: Sequence[Record]) -> "RatingsView":
        """The view once these log records are applied."""
        changes = list(rating_records(records))
        if not changes:
            return self
        if self._must_merge(sum(map(self._size, changes))):
            return RatingsView.of([*self._records(), *changes])
        patcher = _Patcher(self)
        for record in changes:
            for user, item, cell in patcher.changes(record):
                patcher.put(user, item, cell)
        return patcher.view()

    def _size(self, record: Batch | Rows | Deletion) -> int:
        return self.matched_by(record) if isinstance(record, Deletion) else len(record)

    def _must_merge(self, written: int) -> bool:
        worth_patching = len(self.base.table) // _MERGED_PER_PATCHED
        return written > max(_SMALL_WRITE, worth_patching) or self.patches > max(
            _SMALL_OVERLAY, worth_patching
        )

    def _records(self) -> list[Record]:
        cells = [(user, item, cell) for user, row in self.overlay.items() for item, cell in row.items()]
        schema = {"user": pl.String, "item": pl.String, "value": pl.Float64, "timestamp": pl.Float64}
        written = pl.DataFrame(
            [(user, item, *cell) for user, item, cell in cells if cell], schema, orient="row"
        )
        deleted = [Deletion(user, item) for user, item, cell in cells if cell is None]
        return [self.base.table, Batch.from_frame(written), *deleted]


class _Patcher:
    """Builds the next view, copying only the overlay's outer dictionaries and the users that it touches."""

    def __init__(self, view: RatingsView) -> None:
        self._view = view
        self._base = view.base
        self._touched: dict[str, dict[str, Cell]] = {}
        self._recounted = tuple(dict(counts) for counts in view.recounted)
        self._flips: tuple[set[str], ...] = (set(), set())
        self._growth = list(view.growth)
        self._pairs, self._patches = view.pairs, view.patches

    def changes(self, record: Batch | Rows | Deletion) -> Iterator[tuple[str, str, Cell]]:
        if isinstance(record, Rows):
            for user, item, value, time in record.rows:
                yield user, item, (value, math.nan if time is None else time)
        elif isinstance(record, Batch):
            users, items = record.users.to_list(), record.items.to_list()
            times = [math.nan] * len(record) if record.times is None else record.times.tolist()
            columns = (record.rows.tolist(), record.cols.tolist(), record.values.tolist(), times)
            for row, col, value, time in zip(*columns, strict=True):
                yield users[row], items[col], (value, time)
        elif record.user is not None:
            items = self._items_of(record.user) if record.item is None else [record.item]
            yield from ((record.user, item, None) for item in items)
        elif record.item is not None:
            yield from ((user, record.item, None) for user in self._users_of(record.item))

    def put(self, user: str, item: str, cell: Cell) -> None:
        if user not in self._touched:
            self._touched[user] = dict(self._view.overlay.get(user, {}))
        row, names = self._touched[user], (user, item)
        places = [self._base.find(side, names[side]) for side in SIDES]
        existed = row[item] is not None if item in row else self._base.holds(*places)
        self._patches += item not in row
        row[item] = cell
        if step := (cell is not None) - existed:
            self._pairs += step
            for side in SIDES:
                before = self._recounted[side].get(names[side], self._base.count(side, places[side]))
                self._recounted[side][names[side]] = before + step
                if 0 in (before, before + step):
                    self._flips[side].symmetric_difference_update([names[side]])
                    self._growth[side] += step

    def view(self) -> RatingsView:
        old = self._view
        flipped = tuple(
            was ^ flips if flips else was for was, flips in zip(old.flipped, self._flips, strict=True)
        )
        overlay = old.overlay.copy()
        for user in self._touched:
            overlay.pop(user, None)
        overlay |= self._touched
        return RatingsView(
            self._base, self._pairs, overlay, self._patches, self._recounted, flipped, tuple(self._growth)
        )

    def _items_of(self, user: str) -> list[str]:
        return list({*self._view.of_user(user).items, *self._touched.get(user, ())})

    def _users_of(self, item: str) -> set[str]:
        table = self._base.table
        merged = table.users.gather(table.rows[table.cols == self._base.find(COLS, item)])
        patched = {**self._view.overlay, **self._touched}
        return {*merged, *(user for user, row in patched.items() if item in row)}
