"""Coalesced metadata reads, who waits for what, and the bound on what one process holds."""

import asyncio
import threading
from functools import partial

import polars as pl
import pytest

from rankfill.errors import ServiceError
from service.serving.cache import DatasetCache
from service.serving.coalescing import CoalescedReads
from tests.support.ratings import fitted, frame, low_rank


def test_callers_share_a_read_but_never_one_that_left_before_they_came():
    async def scenario():
        revision, sent, answer = 1, [], asyncio.Event()

        async def read(name):
            sent.append(seen := revision)
            await answer.wait()
            return seen

        reads = CoalescedReads(read)
        early = [reads.read("films") for _ in range(3)]
        await asyncio.sleep(0)
        revision = 2
        late = [reads.read("films") for _ in range(3)]
        early.pop().cancel()
        answer.set()
        assert await asyncio.gather(*early, *late) == [1, 1, 2, 2, 2]
        assert sent == [1, 2]

    asyncio.run(scenario())


def test_a_failed_read_reaches_its_callers_and_the_next_one_is_tried():
    async def scenario():
        outcomes = iter([ServiceError("store_unavailable", "away", 503), None])

        async def read(name):
            if error := next(outcomes):
                raise error
            return name

        reads = CoalescedReads(read)
        with pytest.raises(ServiceError, match="away"):
            await reads.read("films")
        assert await reads.read("films") == "films"

    asyncio.run(scenario())


def ratings(user, count):
    items = [f"i{n}" for n in range(count)]
    return pl.DataFrame({"user": user, "item": items, "value": 1.0, "timestamp": None})


def test_the_least_recently_used_datasets_make_room(store):
    async def scenario():
        cache = DatasetCache(store, budget_bytes=2**20)
        for name in "abcdefgh":
            store.ratings.append(name, ratings(name, 100))
        first = {name: await cache.dataset(name) for name in "ab"}
        for name in "cdefgh":
            await cache.dataset(name)
            assert await cache.dataset("a") is first["a"]
            assert 0 < cache.nbytes <= 2**20
        again = await cache.dataset("b")
        assert again is not first["b"]
        assert again.summary() == first["b"].summary()
        await store.aclose()

    asyncio.run(scenario())


def test_a_reader_that_compaction_has_left_behind_starts_again(store):
    async def scenario():
        cache = DatasetCache(store, budget_bytes=2**30)
        store.ratings.append("films", ratings("a", 3))
        await cache.dataset("films")
        store.ratings.append("films", ratings("b", 4))
        assert store.compaction.run(store.datasets.require("films"))
        store.ratings.append("films", ratings("c", 5))
        assert (await cache.dataset("films")).ratings.pairs == 12
        await store.aclose()

    asyncio.run(scenario())


@pytest.fixture
def held(store, monkeypatch):
    """Makes a method of the store wait, when it is next called, until the test lets it go."""

    def hold(part, method):
        reached, released, real = threading.Event(), threading.Event(), getattr(part, method)

        def waiting(*arguments):
            reached.set()
            assert released.wait(60)
            return real(*arguments)

        monkeypatch.setattr(part, method, waiting)
        return reached, released

    store.ratings.append("films", low_rank())
    fitted(store, "films")
    return hold


def test_a_lone_request_waits_for_a_new_model_and_a_crowd_does_not(store, held):
    async def scenario():
        cache = DatasetCache(store, budget_bytes=2**30)
        await cache.recommender("films")
        fitted(store, "films")
        assert (await cache.recommender("films")).version == 2

        store.models.activate("films", 1)
        _, released = held(store.models, "load")
        store.ratings.append("films", frame(("new", "i0", 5.0)))
        crowd = await asyncio.gather(*(cache.recommender("films") for _ in range(3)))
        assert [(r.version, r.user_state("new").basis) for r in crowd] == [(2, "ratings")] * 3
        released.set()
        await cache.refresh("films")
        assert (await cache.recommender("films")).version == 1
        await store.aclose()

    asyncio.run(scenario())


def test_readers_pass_over_an_upload_being_merged_but_never_over_an_acknowledged_write(store, held):
    async def scenario():
        cache = DatasetCache(store, budget_bytes=2**30)
        before = await cache.recommender("films")
        reached, released = held(store.log, "since")
        write = partial(store.ratings.append, "films", ratings("bulk", 500))
        upload = asyncio.create_task(cache.write_in_bulk("films", write))
        assert await asyncio.to_thread(reached.wait, 60)
        assert await cache.recommender("films") is before
        assert not upload.done()

        store.ratings.append("films", frame(("new", "i0", 5.0)))
        reader = asyncio.create_task(cache.recommender("films"))
        assert not (await asyncio.wait([reader], timeout=0.1))[0]
        released.set()
        assert [(await reader).user_state(user).basis for user in ("bulk", "new")] == ["ratings"] * 2
        assert (await upload).revision == 2
        await store.aclose()

    asyncio.run(scenario())
