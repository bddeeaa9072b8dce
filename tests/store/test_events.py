"""Events in the store: their size, segments, expiry, erasure and backups."""

import base64
import json
import time
import zipfile

import pytest

from service.settings import DAY
from service.store import Deletion, EventDeletion
from service.store.backup import write_backup
from service.store.events import segments_of
from service.store.restore import restore_backup
from tests.support.events import events, many_events
from tests.support.ratings import fitted, frame, keys_in, stored

ERASED = "forget-me"


def compact(store):
    assert store.compaction.run(store.datasets.require("d"))
    return segments_of(store.datasets.require("d"))


def held_bytes(store):
    """Every value of every list, hash and set."""
    read = {
        b"list": lambda key: store.redis.lrange(key, 0, -1),
        b"hash": store.redis.hvals,
        b"set": store.redis.smembers,
    }
    return b"".join(
        v for key in keys_in(store, "*") for v in read.get(store.redis.type(key), lambda _: [])(key)
    )


def memory(store):
    return sum(store.redis.memory_usage(key, samples=0) for key in keys_in(store, "*"))


def test_an_event_takes_under_30_bytes_even_with_wide_times_and_values(store):
    log = many_events(200_000)
    log = log.with_columns(log["timestamp"] + 0.001, log["value"] + 0.1)
    store.events.append("d", log)
    assert memory(store) < 30 * len(log)
    compact(store)
    assert memory(store) < 30 * len(log)
    assert store.events.table("d").to_frame().select(log.columns).equals(log)


def test_a_stream_leaves_old_segments_alone_and_makes_few_new_ones(store):
    store.events.append("d", many_events(20_000))
    (first,) = compact(store)
    for seed in range(40):
        store.events.append("d", many_events(20, seed=seed))
        segments = compact(store)
        assert segments[0] == first
        assert len(segments) <= 4
    store.events.delete("d", EventDeletion("nobody"), 0)
    assert compact(store) == segments
    assert len(keys_in(store, "rankfill:blob:*")) == len(segments)


@pytest.fixture(params=[EventDeletion(ERASED), Deletion(ERASED, None)], ids=["events", "user"])
def erased(store, request):
    """The user had events in a segment, in a logged blob and in inline entries. Gives the events left."""
    own = events(*[(ERASED, "secret-item", "secret-type")] * 70)
    store.events.append("d", many_events(3000).vstack(own))
    compact(store)
    for part in (many_events(3000, seed=1).vstack(own), own, own[:1]):
        store.events.append("d", part)
    store.ratings.append("d", frame(("u1", "i1", 4)))
    (store.ratings if isinstance(request.param, Deletion) else store.events).delete("d", request.param, 0)
    left = store.events.table("d").to_frame()
    assert len(left) == 6000
    return left


def test_erasing_leaves_no_byte_of_a_users_events(store, erased):
    assert ERASED.encode() in held_bytes(store)
    assert store.compaction.is_due(store.datasets.require("d")), "a worker must not wait"
    store.compaction.erase_now("d")
    assert not any(word in held_bytes(store) for word in (ERASED.encode(), b"secret"))
    assert store.events.table("d").to_frame().equals(erased)


def test_a_backup_holds_no_erased_event_even_before_compaction(store, erased, tmp_path):
    write_backup(store, tmp_path / "b.zip")
    with zipfile.ZipFile(tmp_path / "b.zip") as archive:
        parts = [archive.read(name) for name in archive.namelist()]
        parts += map(base64.b64decode, json.loads(archive.read("datasets/64.json"))["log"])
    assert not any(word in part for part in parts for word in (ERASED.encode(), b"secret"))
    revision = store.datasets.require("d").revision
    store.redis.flushall()
    restore_backup(store, tmp_path / "b.zip")
    assert store.events.table("d").to_frame().equals(erased)
    assert stored(store, "d") == [("u1", "i1", 4, None)]
    assert store.events.append("d", events(("new", "x"))).revision == revision + 1
    assert sum(segment.events for segment in compact(store)) == 6001


def test_a_backup_restores_segments_the_log_and_the_settings(store, tmp_path):
    store.datasets.configure("d", {"event_weights": {"view": 0.5}, "exclude_seen": False})
    store.events.append("d", many_events(3000))
    compact(store)
    for size in (3000, 100, 1):
        store.events.append("d", many_events(size, seed=size))
    before = store.events.table("d").to_frame(), store.datasets.require("d").settings
    write_backup(store, tmp_path / "b.zip")
    store.redis.flushall()
    restore_backup(store, tmp_path / "b.zip")
    assert store.events.table("d").to_frame().equals(before[0])
    assert store.datasets.require("d").settings == before[1]


def test_expiry_frees_the_memory_and_keeps_events_with_no_clock(store):
    kept = [("a", "recent", "view", time.time() - DAY, None), ("a", "placed", "view", 7, None)]
    kept.append(("a", "untimed", "view", None, None))
    store.events.append("d", many_events(100_000).vstack(events(*kept)))
    compact(store)
    store.events.expire(store.datasets.require("d"))
    full = memory(store)
    assert len(store.events.table("d")) == 100_003

    store.datasets.configure("d", {"keep_events_days": 30})
    for _ in range(2):
        store.events.expire(store.datasets.require("d"))
        assert store.events.table("d").to_frame().rows() == kept
        compact(store)
    assert store.datasets.require("d").revision == 2, "with nothing to remove, nothing is written"
    assert memory(store) < full / 50


def test_events_count_towards_an_automatic_refit(open_store):
    store = open_store(auto_fit_quiet_seconds=0)
    store.events.append("d", many_events(600, users=40, items=30))
    fitted(store, "d")
    for count, queued in ((2, 0), (20, 1)):
        store.events.append("d", many_events(count))
        store.maintenance.queue_refits(store.datasets.all_metadata())
        assert len(store.jobs.open()) == queued
