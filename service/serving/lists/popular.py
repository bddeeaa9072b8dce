"""The items that were taken most in a window of time. It follows every write, and needs no model."""

import re
import threading
from collections import OrderedDict
from typing import NamedTuple

import numpy as np
import polars as pl

from service.serving.dataset import Dataset
from service.serving.events import TYPES
from service.serving.lists.choices import Choices, Ranking
from service.serving.lists.windows import Window
from service.serving.vocabulary import Vocabulary
from service.store import EventTable, Table, id_keys
from solver.evaluation.scale import read_scale
from solver.linalg.communicator import SingleShard
from solver.ranking.log import CLOCK_FROM
from solver.ranking.reading import dislike_threshold, horizon_of, latest_plausible
from solver.types import COLS, Array

DEFAULT_WINDOW = "7d"

_SECONDS = {"s": 1, "m": 60, "h": 3600, "d": 86_400, "w": 604_800}
_MOST_WINDOWS = 16
_FEW_RATINGS = 10_000
"""With fewer, each write of ratings reads them all again, since it may change what counts as a dislike."""
_TIE_BREAK = 1e-3


def window_seconds(window: str) -> float:
    if window == "all":
        return np.inf
    found = re.fullmatch(r"([0-9]{1,9}(?:\.[0-9]{1,9})?)([smhdw])", window)
    if found is None or float(found[1]) * _SECONDS[found[2]] < 1:
        raise ValueError("give at least a second as a number and s, m, h, d or w, such as 24h; or all")
    return float(found[1]) * _SECONDS[found[2]]


class Popular(NamedTuple):
    choices: Choices
    ranking: Ranking
    counts: Array
    odds: Array
    """The counts, and a little that breaks ties: by the count over all time, then by a hash of the id."""
    span: tuple[float, float] | None
    """The window's start and end. None if all time was counted."""


class _Interactions(NamedTuple):
    times: Array
    cols: Array
    changes: Array
    liked: Array
    type_codes: Array
    """-1 for a rating."""


class Popularity:
    """One dataset's counts, for the windows and types that were asked for lately."""

    def __init__(self) -> None:
        self._tallies: _Tallies | None = None
        self._lock = threading.Lock()

    def at(self, data: Dataset, seconds: float, event: str | None) -> Popular:
        """As of `data`, or of later data. Without a type of `event`, all but dislikes count."""
        with self._lock:
            tallies, self._tallies = self._tallies, None  # An update that fails halfway is not kept.
            if tallies is None or not tallies.follow(data):
                tallies = _Tallies(data)
            self._tallies = tallies
            return tallies.popular(seconds, event)


