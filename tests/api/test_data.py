"""Datasets, ratings and features: what goes in comes back."""

import gzip

import pytest

from tests.api.films import Dataset, ok, refused

CSV = b"userId;movieId;rating\n007;a/b;4,5\n7;a/b;-1\n"
STORED = [("007", "a/b", 4.5), ("7", "a/b", -1.0)]


def stored(dataset, **query):
    return [(r["user"], r["item"], r["value"]) for r in dataset.get("/ratings", **query)["ratings"]]


def counts(dataset):
    summary = dataset.get()
    return summary["users"], summary["items"], summary["ratings"]


def test_the_first_write_creates_the_dataset_and_the_last_write_of_a_pair_wins(empty):
    refused(empty.client.get(empty.path), 404, "dataset_not_found", empty.name)
    first = empty.rate(
        [7, "x", 1], ["007", "x", 0], {"user": "7", "item": "x", "value": -2, "timestamp": 1e9}
    )
    assert (first["accepted"], first["revision"]) == (3, 1)
    assert stored(empty) == [("007", "x", 0), ("7", "x", -2)]
    assert empty.rate(["7", "x", 3], ["7", "名/ y", 2])["revision"] == 2
    assert stored(empty, user="7") == [("7", "x", 3), ("7", "名/ y", 2)]
    assert counts(empty) == (2, 2, 3)


@pytest.mark.parametrize(
    "sent",
    [
        {"content": CSV, "headers": {"content-type": "application/x-www-form-urlencoded"}},
        {"content": gzip.compress(CSV), "headers": {"content-encoding": "gzip"}},
        {"files": {"file": ("ratings.csv", CSV)}},
        {"files": {"any": ("ratings.csv.gz", gzip.compress(CSV))}, "data": {"delimiter": ";"}},
    ],
    ids=["curl", "gzip", "form", "form with options"],
)
def test_a_file_comes_as_the_body_or_in_a_form(empty, sent):
    assert ok(empty.client.post(f"{empty.path}/ratings", **sent))["read_as"]["delimiter"] == ";"
    assert stored(empty) == STORED


@pytest.mark.parametrize(
    ("sent", "status", "cause"),
    [
        ({"content": b'{"ratings": [["u", "i", 1], ["v", "i", NaN]]}'}, 422, "NaN"),
        ({"content": b'{"ratings": [', "headers": {"content-type": "application/json"}}, 422, "JSON"),
        ({"content": CSV, "params": {"delimeter": ";"}}, 422, "delimeter"),
        ({"files": {"file": ("r.csv", CSV)}, "data": {"header": "perhaps"}}, 422, "header"),
        ({"files": {"a": ("a.csv", CSV), "b": ("b.csv", CSV)}}, 422, "holds 2"),
        ({"content": CSV, "headers": {"content-type": "multipart/form-data"}}, 400, "boundary"),
        ({"content": CSV, "headers": {"content-encoding": "br"}}, 415, "gzip"),
    ],
)
def test_bad_input_names_its_cause_and_stores_nothing(empty, sent, status, cause):
    reply = empty.client.post(f"{empty.path}/ratings", **sent)
    assert reply.status_code == status
    assert cause in reply.json()["detail"]
    assert empty.client.get(empty.path).status_code == 404


def test_a_form_that_was_cut_short_stores_nothing(empty):
    body = b'--b\r\nContent-Disposition: form-data; name="file"; filename="r.csv"\r\n\r\n' + CSV
    headers = {"content-type": "multipart/form-data; boundary=b"}
    assert empty.client.post(f"{empty.path}/ratings", content=body, headers=headers).is_client_error
    assert empty.client.get(empty.path).status_code == 404


def test_a_dry_run_shows_the_reading_and_stores_nothing(empty):
    query = {"dry_run": True, "user_column": "movieId", "item_column": "userId"}
    reply = ok(empty.client.post(f"{empty.path}/ratings", content=CSV, params=query))
    assert reply["preview"][0] == {"user": "a/b", "item": "007", "value": 4.5, "timestamp": None}
    reply = ok(empty.client.put(f"{empty.path}/features/items?dry_run=true", content=b"id,year\na,1990\n"))
    assert reply["preview"] == [{"id": "a", "features": {"year": 1990}}]
    assert empty.client.get(empty.path).status_code == 404


def test_pages_and_the_export_hold_every_rating_once(films, empty):
    whole, offset, paged = stored(films, limit=100_000), 0, []
    while offset is not None:
        paged += stored(films, limit=700, offset=offset)
        offset = films.get("/ratings", limit=700, offset=offset)["next_offset"]
    assert paged == whole
    assert len(whole) == films.get()["ratings"] > 1400

    export = films.client.get(f"{films.path}/ratings", headers={"accept": "text/csv"})
    assert export.text.startswith("user,item,value,timestamp\n")
    ok(empty.client.post(f"{empty.path}/ratings", content=export.content))
    assert stored(empty, limit=100_000) == whole


def test_a_users_ratings_come_in_the_order_asked_with_titles(films):
    found = films.get("/ratings", user="u3", order="value", details=True)["ratings"]
    assert [r["value"] for r in found] == sorted((r["value"] for r in found), reverse=True)
    assert all(r["features"]["title"] == f"The <b>film</b> number {r['item'][1:]}" for r in found)


