"""The store's events and a replica's view of them, against a plain list."""

from collections import Counter

import numpy as np
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from service.serving import events as module
from service.serving.dataset import Dataset
from service.serving.events import TYPES, EventsView
from service.store import Deletion, EventDeletion, EventTable, Rows, Shard
from solver.types import COLS, ROWS
from tests.support.events import events, many_events
from tests.support.ratings import frame

USERS, ITEMS, KINDS = (
    st.sampled_from(names) for names in (["a", "b", "é"], ["x", "y", "007"], ["view", "buy"])
)
TIMES = st.sampled_from([None, 1.0, 2.0, 1.7e9, 1.7e9 + 0.5, 1.8e9])
EVENT = st.tuples(USERS, ITEMS, KINDS, TIMES, st.sampled_from([None, 0.1, -3.0]))
APPENDS = st.builds(
    lambda rows, times: rows * times, st.lists(EVENT, min_size=1), st.sampled_from([1, 1, 30])
)
DELETIONS = (
    st.builds(EventDeletion, USERS, st.none() | ITEMS, st.none() | KINDS)
    | st.builds(EventDeletion, item=ITEMS)
    | st.just(EventDeletion(before=1.75e9))
    | st.builds(Deletion, USERS, st.none() | ITEMS)
)


@pytest.fixture(autouse=True)
def _tiny_runs(monkeypatch):
    monkeypatch.setattr(module, "_UNINDEXED", 3)
    monkeypatch.setattr(module, "_GROWTH", 1)
    monkeypatch.setattr(module, "_WORTH_CACHING", 1)


def survives(row, deletion):
    if isinstance(deletion, Deletion):
        return deletion.item is not None or row[0] != deletion.user
    if deletion.before:
        return not 1e8 < (row[3] or 0) < deletion.before
    wanted = (deletion.user, deletion.item, deletion.event)
    return not all(name in (None, cell) for name, cell in zip(wanted, row, strict=False))


def assert_shows(view, expected):
    table = view.table
    assert table.to_frame().rows() == expected
    for side in (ROWS, COLS, TYPES):
        assert dict(view.counts(side).rows()) == Counter(row[side] for row in expected)
    for user in ("a", "b", "é", "nobody"):
        own = sorted((row for row in expected if row[0] == user), key=lambda row: row[3] or -1)
        assert table.to_frame(view.newest(user)).rows() == own
        assert table.to_frame(view.newest(user, 2)).rows() == own[-2:]
        assert view.count(user) == len(own)
        assert set(view.item_names(view.seen(user))) == {row[1] for row in own}
        cols, codes, counts = view.touched(user)
        pairs = zip(table.items.gather(cols), table.types.gather(codes), strict=True)
        assert dict(zip(pairs, counts.tolist(), strict=True)) == Counter(row[1:3] for row in own)


@settings(max_examples=80, deadline=None, derandomize=True, suppress_health_check=list(HealthCheck))
@given(st.lists(APPENDS | APPENDS | DELETIONS | st.sampled_from(["rate", "compact", "follow"]), max_size=16))
def test_every_view_holds_its_own_revision_through_writes_deletions_and_compactions(store, steps):
    store.redis.flushall()
    store.datasets.configure("d", {})
    expected, data, views = [], None, []
    for step in ["follow", *steps, "follow"]:
        if step == "follow":
            data = Dataset.read(store, "d", data)
            views.append((data.events, expected))
            assert_shows(*views[-1])
            assert data.ratings.table.to_frame().equals(store.ratings.table("d").to_frame())
        elif step == "compact":
            assert store.compaction.run(store.datasets.require("d"))
        elif step == "rate":
            store.ratings.append("d", frame(("a", f"i{len(expected)}", 1)))
        elif isinstance(step, list):
            store.events.append("d", events(*step))
            expected = expected + step
        else:
            (store.ratings if isinstance(step, Deletion) else store.events).delete("d", step, 1)
            expected = [row for row in expected if survives(row, step)]
    assert store.events.table("d").to_frame().rows() == expected
    for view, rows in views:
        assert_shows(view, rows)


def test_a_long_stream_keeps_its_codes_and_gives_only_what_is_new():
    log = many_events(400, users=3, items=30)
    first = view = EventsView.of([EventTable.from_frame(log[:100])])
    for at in range(100, 400, 2):
        earlier, view = view, view.after([Rows("events", log[at : at + 2].rows())])
        assert (
            view.appended_since(earlier)
            .to_frame()
            .equals(log[at : at + 2].select(view.table.to_frame().columns))
        )
        assert view.touched("u0").counts.sum() == (log["user"][: at + 2] == "u0").sum()
    assert (view.table.cols[:100] == first.table.cols).all()
    own = log.filter(user="u1").sort("timestamp", maintain_order=True)
    assert view.table.times[view.newest("u1", 20)].tolist() == own["timestamp"][-20:].to_list()
    assert view.after([EventDeletion("nobody")]) is view
    assert view.after([EventDeletion("u1")]).appended_since(view) is None


def test_two_views_made_from_one_do_not_share_their_events():
    view = EventsView.of([Rows("events", events(("a", "x")).rows())])
    left, right = (view.after([Rows("events", events((user, "y")).rows())]) for user in ("b", "é"))
    assert [v.table.to_frame()["user"].to_list() for v in (view, left, right)] == [
        ["a"],
        ["a", "b"],
        ["a", "é"],
    ]
    assert view.find(ROWS, "b") == -1


def test_a_reader_that_compaction_has_passed_reads_only_the_events_that_it_lacks(store):
    store.events.append("d", many_events(1000))
    before = Dataset.read(store, "d", None)
    store.events.append("d", events(("new", "x")))
    assert store.compaction.run(store.datasets.require("d"))
    after = Dataset.read(store, "d", before)
    assert after.events.appended_since(before.events).to_frame()["user"].to_list() == ["new"]
    assert after.ratings is before.ratings


def test_shards_split_the_users_and_keep_the_order_of_arrival(store):
    store.events.append("d", many_events(3000))
    store.compaction.run(store.datasets.require("d"))
    store.events.append("d", many_events(30, seed=1))
    store.events.delete("d", EventDeletion(item="i1"), 1)
    whole = store.events.table("d").to_frame()
    for number in range(3):
        shard = Shard(number, 3)
        part = store.events.at(store.datasets.require("d"), shard)
        assert part.to_frame().equals(whole.filter(shard.holds(whole["user"])))
        assert len(np.unique(part.cols)) == len(part.items)
