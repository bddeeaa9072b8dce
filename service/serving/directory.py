"""Pages of a dataset's users, items, ratings and events, for people to browse."""

from typing import Any, Literal

import numpy as np
import polars as pl

from service.features import FeatureTable, matching_rows
from service.serving.dataset import Dataset
from service.serving.events import EventsView, time_order
from service.store import EventDeletion
from solver.types import Array


def search(
    data: Dataset, side: int, text: str, order: Literal["ratings", "id"], window: slice
) -> tuple[int, list[dict[str, Any]]]:
    """How many ids match `text`, and those in `window`. An id that is exactly the text comes first."""
    found = data.all_ids(side)
    if text:
        in_id = pl.col("id").str.to_lowercase().str.contains(text.lower(), literal=True)
        found = found.filter(in_id | pl.col("id").is_in(_ids_with_text(data.features[side], text).implode()))
    by_count = [-pl.col("ratings"), -pl.col("events")] if order == "ratings" else []
    return len(found), found.sort(pl.col("id") != text, *by_count, "id")[window].to_dicts()


def _ids_with_text(table: FeatureTable | None, text: str) -> pl.Series:
    if table is None:
        return pl.Series(dtype=pl.String)
    found = np.zeros(len(table), bool)
    for name in table.labels:
        found |= matching_rows(table, {name: {"contains": text}})
    return pl.Series(table.ids, dtype=pl.String).filter(found)


def ratings_of(data: Dataset, user: str, order: Literal["id", "value", "time"]) -> pl.DataFrame:
    """The columns user, item, value and timestamp."""
    frame = data.ratings.of_user(user).as_table(user).to_frame()
    if order == "id":
        return frame
    column = "value" if order == "value" else "timestamp"
    return frame.sort(column, descending=True, nulls_last=True, maintain_order=True)


def newest_events(events: EventsView, wanted: EventDeletion, window: slice) -> tuple[int, pl.DataFrame]:
    """How many events meet the conditions of `wanted`, and those in `window`, newest first."""
    times = events.table.times
    if wanted == EventDeletion():
        total, found = len(events), _latest(times, window.stop)
    elif wanted.user is not None and wanted == EventDeletion(wanted.user):
        total, found = events.count(wanted.user), events.newest(wanted.user, window.stop)
    else:
        found = events.matching(wanted)
        total, found = len(found), found[_latest(times[found], window.stop)]
    return total, events.table.to_frame(found[::-1][window])


def _latest(times: Array, count: int) -> Array:
    """The positions of at least the last `count` in time order. Only those are sorted."""
    if count >= len(times):
        return time_order(times)
    keys = np.where(np.isnan(times), -np.inf, times)
    found = np.flatnonzero(keys >= np.partition(keys, -count)[-count])
    return found[time_order(times[found])]
