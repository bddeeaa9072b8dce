"""Idempotency, features and settings."""

import asyncio
from concurrent.futures import ThreadPoolExecutor

import pytest

from rankfill.errors import ServiceError
from service.features import read_features
from service.ingest import ReadOptions
from service.limits import Limits
from service.store import DatasetSettings, Deletion, Idempotency
from service.store.transaction import Transaction
from tests.support.ratings import frame, keys_in, low_rank, put_features, stored

ONCE = Idempotency("key", "request")


def test_a_retried_write_does_not_undo_a_later_one(store):
    first = store.ratings.append("d", frame(("u", "i", 1)), {"accepted": 1}, ONCE)
    store.ratings.append("d", frame(("u", "i", 2)))
    again = store.ratings.append("d", frame(("u", "i", 1)), {"accepted": 99}, ONCE)
    assert (again.revision, again.reply, again.replayed) == (first.revision, {"accepted": 1}, True)
    assert stored(store, "d") == [("u", "i", 2, None)]


def test_simultaneous_retries_write_once_and_leave_nothing_staged(store):
    ratings = low_rank(100, 100)
    with ThreadPoolExecutor(6) as pool:
        receipts = list(pool.map(lambda _: store.ratings.append("d", ratings, None, ONCE), range(6)))
    assert sorted(receipt.replayed for receipt in receipts) == [False] + [True] * 5
    assert store.datasets.require("d").revision == 1
    assert len(keys_in(store, "rankfill:blob:*") | keys_in(store, "rankfill:staged:*")) == 1


def test_a_key_cannot_be_reused_for_another_request(store):
    store.ratings.append("d", frame(("u", "i", 1)), None, ONCE)
    with pytest.raises(ServiceError, match="different request"):
        store.ratings.append("d", frame(("u", "i", 2)), None, Idempotency("key", "other"))
    assert stored(store, "d") == [("u", "i", 1, None)]


def test_retried_deletions_spare_what_came_after(store):
    store.ratings.append("d", frame(("u", "i", 1)))
    store.ratings.delete("d", Deletion("u", None), 1, ONCE)
    store.ratings.append("d", frame(("u", "i", 2)))
    assert store.ratings.delete("d", Deletion("u", None), 7, ONCE).reply == {"deleted": 1}
    assert stored(store, "d") == [("u", "i", 2, None)]
    store.delete_dataset("d", ONCE)
    store.ratings.append("d", frame(("u", "i", 3)))
    store.delete_dataset("d", ONCE)
    assert stored(store, "d") == [("u", "i", 3, None)]


def test_keys_are_forgotten_when_their_time_is_up(store, open_store):
    store.ratings.append("d", frame(("u", "i", 1)), None, ONCE)
    store.maintenance.prune()
    assert store.replay("d", ONCE)
    open_store(keep_idempotency_seconds=1e-6).maintenance.prune()
    assert not keys_in(store, "*repl*")


def test_a_write_whose_staged_data_expired_stores_nothing(store):
    with Transaction(store.redis) as transaction:
        transaction.put(b"data", "d")
        (staged,) = keys_in(store, "rankfill:staged:*")
        assert store.redis.ttl(staged) > 0
        store.redis.delete(staged)
        with pytest.raises(ServiceError, match="none of it is stored"):
            transaction.commit()
    assert not keys_in(store, "*")


def test_deleting_a_user_or_item_takes_its_features_but_deleting_a_rating_does_not(store):
    store.ratings.append("d", frame(("a", "x", 1), ("b", "x", 2)))
    put_features(store, "d", "users", "id,age\na,30\nb,40\n")
    store.ratings.delete("d", Deletion("a", None), 1)
    store.ratings.delete("d", Deletion("b", "x"), 1)
    assert store.features.read("d", "users")[1].ids == ["b"]
    put_features(store, "d", "items", "id,size\nx,1\n")
    store.ratings.delete("d", Deletion(None, "x"), 0)
    assert store.features.read("d", "items")[1] is None
    assert len(keys_in(store, "rankfill:blob:*")) == 1


def test_feature_merges_from_several_replicas_all_count(open_store):
    replicas = [open_store() for _ in range(3)]

    def add(number):
        row, _ = read_features(f"id,size\ni{number},{number}\n".encode(), ReadOptions(), Limits())
        replicas[number % 3].features.update(
            "d", "items", lambda old: (row if old is None else old.merge(row, Limits()), {}), 1
        )

    with ThreadPoolExecutor(6) as pool:
        list(pool.map(add, range(18)))
    metadata, table = replicas[0].features.read("d", "items")
    assert (metadata.revision, set(table.ids)) == (18, {f"i{number}" for number in range(18)})
    assert len(keys_in(replicas[0], "rankfill:blob:*")) == 1


def test_removing_features_creates_no_dataset(store):
    with pytest.raises(ServiceError, match="no dataset"):
        store.features.update("d", "items", lambda _: (None, {}), 0)
    assert store.datasets.names() == []


def test_settings_change_one_at_a_time_and_reach_the_event_loop(store):
    store.datasets.configure("d", {"value_range": (1, 5)})
    store.datasets.configure("d", {"auto_fit": False})

    async def read():
        found = [(await store.log.poll(name)).metadata for name in ("d", "other")]
        await store.aclose()
        return found

    metadata, missing = asyncio.run(read())
    assert (metadata.settings, missing) == (DatasetSettings(auto_fit=False, value_range=(1, 5)), None)
