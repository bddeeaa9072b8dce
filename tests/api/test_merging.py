"""Merging users, through the real server."""

import itertools
from concurrent.futures import ThreadPoolExecutor

import pytest

from tests.api.conftest import ADMIN_KEY, READ_KEY
from tests.api.films import Dataset, ok, refused
from tests.api.shop import NOW, fitted, kinds


def merge(dataset, source, target):
    return dataset.post("/users/merge", **{"from": source, "into": target})


@pytest.mark.parametrize("count", [2, 3000])
def test_everything_moves_once_and_the_accounts_own_stays_unless_it_is_older(empty, count):
    empty.rate(["guest", "a", 1], ["guest", "b", 1, 200], ["guest", "c", 1, 100], ["guest", "d", 1])
    empty.rate(["ann", "a", 5], ["ann", "b", 5, 100], ["ann", "c", 5, 200], ["bo", "a", 3])
    events = [{"item": "a", "event": "cart", "timestamp": NOW + n // 2, "value": n} for n in range(count)]
    empty.post("/events", events=[{"user": "guest", **event} for event in events])
    empty.post(
        "/features/users", ids=["guest", "ann"], columns=["age", "town"], values=[[20, "Ayr"], [30, None]]
    )
    before = empty.get("/events", user="guest", limit=count)["events"]

    first = merge(empty, "guest", "ann")
    assert (first["ratings"], first["events"], first["features"]) == (4, count, True)
    assert merge(empty, "guest", "ann") == {**first, "ratings": 0, "events": 0, "features": False}
    rated = {rating["item"]: rating["value"] for rating in empty.get("/ratings", user="ann")["ratings"]}
    assert rated == {"a": 5, "b": 1, "c": 5, "d": 1}
    assert empty.get("/events", limit=count + 1)["events"] == [{**event, "user": "ann"} for event in before]
    assert empty.get("/users", details=True)["users"] == [
        {"id": "ann", "ratings": 4, "events": count, "features": {"age": 30, "town": "Ayr"}},
        {"id": "bo", "ratings": 1, "events": 0, "features": None},
    ]


def test_the_next_list_shows_it_on_another_replica(service, empty, replica_client):
    fitted(service, empty).post("/events", events=[{"user": "guest", "item": f"bike{n}"} for n in range(3)])
    replica_client.headers["Authorization"] = f"Bearer {ADMIN_KEY}"
    other = Dataset(replica_client, empty.name)
    stranger, guests = other.top("new"), other.top("guest")
    merge(empty, "guest", "new")
    assert (other.top("new"), other.top("guest"), kinds(guests[:5])) == (guests, stranger, {"bike"})


def test_events_that_arrive_during_merges_are_neither_lost_nor_doubled(empty):
    def write(writer):
        for n in range(40):
            size = 70 if n % 10 == 0 else 1
            empty.post(
                "/events", events=[{"user": "guest", "item": f"{writer}-{n}-{k}"} for k in range(size)]
            )

    empty.post("/events", events=[{"user": "guest", "item": "first"}])
    with ThreadPoolExecutor(5) as pool:
        writers = [pool.submit(write, writer) for writer in range(3)]

        def keep_merging(target):
            busy = itertools.takewhile(lambda _: not all(w.done() for w in writers), itertools.count())
            return sum(merge(empty, "guest", target)["events"] for _ in busy)

        moved = sum(pool.map(keep_merging, ["ann", "bo"])) + merge(empty, "guest", "ann")["events"]
    summary = empty.get()
    assert moved == summary["events"] == summary["items"] == 1 + 3 * (36 + 4 * 70)


def test_a_retry_with_its_key_gets_the_first_reply(empty):
    empty.post("/events", events=[{"user": 7, "item": "a"}])
    request = {"json": {"from": 7, "into": "ann"}, "headers": {"Idempotency-Key": "once"}}
    first = ok(empty.client.post(f"{empty.path}/users/merge", **request))
    empty.post("/events", events=[{"user": 7, "item": "b"}])
    assert ok(empty.client.post(f"{empty.path}/users/merge", **request)) == first
    assert (first["events"], empty.get("/events", user=7)["total"]) == (1, 1)


def test_refusals(empty, replica_client):
    path, body = f"{empty.path}/users/merge", {"from": "a", "into": "b"}
    refused(empty.client.post(path, json=body), 404, "dataset_not_found")
    empty.rate(["a", "x", 1])
    refused(empty.client.post(path, json={"from": "a", "into": "a"}), 422, "invalid_request", "same")
    refused(empty.client.post(path, json={"from": "a", "to": "b"}), 422, "invalid_request", "into", "to")
    refused(
        replica_client.post(path, json=body, headers={"Authorization": f"Bearer {READ_KEY}"}),
        403,
        "read_only_key",
    )