def test_deleting_a_pair_a_user_and_an_item(empty):
    empty.rate(*([user, item, 1] for user in "abc" for item in "xyz"))
    empty.post("/features/users", ids=["a", "b"], values=[[1], [2]])
    assert empty.delete("/ratings", user="a", item="x") == {"deleted": 1}
    assert empty.delete("/ratings", user="a", item="x") == {"deleted": 0}
    assert empty.delete("/ratings", user="b") == {"deleted": 3}
    assert empty.delete("/ratings", item="y") == {"deleted": 2}
    assert stored(empty) == [("a", "z", 1), ("c", "x", 1), ("c", "z", 1)]
    assert counts(empty) == (2, 2, 3)
    assert [row["id"] for row in empty.get("/features/users")["features"]] == ["a"]


@pytest.mark.parametrize("route", ["/ratings", "/ratings?usr=a&item=x", "/ratings?user=&item=x", "?user=a"])
def test_a_slip_in_a_deletion_deletes_nothing(empty, route):
    empty.rate(["a", "x", 1])
    refused(empty.client.delete(empty.path + route), 422, "invalid_request")
    assert counts(empty) == (1, 1, 1)


def test_a_name_that_is_used_again_starts_empty(empty):
    empty.rate(["old", "x", 1])
    assert counts(empty) == (1, 1, 1)
    assert empty.client.delete(empty.path).status_code == 204
    empty.rate(["new", "y", 2])
    assert stored(empty) == [("new", "y", 2)]


def test_features_are_replaced_merged_exported_and_deleted(empty):
    path = f"{empty.path}/features/items"
    first = ok(empty.client.put(path, content=b"id,year\na,1990\nb,2000\n"))
    assert (first["rows"], first["columns"], first["schema"][0]["type"]) == (2, 1, "number")
    merged = empty.post("/features/items", ids=["b", "c"], values=[[3], [4]], columns=["stars"])
    assert (merged["rows"], merged["columns"]) == (3, 2)
    assert empty.get("/features/items", id="b")["features"][0]["features"] == {"year": 2000, "stars": 3}
    assert empty.client.get(path, headers={"accept": "text/csv"}).text.splitlines()[2] == "b,2000,3"
    assert empty.delete("/features/items", id="a")["rows"] == 2
    assert ok(empty.client.put(path, json={"ids": ["z"], "values": [[1]]}))["rows"] == 1
    assert empty.delete("/features/items")["deleted"] == 1
    assert empty.get("/features/items")["features"] == []
    assert empty.client.get(path, headers={"accept": "text/csv"}).text == "id\n"


def test_settings_that_are_left_out_keep_their_values(empty):
    ok(empty.client.put(empty.path, json={"value_range": [1, 5]}))
    summary = ok(empty.client.put(empty.path, content=b'{"auto_fit": false}'))
    assert (summary["auto_fit"], summary["value_range"], summary["model"]) == (False, [1, 5], None)
    refused(empty.client.put(empty.path, json={"value_range": [5, 1]}), 422, "invalid_request", "value_range")
    listed = ok(empty.client.get("/v1/datasets", params={"limit": 1000}))["datasets"]
    assert summary in listed


def test_users_and_items_can_be_searched(films, empty):
    found = films.get("/items", search="NUMBER 3", order="id", details=True, limit=2)
    assert (found["total"], [entry["id"] for entry in found["items"]]) == (11, ["i3", "i30"])
    assert found["items"][0]["features"]["year"] == 1983
    assert films.get("/users", search="u7")["users"][0]["id"] == "u7"

    empty.rate(["a", "x", 1], ["b", "x", 1])
    empty.get()
    empty.rate(["b", "y", 1])
    empty.post("/features/users", ids=["c"], values=[[1]])
    assert [(e["id"], e["ratings"]) for e in empty.get("/users")["users"]] == [("b", 2), ("a", 1), ("c", 0)]


def test_a_retried_write_gets_the_first_reply_and_changes_nothing(empty):
    def send(value, key):
        body = {"ratings": [["u", "i", value]]}
        return empty.client.post(f"{empty.path}/ratings", json=body, headers={"idempotency-key": key})

    first = ok(send(1, "first"))
    ok(send(2, "second"))
    assert ok(send(1, "first")) == first
    refused(send(3, "first"), 422, "idempotency_key_reused")
    assert stored(empty) == [("u", "i", 2)]

    for _ in range(2):
        reply = empty.client.delete(f"{empty.path}/ratings?user=u", headers={"idempotency-key": "third"})
        assert ok(reply) == {"deleted": 1}


@pytest.mark.parametrize("odd", ["a:log", "a%2Fratings", "*", "a b", ".hidden", "a%0A", "x" * 129])
def test_a_name_cannot_reach_past_its_dataset(client, odd):
    reply = client.post(f"/v1/datasets/{odd}/ratings", json={"ratings": [["u", "i", 1]]})
    assert reply.status_code in (404, 422)
    assert client.get(Dataset(client, odd).path + "/predictions?user=u&item=i").status_code in (404, 422)
