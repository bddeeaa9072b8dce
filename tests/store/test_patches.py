"""Small changes to a feature table, which are stored and served as patches."""

import asyncio
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

from rankfill.errors import ServiceError
from service.features import features_csv, matching_rows, read_features
from service.ingest import ReadOptions
from service.limits import Limits
from service.serving.cache import DatasetCache
from service.serving.dataset import Dataset
from service.serving.lists.listing import Paging
from service.serving.lists.rules import Rules
from service.serving.lists.suggestions import QueryOptions, plan_for, suggest
from service.store import Deletion
from service.store import features as module
from service.store.backup import write_backup
from service.store.restore import restore_backup
from solver.types import COLS
from tests.support.ratings import fitted, keys_in, low_rank, put_features

CATALOGUE = "id,aisle,stock\n" + "".join(f"i{n},{'ab'[n % 2]},{n % 5}\n" for n in range(50))
CHANGES = [
    "id,stock\ni1,0\n",
    "id,aisle\ni45,b\ni46,b\n",
    "id,aisle,stock\ni47,,\n",
    "id,colour\ni2,red\n",
    "id,aisle,stock\nnew,a,3\n",
    "id,stock\ni47,4\nnew,1\n",
]


def table_of(csv):
    return read_features(csv.encode(), ReadOptions(), Limits())[0]


def merge(store, csv):
    return store.features.merge("d", "items", table_of(csv), Limits(), lambda table: {"rows": len(table)})


def current(store):
    return features_csv(store.features.read("d", "items")[1])


def test_a_small_change_rewrites_nothing_until_there_are_many(store, monkeypatch):
    monkeypatch.setattr(module, "_MOST_PATCHES", 4)
    merge(store, CATALOGUE)
    expected, blobs, data = table_of(CATALOGUE), [], None
    for change in CHANGES:
        expected = expected.merge(table_of(change))
        assert merge(store, change).reply == {"rows": len(expected)}
        data = Dataset.read(store, "d", data)
        assert current(store) == features_csv(data.features[COLS]) == features_csv(expected)
        blobs += keys_in(store, "rankfill:blob:*")
    assert [blobs.index(blob) for blob in blobs] == [0, 0, 0, 0, 4, 4]


def test_a_merge_shares_what_it_leaves_alone_and_changes_nothing_in_the_old_table():
    old = table_of(CATALOGUE)
    before, labels = features_csv(old), old.labels["aisle"]
    restocked = old.merge(table_of("id,stock\ni1,9\n"))
    assert restocked.ids is old.ids
    assert restocked.labels["aisle"] is labels
    moved = restocked.merge(table_of("id,aisle\ni3,c\ni4,c\n"))
    assert moved.labels["aisle"].levels == ["a", "b", "c"]
    assert np.flatnonzero(matching_rows(moved, {"aisle": "c"})).tolist() == [3, 4]
    assert moved.changed_since(old, old.names).tolist() == [1, 3, 4]
    assert moved.without(["i0"]).changed_since(old, old.names) is None
    assert features_csv(old) == before


def test_a_change_that_does_not_fit_the_column_is_refused_and_not_stored(store):
    merge(store, CATALOGUE)
    with pytest.raises(ServiceError, match="holds numbers"):
        merge(store, "id,stock\ni1,plenty\n")
    assert current(store) == CATALOGUE.encode()


def test_patches_from_several_replicas_all_count(open_store):
    replicas = [open_store() for _ in range(3)]
    merge(replicas[0], CATALOGUE)
    with ThreadPoolExecutor(6) as pool:
        list(pool.map(lambda n: merge(replicas[n % 3], f"id,stock\ni{n},99\n"), range(18)))
    assert (replicas[0].features.read("d", "items")[1].columns["stock"] == 99).sum() == 18


def test_patches_survive_a_backup_and_go_with_a_deleted_row_or_table(store, tmp_path):
    for change in (CATALOGUE, *CHANGES):
        merge(store, change)
    before = current(store)
    write_backup(store, tmp_path / "b.zip")
    restore_backup(store, tmp_path / "b.zip", overwrite=True)
    assert current(store) == before
    store.ratings.delete("d", Deletion(None, "new"), 0)
    assert current(store) == before[: before.index(b"new,")]
    assert not keys_in(store, "*patches*")
    merge(store, CHANGES[0])
    put_features(store, "d", "items", CATALOGUE)
    assert current(store) == CATALOGUE.encode()


def test_a_replica_that_follows_patches_answers_like_one_that_starts_afresh(store):
    store.ratings.append("d", low_rank())
    merge(store, CATALOGUE)
    fitted(store, "d")

    async def answer(cache):
        recommender = await cache.recommender("d")
        options = QueryOptions(Paging(60, details=True))
        return suggest(
            recommender, recommender.subject("u0"), options, plan_for(recommender, Rules(), options)
        )[1]

    async def scenario():
        following = DatasetCache(store, budget_bytes=2**30)
        await answer(following)
        for change in CHANGES:
            merge(store, change)
            followed, fresh = await answer(following), await answer(DatasetCache(store, budget_bytes=2**30))
            assert [(e["item"], e["features"]) for e in followed] == [
                (e["item"], e["features"]) for e in fresh
            ]
            assert [e["value"] for e in followed] == pytest.approx([e["value"] for e in fresh], abs=1e-5)
        await store.aclose()

    asyncio.run(scenario())
