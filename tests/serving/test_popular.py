"""Popularity that follows writes one at a time, beside a plain count of the stored rows."""

import asyncio

import numpy as np
import polars as pl
import pytest

from service.features import FeatureTable
from service.limits import Limits
from service.serving.cache import DatasetCache
from service.serving.lists import answers, popular, windows
from service.serving.lists.listing import Paging
from service.serving.lists.rules import Rules
from service.store import Deletion, EventDeletion

START = 1.6e9
QUERIES = [("100s", None), ("20m", None), ("all", None), ("5m", "cart")]


def expected(store, window, event):
    ratings, events = store.ratings.table("d").to_frame(), store.events.table("d").to_frame()
    end = max(ratings["timestamp"].max(), events["timestamp"].max())
    liked = events.filter(pl.col("event") == event if event else pl.col("event") != "dislike")
    rows = pl.concat([liked, ratings.filter(pl.col("value") > 1, event is None)], how="diagonal")
    if window != "all":
        rows = rows.filter(pl.col("timestamp") > end - popular.window_seconds(window))
    return dict(rows.group_by("item").len().rows())


@pytest.mark.parametrize("seed", range(2))
def test_counts_follow_every_kind_of_write(store, monkeypatch, seed):
    monkeypatch.setattr(popular, "_FEW_RATINGS", 0)
    monkeypatch.setattr(windows, "_UNSORTED", 5)
    rng = np.random.default_rng(seed)

    def write(kind, count, now):
        rows = [[f"u{rng.integers(9)}", f"i{rng.integers(20 + now // 50)}"] for _ in range(count)]
        for row in rows:
            time = None if rng.random() < 0.1 else START + now - int(rng.exponential(80))
            event = str(rng.choice(["view", "cart", "dislike"]))
            row.extend([None, time, event] if kind == "events" else [float(rng.integers(1, 6)), time])
        store.log.append("d", kind, rows)

    async def listed(cache, *query):
        found = answers.popular(*await cache.popularity("d"), *query, Rules(), Paging(500))
        return found.fields["items"]

    async def scenario():
        following = DatasetCache(store, 2**30)
        for kind in ("ratings", "events"):
            write(kind, 200, 0)
        for step in range(60):
            write(["ratings", "events"][step % 2], int(rng.integers(1, 9)), 30 * step)
            if step % 7 == 0:
                store.ratings.delete("d", Deletion(f"u{step % 9}", f"i{step % 20}"), 1)
                table = FeatureTable([f"new{step}"], {"size": np.ones(1)})
                store.features.merge("d", "items", table, Limits(), lambda _: {})
            if step == 31:
                store.events.delete("d", EventDeletion(item="i1"), 1)
            for query in QUERIES:
                found = await listed(following, *query)
                assert {e["item"]: e["count"] for e in found if e["count"]} == expected(store, *query)
                assert step % 10 or found == await listed(DatasetCache(store, 2**30), *query)

    asyncio.run(scenario())
