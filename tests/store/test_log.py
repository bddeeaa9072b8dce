"""The ratings log, against a dict that does the same things."""

import io
import struct
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import polars as pl
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from rankfill.errors import ServiceError
from service.store import Batch, Damaged, Deletion, columns, fingerprints, id_keys, merge
from service.store.blobs import CHUNK_BYTES
from service.store.columns import sort_stably
from service.store.packing import Shard, read_batch, write_batch
from tests.support.ratings import frame, keys_in, low_rank, stored

IDS = st.sampled_from(["7", "007", "", "a/b c", "é", "映画", 'q"\n\0', "NA"])
NUMBERS = st.floats(allow_nan=False, allow_infinity=False) | st.sampled_from([0.0, -0.0, 4.5, 1.7e9])
BATCHES = st.lists(st.tuples(IDS, IDS, NUMBERS, st.none() | NUMBERS), max_size=8)
DELETIONS = st.tuples(st.none() | IDS, st.none() | IDS).filter(lambda pair: pair != (None, None))
quick = settings(
    max_examples=60, deadline=None, derandomize=True, suppress_health_check=list(HealthCheck), database=None
)


def apply(expected, step):
    if isinstance(step, list):
        expected.update({(user, item): rest for user, item, *rest in step})
    else:
        for user, item in list(expected):
            if step[0] in (None, user) and step[1] in (None, item):
                del expected[user, item]


def bits(rows):
    return [(u, i, *(x is not None and struct.pack("d", x) for x in numbers)) for u, i, *numbers in rows]


def assert_holds(table, expected):
    assert bits(table.to_frame().rows()) == bits(sorted((*pair, *rest) for pair, rest in expected.items()))
    assert table.users.to_list() == sorted({user for user, _ in expected})
    assert table.items.to_list() == sorted({item for _, item in expected})


