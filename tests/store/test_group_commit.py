"""Small writes that are committed together, and read back with the metadata."""

import asyncio

import pytest

from rankfill.errors import ServiceError
from service.serving.cache import DatasetCache
from service.serving.coalescing import Coalesced
from service.store import Deletion, Idempotency, SmallWrite, inline_rows, keys
from tests.support.events import events
from tests.support.ratings import frame, keys_in, stored

ODD = 'é\0"\\/\n\u2028😀'


def write(user, once=None):
    return SmallWrite(inline_rows("events", events((user, "x"))), {"user": user}, once)


def run(store, scenario):
    async def closing():
        try:
            return await scenario
        finally:
            await store.aclose()

    return asyncio.run(closing())


def test_a_group_stores_what_its_writes_would_one_by_one(store):
    ratings, viewed = frame((ODD, "007", 0.1, 1.7e9 + 0.25), ("b", "x", -0.0)), events((ODD, "x", ODD))
    once = Idempotency("key", "request")
    store.ratings.append("single", ratings)
    store.events.append("single", viewed, {"a": ODD}, once)
    group = [
        SmallWrite(inline_rows("ratings", ratings), {}, None),
        SmallWrite(inline_rows("events", viewed), {"a": ODD}, once),
    ]
    run(store, store.group_commit.commit("group", group))

    def state(name):
        metadata = store.datasets.require(name)
        counts = {field: value for field, value in metadata.fields.items() if value.isdecimal()}
        return set(metadata.fields), counts, store.log.entries(metadata), store.replay(name, once)

    assert state("group") == state("single")
    assert store.datasets.names() == ["group", "single"]
    assert stored(store, "group") == sorted(ratings.rows())


def test_concurrent_writes_share_a_commit_and_keep_their_own_keys_and_revisions(store):
    sizes, once = [], Idempotency("key", "request")

    async def commit(name, writes):
        sizes.append(len(writes))
        return await store.group_commit.commit(name, writes)

    async def scenario():
        queue = Coalesced(commit)
        writes = [write("a", once), write("a", once), write("b", Idempotency("key", "other")), write("c")]
        return await asyncio.gather(*(queue.submit("d", one) for one in writes), return_exceptions=True)

    first, repeat, misused, last = run(store, scenario())
    assert sizes == [4]
    assert [(r.revision, r.replayed) for r in (first, repeat, last)] == [(1, False), (1, True), (2, False)]
    assert misused.code == "idempotency_key_reused"
    assert store.events.table("d").to_frame()["user"].to_list() == ["a", "c"]


@pytest.mark.parametrize("code", ["newer_format", "store_full"])
def test_a_refused_group_stores_nothing(store, code):
    store.redis.set(keys.FORMAT, keys.FORMAT_VERSION + (code == "newer_format"))
    store.redis.config_set("maxmemory", int(code == "store_full"))
    try:
        with pytest.raises(ServiceError) as refusal:
            run(store, store.group_commit.commit("d", [write("a"), write("b")]))
    finally:
        store.redis.config_set("maxmemory", 0)
    assert refusal.value.code == code
    assert keys_in(store, "*") == {keys.FORMAT}


def test_a_reader_gets_small_writes_with_the_metadata_and_all_else_by_reading(store, monkeypatch):
    reads, since = [], store.log.since
    monkeypatch.setattr(store.log, "since", lambda *both: reads.append(both) or since(*both))

    async def scenario():
        cache = DatasetCache(store, budget_bytes=2**30)
        store.events.append("d", events(("a", "x")))
        await cache.dataset("d")
        store.events.append("d", events(("b", "x")))
        store.ratings.append("d", frame(("a", "x", 1)))
        data = await cache.dataset("d")
        assert (len(data.events), data.ratings.pairs, len(reads)) == (2, 1, 0)
        store.ratings.delete("d", Deletion("a", None), 1)
        data = await cache.dataset("d")
        assert (len(data.events), data.ratings.pairs, len(reads)) == (1, 0, 1)

    run(store, scenario())
