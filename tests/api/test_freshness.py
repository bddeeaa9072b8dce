"""Writes change the next answer, on every replica and with no job."""

from concurrent.futures import ThreadPoolExecutor
from threading import Event

import pytest

from tests.api.films import ITEMS, Dataset, is_comedy, items, ok


@pytest.fixture
def mirror(own_films, replica_client):
    """The same dataset through the other API, which already holds it in memory."""
    dataset = Dataset(replica_client, own_films.name)
    dataset.top("u0")
    return dataset


def test_a_rating_changes_that_users_answers_and_deleting_it_changes_them_back(own_films, mirror):
    (best,) = mirror.top("u0", k=1)
    before, other = mirror.predict("u0", best), mirror.predict("u2", best)
    own_films.rate(["u0", best, 3])
    assert best not in mirror.top("u0", k=50)
    assert mirror.predict("u0", best)["value"] < before["value"]
    assert mirror.post("/predictions", pairs=[["u0", best]])["predictions"] == [own_films.predict("u0", best)]
    assert mirror.predict("u2", best) == other
    own_films.delete("/ratings", user="u0", item=best)
    assert mirror.predict("u0", best) == before


def test_a_new_user_is_folded_in_from_features_and_then_from_ratings(own_films, mirror):
    own_films.post("/features/users", ids=["new"], values=[["young"]], columns=["age"])
    assert mirror.predict("new", "i0")["user_basis"] == "features"
    assert mirror.predict("new", "i0")["value"] > mirror.predict("new", "i1")["value"] + 1

    own_films.rate(*(["other", f"i{i}", 4.5 if i % 2 else 1.5] for i in range(10)))
    assert mirror.predict("other", "i11")["user_basis"] == "ratings"
    assert not any(map(is_comedy, mirror.top("other", k=5)))
    assert mirror.get()["model"] == 1


def test_a_new_item_is_suggested_as_soon_as_it_has_features(own_films, mirror):
    own_films.rate(["u2", "fresh", 5])
    assert mirror.predict("u0", "fresh")["item_basis"] == "none"
    own_films.post("/features/items", ids=["fresh"], values=[["Comedy", 2000]], columns=["genre", "year"])
    fan, critic = mirror.predict("u0", "fresh"), mirror.predict("u1", "fresh")
    assert fan["item_basis"] == "features"
    assert fan["value"] > critic["value"] + 1
    suggested = {entry["item"]: entry for entry in mirror.get("/recommendations", user="u0", k=50)["items"]}
    assert suggested["fresh"]["value"] == pytest.approx(fan["value"])
    assert "fresh" not in mirror.top("u2", k=50)
    assert is_comedy(items(mirror.get("/similar", item="fresh"))[0])
    own_films.delete("/features/items", id="fresh")
    assert "fresh" in mirror.top("u0", k=50)  # Someone has rated it.
    own_films.delete("/ratings", user="u2", item="fresh")
    assert "fresh" not in mirror.top("u0", k=50)


def test_deleted_users_and_items_are_gone_at_once(own_films, mirror):
    own_films.delete("/ratings", item="i2")
    own_films.delete("/ratings", user="u2")
    assert set(mirror.top("u0", k=50, exclude_seen=False)) == {f"i{i}" for i in range(ITEMS)} - {"i2"}
    assert "i2" not in items(mirror.get("/similar", item="i0", k=50))
    assert "u2" not in [entry["user"] for entry in mirror.get("/similar", user="u0", k=50)["users"]]
    assert mirror.get("/similar", user="u2")["users"] == []
    gone, unknown = mirror.predict("u2", "i2"), mirror.predict("nobody", "nothing")
    assert gone == unknown | {"user": "u2", "item": "i2"}


def test_a_large_upload_is_seen_as_soon_as_it_is_acknowledged(own_films, mirror):
    before = own_films.predict("u0", "i0")
    own_films.rate(*([f"many{u}", f"i{i}", 4.5 - 3 * (i % 2)] for u in range(400) for i in range(30)))
    for dataset in (own_films, mirror):
        assert dataset.predict("many399", "i30")["value"] > 4
        assert dataset.predict("u0", "i0") == before


def test_concurrent_writers_each_read_their_own_writes(own_films, replica):
    def write_and_read(user):
        for item in range(8):
            own_films.rate([user, f"i{item}", 3])
            query = {"user": user, "k": 50}
            found = ok(replica.http.get(f"{own_films.path}/recommendations", params=query))
            assert set(items(found)) == {f"i{i}" for i in range(item + 1, ITEMS)}

    with ThreadPoolExecutor(6) as pool:
        list(pool.map(write_and_read, "abcdef"))


def test_no_reply_mixes_two_models(service, own_films, mirror, replica):
    pairs = {"pairs": [[f"u{n}", f"i{n % ITEMS}"] for n in range(60)]}
    expected = {1: mirror.post("/predictions", **pairs)}
    service.fit(own_films.name, method="gnmr", rank=1)
    expected[2] = mirror.post("/predictions", **pairs)
    assert [reply["model"] for reply in expected.values()] == [1, 2]
    done = Event()

    def read():
        versions = set()
        while not done.is_set():
            reply = ok(replica.http.post(f"{own_films.path}/predictions", json=pairs))
            assert reply == expected[reply["model"]]
            versions.add(reply["model"])
        return versions

    with ThreadPoolExecutor(3) as pool:
        readers = [pool.submit(read) for _ in range(3)]
        try:
            for version in (1, 2) * 8:
                mirror.post(f"/models/{version}/activate")
                assert mirror.post("/predictions", **pairs) == expected[version]
        finally:
            done.set()
    assert set().union(*(reader.result() for reader in readers)) == {1, 2}


def test_a_replica_never_takes_a_new_dataset_for_the_old_one(service, own_films, mirror):
    own_films.client.delete(own_films.path)
    own_films.rate(["a", "x", 100], ["b", "y", 100])
    service.fit(own_films.name)
    assert mirror.get("/recommendations", user="a")["model"] == 1
    assert mirror.top("a") == ["y"]


def test_values_are_clipped_to_the_range_that_was_set(own_films, mirror):
    ok(own_films.client.put(own_films.path, json={"value_range": [2, 4]}))
    assert [mirror.predict("u0", item)["value"] for item in ("i0", "i1")] == [4, 2]


def test_outliers_are_listed_worst_first_until_they_are_corrected(service, empty):
    empty.fill().rate(["u0", "i0", 45], ["u1", "i1", 90], ["u2", "i2", 60])
    service.fit(empty.name)

    def worst():
        return [(o["user"], o["value"]) for o in empty.get("/outliers")["outliers"] if o["value"] > 5]

    assert worst() == [("u1", 90), ("u2", 60), ("u0", 45)]
    assert empty.get("/outliers", limit=1)["outliers"][0]["expected"] == pytest.approx(4.5, abs=1)
    empty.rate(["u1", "i1", 4.5])
    empty.delete("/ratings", user="u0")
    assert worst() == [("u2", 60)]
