"""The ranker's view of a dataset as it is now: every item that may be suggested, and what is trending.

A small write updates it in place, in time proportional to the write. A reader in another thread may then
see more than its own revision, which is harmless. Anything larger builds a new index beside the old.
"""

import threading
from collections.abc import Sequence
from copy import copy

import numpy as np
import polars as pl

from service.features import FeatureEncoder
from service.serving.dataset import Dataset
from service.serving.events import TYPES, Coded
from service.serving.ids import Ids
from service.serving.ratings import RatingsView
from service.serving.session_cache import SessionCache
from service.store import positions
from solver.ranking.log import CLOCK_FROM
from solver.ranking.model import RankingModel
from solver.ranking.ranker import Ranker
from solver.ranking.settings import SETTINGS
from solver.ranking.trends import Trends
from solver.types import COLS, Array

_QUICK_EVENTS = 500
_SPARE_ITEMS = 64
_FEW_IDS = 2000


class LiveIndex:
    """Its columns are the model's items, then those that came since, then spare ones, which are `hidden`."""

    def __init__(
        self, model: RankingModel, ranker: Ranker, fitted: Ids, encoder: FeatureEncoder | None, data: Dataset
    ) -> None:
        self.model, self.ranker, self.fitted, self._encoder, self.data = model, ranker, fitted, encoder, data
        self._new_names: list[str] = []
        self._new_cols: dict[str, int] = {}
        self.sessions = SessionCache()
        self.rating_cols = self._register(data.ratings.base.ids[COLS])
        """The column of each item of the base ratings."""
        self.event_cols = self._register(data.events.names(COLS))
        self.type_weights = np.array(
            [data.metadata.settings.weight(name) for name in data.events.names(TYPES)]
        )

        table, events, reading = data.ratings.base.table, data.events.coded(), model.reading
        rating_times = np.full(len(table), np.nan) if table.times is None else table.times
        cols = np.concatenate([self.rating_cols[table.cols], self.event_cols[events.cols]])
        wanted = np.concatenate([reading.rating_weights(table.values), self.event_weights(events)]) > 0
        times = reading.times(np.concatenate([rating_times, events.times]))
        in_window = wanted & (times >= (CLOCK_FROM if model.half_lives.all() else np.inf))
        if (older := np.count_nonzero(in_window) - SETTINGS.trend_window) > 0:
            in_window &= times >= np.partition(times[in_window], older)[older]

        size = self._registered
        self.trends = Trends(model.half_lives, np.bincount(cols[wanted & ~in_window], minlength=size))
        self.trends.add(cols[in_window], times[in_window])
        self.interactions = np.bincount(cols, minlength=size)
        self.table_rows = np.full(size, -1)
        """Each item's row in the feature table, or -1."""
        self._described, self.hidden = np.zeros(size, bool), self.interactions == 0
        self.ranker = ranker.widened(size)
        self._add_ratings(RatingsView(data.ratings.base, 0), data.ratings)
        if (features := data.features[COLS]) is not None:
            self._describe(data, np.arange(len(features)))

    def __len__(self) -> int:
        return len(self.hidden)

    def find(self, names: Sequence[str]) -> Array:
        """Each item's column, or -1."""
        fitted, new = self.fitted.index.get, self._new_cols.get
        cols = np.array(
            [col if (col := fitted(name)) is not None else new(name, -1) for name in names], np.int32
        )
        cols[cols >= len(self.hidden)] = -1
        return cols

    def name(self, col: int) -> str:
        """Empty for a spare column."""
        names = self.fitted.names
        if col < len(names):
            return names[col]
        return self._new_names[col - len(names)] if col < self._registered else ""

    def event_weights(self, events: Coded) -> Array:
        return self.model.reading.event_weights(self.type_weights[events.type_codes], events.values)

    def following(self, data: Dataset) -> "LiveIndex | None":
        """This index, updated for later data, or a wider copy of it. None if it must be built again."""
        old, table, old_table = self.data, data.features[COLS], self.data.features[COLS]
        only_appended = data.events.continues(old.events) and data.ratings.base is old.ratings.base
        same_rules = data.metadata.settings.event_weights == old.metadata.settings.event_weights
        changed: Array | None = np.zeros(0, np.intp)
        if table is not old_table:
            used = self._encoder.used if self._encoder else []
            changed = (
                table.changed_since(old_table, used) if table is not None and old_table is not None else None
            )
        if not only_appended or changed is None or not same_rules:
            return None
        # A copy shares the arrays, until it needs wider ones.
        later = copy(self)
        later.data = data
        if len(data.events) > len(old.events):
            later._add_events(len(old.events))
        if data.ratings is not old.ratings:
            later._add_ratings(old.ratings, data.ratings)
        if len(changed):
            later._describe(data, changed)
        return later

    @property
    def _registered(self) -> int:
        return len(self.fitted) + len(self._new_names)

    def _register(self, names: pl.Series | Sequence[str]) -> Array:
        """Each item's column, which is new if the item is."""
        if isinstance(names, pl.Series) and len(names) > _FEW_IDS:
            cols = positions(names, self.fitted.series).copy()
        else:
            cols = self.fitted.find(names)
        for at in np.flatnonzero(cols < 0).tolist():
            cols[at] = self._new_cols.setdefault(name := names[at], self._registered)
            if cols[at] == self._registered:
                self._new_names.append(name)
        return cols

    def _make_room(self) -> None:
        if self._registered > len(self):
            extra = (0, self._registered + _SPARE_ITEMS + len(self) // 100 - len(self))
            self.interactions, self._described = (
                np.pad(self.interactions, extra),
                np.pad(self._described, extra),
            )
            self.table_rows = np.pad(self.table_rows, extra, constant_values=-1)
            self.hidden = np.pad(self.hidden, extra, constant_values=True)
            self.ranker, self.trends = self.ranker.widened(len(self)), self.trends.widened(len(self))

    def _add_events(self, start: int) -> None:
        log, weight = self.data.events, self.data.metadata.settings.weight
        if items := log.names_from(COLS, len(self.event_cols)):
            self.event_cols = np.concatenate([self.event_cols, self._register(items)])
        if types := log.names_from(TYPES, len(self.type_weights)):
            self.type_weights = np.append(self.type_weights, [*map(weight, types)])
        events = log.coded(slice(start, None))
        self._count(self.event_cols[events.cols], events.times, self.event_weights(events))

    def _add_ratings(self, old: RatingsView, new: RatingsView) -> None:
        """A rating that replaces another is no news. A deleted one leaves the trends at the next rebuild."""
        changes = [change for change in new.changes_since(old) if not change.replaces]
        if removed := [change.item for change in changes if change.sign < 0]:
            cols = self._register(removed)
            np.subtract.at(self.interactions, cols, 1)
            self._show(cols)
        if added := [change for change in changes if change.sign > 0]:
            items, values, times, *_ = zip(*added, strict=True)
            self._count(
                self._register(items), np.array(times), self.model.reading.rating_weights(np.array(values))
            )

    def _count(self, cols: Array, times: Array, weights: Array) -> None:
        self._make_room()
        self.trends.add(cols[weights > 0], self.model.reading.times(times[weights > 0]))
        np.add.at(self.interactions, cols, 1)
        self.hidden[cols] = False

    def _describe(self, data: Dataset, rows: Array) -> None:
        """Take in these rows of the feature table. An item that the fit knew keeps the tokens it had then."""
        table, facts, tokeniser = data.features[COLS], self.model.tables.facts, self.model.tokenisers[COLS]
        assert table is not None
        names = [table.ids[row] for row in rows.tolist()]
        cols = self._register(names)
        self._make_room()
        self.table_rows[cols] = rows
        known = (cols < len(facts)) & (facts[np.minimum(cols, len(facts) - 1), 0] > 0)
        self._described[cols] = known
        fresh = np.flatnonzero(~known | (self.ranker.arrays.token_rows[cols] < 0))
        features = (
            self._encoder.describe(table, [names[at] for at in fresh])
            if self._encoder and len(fresh)
            else None
        )
        if features is not None:
            self._described[cols[fresh]] |= features.known()
            if tokeniser:
                tokens = tokeniser(features)
                self._described[cols[fresh]] |= np.diff(tokens.indptr) > 0
                self.ranker = self.ranker.with_tokens(cols[fresh], tokens)
        self._show(cols)

    def _show(self, cols: Array) -> None:
        self.hidden[cols] = (self.interactions[cols] <= 0) & ~self._described[cols]


class LiveIndexes:
    """Keeps one model's index up to date with the newest data that anyone has asked about."""

    def __init__(self, model: RankingModel, fitted: Ids, encoder: FeatureEncoder | None) -> None:
        self._parts = model, Ranker.of(model.tables, model.item_tokens, model.half_lives), fitted, encoder
        self._index: LiveIndex | None = None
        self._lock = threading.Lock()

    def is_quick(self, data: Dataset) -> bool:
        """Whether `at` suits the event loop."""
        if self._index is None or self._lock.locked():
            return False
        old = self._index.data
        same = old.ratings.base is data.ratings.base and old.features[COLS] is data.features[COLS]
        few = data.events.continues(old.events) and len(data.events) - len(old.events) <= _QUICK_EVENTS
        return same and few and old.metadata.settings == data.metadata.settings

    def at(self, data: Dataset) -> LiveIndex:
        """The index of `data`, or of later data."""
        with self._lock:
            index = self._index
            if index is None or (
                index.data is not data and index.data.metadata.revision <= data.metadata.revision
            ):
                self._index = None  # An update that fails halfway must not be applied again.
                index = self._index = (index.following(data) if index else None) or LiveIndex(
                    *self._parts, data
                )
            return index