def many(count, users=1000, items=1000, seed=0):
    random = np.random.default_rng(seed)
    pairs = random.choice(users * items, count, replace=False)
    return pl.DataFrame(
        {
            "user": pl.Series(pairs // items).cast(pl.String),
            "item": pl.Series(pairs % items).cast(pl.String),
            "value": random.normal(size=count),
            "timestamp": 1.7e9 + random.random(count),
        }
    )


@settings(quick, max_examples=120)
@given(st.lists(BATCHES | DELETIONS, max_size=10))
def test_merging_is_applying_each_record_in_turn(steps):
    expected = {}
    for step in steps:
        apply(expected, step)
    records = [Batch.from_frame(frame(*s)) if isinstance(s, list) else Deletion(*s) for s in steps]
    assert_holds(merge(records), expected)


@quick
@given(st.lists(BATCHES | DELETIONS | st.sampled_from(["look", "compact", "follow"]), max_size=14))
def test_compaction_changes_nothing_for_any_reader(store, steps):
    store.redis.flushall()
    store.datasets.configure("d", {})
    expected, looked = {}, store.datasets.require("d")
    followed, view = None, merge([])
    for step in [*steps, "follow"]:
        if step == "look":
            looked = store.datasets.require("d")
        elif step == "compact":
            store.compaction.run(looked)  # Often out of date, as when writes arrive during a compaction.
        elif step == "follow":
            now = store.datasets.require("d")
            news = followed and store.log.since(followed, now)
            followed, view = now, store.ratings.at(now) if news is None else merge([view, *news])
            assert_holds(view, expected)
        else:
            apply(expected, step)
            if isinstance(step, list):
                store.ratings.append("d", frame(*step))
            else:
                store.ratings.delete("d", Deletion(*step), 0)
    assert_holds(store.ratings.table("d"), expected)


@pytest.mark.parametrize("largest", [5, 2**53 - 1, 2**53, 2**62])
def test_the_sort_is_stable_whether_or_not_places_fit_beside_the_keys(largest):
    given = np.random.default_rng(0).choice([0, 3, largest], 1000)
    keys = given.copy()
    assert (sort_stably(keys) == np.argsort(given, kind="stable")).all()
    assert (keys == np.sort(given)).all()


@pytest.mark.parametrize("bits", [3, 40])
@pytest.mark.parametrize("common", [0, 50_000])
def test_ids_stay_distinct_when_their_hashes_collide_or_a_sample_misses_them(monkeypatch, bits, common):
    monkeypatch.setattr(columns, "_hash_bits", lambda _: bits)
    ids = pl.Series(np.r_[np.random.default_rng(0).integers(100, size=1000), np.zeros(common, int)]).cast(
        pl.String
    )
    distinct, codes = columns.factorize(ids)
    assert len(distinct) == 100
    assert distinct.gather(codes).equals(ids)


@pytest.mark.parametrize("users", [65_536, 65_537])
def test_indices_survive_on_both_sides_of_the_narrow_type(users):
    ratings = many(users, users=users, items=1)
    write_batch(packed := io.BytesIO(), Batch.from_frame(ratings))
    assert read_batch(io.BytesIO(packed.getvalue())).to_frame().equals(ratings)


def test_a_large_batch_is_exact_chunked_and_small(store):
    ratings = many(200_000)
    store.ratings.append("d", ratings)
    assert store.ratings.table("d").to_frame().equals(ratings.sort("user", "item"))
    (blob,) = keys_in(store, "rankfill:blob:*")
    assert max(map(len, store.redis.lrange(blob, 0, -1))) <= CHUNK_BYTES + 4
    assert sum(store.redis.memory_usage(key, samples=0) for key in keys_in(store, "*")) < 30 * len(ratings)


def test_compaction_frees_what_was_overwritten_or_deleted(store):
    for _ in range(3):
        store.ratings.append("d", many(5000))
    store.ratings.append("d", frame(("forget-me", "i", 1)))
    store.ratings.delete("d", Deletion("forget-me", None), 1)
    assert store.compaction.run(store.datasets.require("d"))
    (blob,) = keys_in(store, "rankfill:blob:*")
    assert b"forget-me" not in b"".join(store.redis.lrange(blob, 0, -1))
    assert not keys_in(store, "*:log")


def test_a_reader_gets_only_what_is_new_unless_the_name_was_reused(store):
    store.ratings.append("d", frame(("a", "x", 1)))
    first = store.datasets.require("d")
    store.ratings.append("d", frame(("b", "x", 2)))
    assert merge(store.log.since(first, store.datasets.require("d"))).users.to_list() == ["b"]
    store.delete_dataset("d")
    store.ratings.append("d", frame(("c", "x", 3)))
    assert store.log.since(first, store.datasets.require("d")) is None
    assert store.ratings.table("d").users.to_list() == ["c"]


def test_concurrent_writes_reads_and_compactions_lose_nothing(store):
    def write(number):
        size = 1500 if number % 10 == 0 else 3
        receipt = store.ratings.append("d", frame(*((f"u{number}", f"i{n}", size) for n in range(size))))
        if number % 7 == 0:
            store.compaction.run(store.datasets.require("d"))
        table = store.ratings.table("d")
        assert f"u{number}" in table.users
        assert (np.diff(table.offsets())[table.rows] == table.values).all()
        return receipt.revision

    with ThreadPoolExecutor(6) as pool:
        assert sorted(pool.map(write, range(80))) == list(range(1, 81))
    assert len(store.ratings.table("d").users) == 80
    assert not keys_in(store, "rankfill:staged:*")


def test_shards_split_the_users_and_together_hold_everything(store):
    store.ratings.append("d", many(3000))
    store.compaction.run(store.datasets.require("d"))
    store.ratings.append("d", many(3000, seed=1))
    store.ratings.delete("d", Deletion(None, "5"), 1)
    whole = store.ratings.table("d")
    shards = [store.ratings.at(store.datasets.require("d"), Shard(n, 3)) for n in range(3)]
    assert sum(len(shard.users) for shard in shards) == len(whole.users)
    assert min(map(len, shards)) > len(whole) / 4
    assert pl.concat(shard.to_frame() for shard in shards).sort("user", "item").equals(whole.to_frame())


@pytest.mark.parametrize("damage", ["flip", "shorten", "remove", "retype"])
def test_damage_is_reported_and_never_read_as_ratings(store, damage):
    store.ratings.append("d", many(40_000))
    (blob,) = keys_in(store, "rankfill:blob:*")
    chunk = store.redis.lindex(blob, 1)
    {
        "flip": lambda: store.redis.lset(blob, 1, bytes([chunk[0] ^ 1]) + chunk[1:]),
        "shorten": lambda: store.redis.rpop(blob),
        "remove": lambda: store.redis.delete(blob),
        "retype": lambda: store.redis.set(blob, "junk"),
    }[damage]()
    with pytest.raises(Damaged, match=blob):
        store.ratings.table("d")


def test_no_name_reaches_another_dataset(store):
    names = ["a", "a:log", "a:head", "a%3Alog", "*", "a b/{c}", "A"]
    for name in names:
        store.ratings.append(name, frame((name, "x", 1)))
    for name in names:
        assert stored(store, name) == [(name, "x", 1, None)]
        store.delete_dataset(name)
        with pytest.raises(ServiceError, match="no dataset"):
            store.ratings.table(name)
    assert keys_in(store, "*") == {"rankfill:format"}


def test_a_fingerprint_changes_with_its_own_user_and_no_other():
    def hashes(*records):
        table = merge(Batch.from_frame(r) if isinstance(r, pl.DataFrame) else r for r in records)
        return dict(zip(table.users, fingerprints(table).tolist(), strict=True))

    ratings = low_rank()
    before = hashes(ratings)
    user, item, value, _ = ratings.row(0)
    assert hashes(ratings.filter(pl.col("user") == user)) == {user: before[user]}
    for change in (
        frame((user, item, value + 1)),
        frame((user, item, value, 5.0)),
        frame((user, "a new item", 0.0)),
        Deletion(user, item),
    ):
        after = hashes(ratings, change)
        assert [name for name in before if before[name] != after[name]] == [user]


def test_id_keys_tell_similar_ids_apart():
    ids = pl.Series(["", "\0", "\0\0", "é", *map(str, range(50_000))])
    keys = id_keys(ids)
    assert len(set(keys.tolist())) == len(ids)
    assert id_keys(ids[-1:])[0] == keys[-1]