class _Tallies:
    def __init__(self, data: Dataset) -> None:
        self._data, ratings, events = data, data.ratings.table, data.events.table
        self._items = Vocabulary(pl.concat([ratings.items.alias(""), events.items.alias("")]).unique().sort())
        self._event_cols, self._hashes = np.zeros(0, np.int32), np.zeros(0)
        self._table_rows, self._interactions = np.zeros(0, np.int64), np.zeros(0)
        self._windows: OrderedDict[tuple[float, str | None], Window] = OrderedDict()
        scale = read_scale(ratings.values, SingleShard()) if len(ratings) else None
        self._dislike_below = dislike_threshold(scale if scale and scale.deviation else None)
        self._horizon, self._end = horizon_of([ratings.times, events.times], SingleShard()), -np.inf
        self._describe(0)
        self._count(self._everything())

    def follow(self, data: Dataset) -> bool:
        """Take in what was written since. False if that takes a fresh start."""
        old, table, old_table = self._data, data.features[COLS], self._data.features[COLS]
        if data.metadata.epoch == old.metadata.epoch and data.metadata.revision < old.metadata.revision:
            return True
        if data is old:
            return True
        events = data.events.appended_since(old.events)
        rated = data.ratings is not old.ratings
        if (
            events is None
            or data.metadata.settings.event_weights != old.metadata.settings.event_weights
            or (rated and (data.ratings.base is not old.ratings.base or old.ratings.pairs < _FEW_RATINGS))
            or (old_table is not None and (table is None or table.changed_since(old_table, ()) is None))
        ):
            return False
        self._data, parts = data, [self._of_events(events)]
        if rated and (changes := data.ratings.changes_since(old.ratings)):
            items, values, times, signs, _ = map(list, zip(*changes, strict=True))
            if any(sign < 0 and time >= self._end for sign, time in zip(signs, times, strict=True)):
                return False  # The window may have to move back.
            cols = self._items.add_all(pl.Series(items))
            parts.append(self._of_ratings(cols, np.array(values), np.array(times), np.array(signs)))
        self._describe(len(old_table or ()))
        self._count(parts)
        return True

    def popular(self, seconds: float, event: str | None) -> Popular:
        seconds = seconds if self._end > -np.inf else np.inf
        ever, window = self._window(np.inf, event).counts, self._window(seconds, event)
        odds = window.counts + (ever + self._hashes) * (_TIE_BREAK / (ever.max(initial=0) + 1))
        items, size = self._items, len(odds)
        hidden = (self._interactions <= 0) & (self._table_rows < 0)
        choices = Choices(
            lambda names: np.array([col if (col := items.find(name)) < size else -1 for name in names], int),
            items.name_of,
            hidden,
            self._data.features[COLS],
            self._table_rows,
            self._interactions,
            None,
        )
        span = (window.start, self._end) if seconds < np.inf else None
        return Popular(choices, Ranking.of(odds, hidden, np.zeros(0, int)), window.counts, odds, span)

    def _window(self, seconds: float, event: str | None) -> Window:
        key = seconds, event
        if key not in self._windows:
            window = Window(seconds)
            for part in self._everything():
                self._update(window, event, part)
            self._windows[key] = window
            if len(self._windows) > _MOST_WINDOWS:
                self._windows.popitem(last=False)
        self._windows.move_to_end(key)
        return self._windows[key]

    def _count(self, parts: list[_Interactions]) -> None:
        """Arrays are replaced and never changed, since earlier requests may still be reading them."""
        self._make_room()
        latest = latest_plausible(self._horizon)
        for times, cols, changes, *_ in parts:
            plausible = (times >= CLOCK_FROM) & (times <= latest)
            self._end = max(self._end, float(times.max(initial=-np.inf, where=plausible)))
            self._interactions = self._interactions + np.bincount(cols, changes, len(self._items))
        for (_, event), window in self._windows.items():
            for part in parts:
                self._update(window, event, part)

    def _update(self, window: Window, event: str | None, part: _Interactions) -> None:
        code = -1 if event is None else self._data.events.find(TYPES, event)
        wanted = part.liked if event is None else (part.type_codes == code) & (code >= 0)
        window.update(part.times, part.cols, part.changes * wanted, self._end, len(self._items))

    def _everything(self) -> list[_Interactions]:
        ratings: Table = self._data.ratings.table
        times = np.full(len(ratings), np.nan) if ratings.times is None else ratings.times
        cols = self._items.add_all(ratings.items)[ratings.cols]
        rated = self._of_ratings(cols, ratings.values, times, np.ones(len(cols), np.int8))
        return [rated, self._of_events(self._data.events.table)]

    def _of_ratings(self, cols: Array, values: Array, times: Array, changes: Array) -> _Interactions:
        return _Interactions(times, cols, changes, values >= self._dislike_below, np.full(len(cols), -1))

    def _of_events(self, events: EventTable) -> _Interactions:
        if len(events.items) > len(self._event_cols):
            new = self._items.add_all(events.items[len(self._event_cols) :])
            self._event_cols = np.r_[self._event_cols, new]
        liked_types = np.array([self._data.metadata.settings.weight(name) > 0 for name in events.types], bool)
        liked, ones = liked_types[events.type_codes] & ~(events.values < 0), np.ones(len(events), np.int8)
        return _Interactions(events.times, self._event_cols[events.cols], ones, liked, events.type_codes)

    def _describe(self, first_row: int) -> None:
        """Take in the feature table's rows from this one on."""
        table = self._data.features[COLS]
        if table is not None and len(table) > first_row:
            cols = self._items.add_all(pl.Series(table.ids[first_row:], dtype=pl.String))
            self._make_room()
            self._table_rows = self._table_rows.copy()
            self._table_rows[cols] = np.arange(first_row, len(table))

    def _make_room(self) -> None:
        if extra := len(self._items) - len(self._hashes):
            names = self._items.first(len(self._items)).tail(extra)
            self._hashes = np.r_[self._hashes, (id_keys(names) + 1.0) / 2.0**65]
            self._table_rows = np.pad(self._table_rows, (0, extra), constant_values=-1)
            self._interactions = np.pad(self._interactions, (0, extra))
