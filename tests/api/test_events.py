"""Events, through the API."""

import time
from concurrent.futures import ThreadPoolExecutor

from tests.api.films import Dataset, ok, refused
from tests.support.events import many_events
from tests.support.processes import wait_for

DAY = 86_400


def send(dataset, *rows):
    fields = ("user", "item", "event", "timestamp", "value")
    return dataset.post("/events", events=[dict(zip(fields, row, strict=False)) for row in rows])


def upload(dataset, content, **query):
    return dataset.client.post(f"{dataset.path}/events", content=content, params=query)


def listed(dataset, **query):
    return [tuple(event.values()) for event in dataset.get("/events", **query)["events"]]


def exported(dataset, **query):
    return dataset.client.get(f"{dataset.path}/events", params=query, headers={"Accept": "text/csv"}).text


def test_every_event_is_kept_and_listed_newest_first(empty):
    rows = [
        ("ann", "jam", "view", 1.7e9 + 5, None),
        ("ann", "jam", "view", 1.7e9 + 5, None),
        ("bo", "7", "Dislike", 1.7e9 + 9, None),
        ("ann", "tea", "purchase", 1.7e9, 2.5),
    ]
    reply = send(empty, *rows)
    assert (reply["accepted"], reply["skipped"], reply["revision"]) == (4, 0, 1)
    assert listed(empty) == [rows[2], rows[1], rows[0], rows[3]]
    assert listed(empty, limit=2) == [rows[2], rows[1]]
    assert listed(empty, user="ann", limit=1, offset=2) == listed(empty, item="tea") == [rows[3]]
    assert listed(empty, user="ann", item="7") == listed(empty, user="nobody") == []
    summary = empty.get()
    assert [summary[count] for count in ("users", "items", "events", "ratings")] == [2, 3, 4, 0]
    assert summary["event_types"] == {
        "Dislike": {"count": 1, "weight": -3},
        "purchase": {"count": 1, "weight": 5},
        "view": {"count": 2, "weight": 1},
    }


def test_json_without_a_time_gets_the_servers_and_a_file_only_its_order(empty):
    before = time.time()
    send(empty, ("ann", "now"))
    ok(upload(empty, "user,item\nann,first\nann,second\n"))
    now, second, first = listed(empty, user="ann")
    assert before <= now[3] <= time.time()
    assert (first[1:], second[1]) == (("first", "interaction", None, None), "second")


def test_ids_count_once_whether_they_have_ratings_events_or_both(empty):
    empty.rate(["ann", "jam", 4], ["cy", "jam", 2])
    send(empty, ("ann", "tea"), ("bo", "tea"), ("bo", "tea"))
    assert (empty.get()["users"], empty.get()["items"]) == (3, 2)
    assert [tuple(user.values()) for user in empty.get("/users")["users"]] == [
        ("ann", 1, 1),
        ("cy", 1, 0),
        ("bo", 0, 2),
    ]


def test_a_bad_row_stores_nothing_and_is_named(empty):
    path, good = f"{empty.path}/events", {"user": "a", "item": "x"}
    for bad, code, words in (
        ({"user": "a"}, "invalid_id", "the item"),
        ({"item": "x"}, "invalid_id", "the user"),
        ({**good, "value": "much"}, "invalid_value", "much"),
        ({**good, "timestamp": "soon"}, "invalid_time", "soon"),
        ({**good, "event": True}, "invalid_id", "the event"),
        ({**good, "evnt": "view"}, "invalid_json", "evnt"),
        (["a", "x"], "invalid_json", "an object"),
    ):
        refused(empty.client.post(path, json={"events": [good, bad]}), 422, code, "events[1]", words)
    refused(upload(empty, "user,item\na,x\nb,\n"), 422, "invalid_id", "line 3")
    assert ok(upload(empty, "user,item\na,x\n", dry_run=True))["preview"][0]["user"] == "a"
    refused(empty.client.get(empty.path), 404, "dataset_not_found")


def test_a_retry_adds_nothing(empty):
    def post(item):
        body = {"events": [{"user": "a", "item": item}]}
        return empty.client.post(f"{empty.path}/events", json=body, headers={"Idempotency-Key": "k"})

    assert ok(post("x")) == ok(post("x"))
    refused(post("y"), 422, "idempotency_key_reused")
    assert empty.get()["events"] == 1


def test_deletions_take_what_they_name_and_no_more(empty):
    empty.rate(["a", "x", 1], ["b", "x", 2])
    send(empty, *((user, item, event) for user in "abc" for item in "xy" for event in ("view", "buy")))
    refused(empty.client.delete(f"{empty.path}/events"), 422, "invalid_request")
    refused(empty.client.delete(f"{empty.path}/events?user=a&evnt=buy"), 422, "invalid_request", "evnt")
    assert empty.delete("/events", user="a", item="x", event="buy") == {"deleted": 1}
    assert empty.delete("/events", event="buy") == {"deleted": 5}
    assert empty.delete("/ratings", user="b", item="x") == {"deleted": 1}
    assert empty.delete("/ratings", user="c") == {"deleted": 0, "deleted_events": 2}
    assert empty.delete("/ratings", item="y") == {"deleted": 0, "deleted_events": 2}
    assert empty.delete("/events", user="a") == {"deleted": 1}
    assert [row[:3] for row in listed(empty)] == [("b", "x", "view")]
    assert empty.get()["ratings"] == 1


def test_an_export_loads_back_the_same_and_runs_no_formula(client, empty):
    send(empty, ("=1+1", 'a,"b"', "@cmd", 45000, -0.1), ("007", " x", "ünï", 3), ("NA", "null", "none"))
    ok(upload(empty, many_events(5000).write_csv()))
    ok(upload(empty, "user,item\nno,time\n"))
    text = exported(empty)
    assert text.splitlines()[:2] == [
        "user,item,event,timestamp,value",
        '\'=1+1,"a,""b""",\'@cmd,45000e0,-0.1',
    ]
    copy = Dataset(client, f"{empty.name}-copy")
    assert ok(upload(copy, text))["accepted"] == 5004
    assert (exported(copy), listed(copy)) == (text, listed(empty))
    assert exported(empty, user="no") == "user,item,event,timestamp,value\nno,time,interaction,,\n"


def test_old_events_are_dropped_and_skipped_but_those_with_no_clock_are_kept(empty):
    now = time.time()
    send(
        empty,
        ("a", "old", "view", now - 40 * DAY),
        ("a", "new", "view", now - DAY),
        ("a", "placed", "view", 3),
    )
    assert ok(empty.client.put(empty.path, json={"keep_events_days": 30}))["events"] == 2
    reply = send(empty, ("a", "late", "view", now - 31 * DAY))
    assert (reply["accepted"], reply["skipped"]) == (0, 1)
    reply = ok(upload(empty, f"user,item,timestamp\nb,late,{now - 31 * DAY}\nb,untimed,\n,guest,{now}\n"))
    assert (reply["accepted"], reply["skipped"]) == (1, 2)
    assert [row[1] for row in listed(empty)] == ["new", "placed", "untimed"]


def test_settings_are_checked_and_kept(empty):
    send(empty, ("a", "x", "view"), ("a", "x", "zoom"))
    for bad in ({"keep_events_days": 0}, {"keep_events_days": True}, {"event_weights": {"view": "high"}}):
        refused(empty.client.put(empty.path, json=bad), 422, "invalid_request", *bad)
    ok(empty.client.put(empty.path, json={"event_weights": {"view": 0.5}}))
    summary = ok(empty.client.put(empty.path, json={"exclude_seen": False}))
    assert {name: found["weight"] for name, found in summary["event_types"].items()} == {
        "view": 0.5,
        "zoom": 1,
    }
    assert (summary["exclude_seen"], summary["keep_events_days"]) == (False, None)


def test_events_alone_are_fitted_and_the_next_one_shapes_the_list(service, empty):
    ok(empty.client.put(empty.path, json={"auto_fit": False}))
    shelves = ("tea", "yarn")
    send(empty, *((f"u{u}", f"{shelves[u % 2]}{(u // 2 + n) % 10}") for u in range(80) for n in range(6)))
    service.fit(empty.name)
    assert sorted(empty.top("u0", k=4)) == ["tea6", "tea7", "tea8", "tea9"]
    send(empty, ("new", "yarn1"), ("new", "yarn2"), ("new", "yarn3"), ("new", "yarn4", "dislike"))
    listing = empty.top("new", k=20)
    assert listing[0].startswith("yarn")
    assert not {"yarn1", "yarn4"} & set(listing)
    ok(empty.client.put(empty.path, json={"exclude_seen": False}))
    assert "yarn1" in empty.top("new", k=20)
    assert "yarn1" not in empty.top("new", k=20, exclude_seen=True)


def test_a_read_only_key_reads_events_and_writes_none(empty, replica):
    send(empty, ("a", "x"))
    path, reader = f"{empty.path}/events", {"Authorization": f"Bearer {replica.settings['read_key']}"}
    assert ok(replica.http.get(path, headers=reader))["total"] == 1
    refused(replica.http.post(path, content="user,item\na,x\n", headers=reader), 403, "read_only_key")
    refused(replica.http.delete(f"{path}?user=a", headers=reader), 403, "read_only_key")
    too_long = {"events": [{"user": "a", "item": "x", "event": "e" * 41}]}
    refused(replica.http.post(path, json=too_long), 422, "limit_exceeded", "RANKFILL_MAX_ID_LENGTH")


def test_concurrent_writes_each_get_a_revision_and_show_at_once_on_another_replica(service, empty, replica):
    def write(number):
        body = {"events": [{"user": f"u{number}", "item": "x"}]}
        revision = ok(service.http.post(f"{empty.path}/events", json=body))["revision"]
        assert ok(replica.http.get(f"{empty.path}/events", params={"user": f"u{number}"}))["total"] == 1
        return revision

    with ThreadPoolExecutor(8) as pool:
        assert sorted(pool.map(write, range(120))) == list(range(1, 121))
    assert (
        'method="POST",route="/v1/datasets/{name}/events",status="200"' in service.http.get("/metrics").text
    )


def test_a_worker_removes_events_as_they_expire(empty):
    ok(empty.client.put(empty.path, json={"keep_events_days": 2 / DAY}))
    assert send(empty, ("a", "brief"), ("a", "placed", "view", 1))["accepted"] == 2
    wait_for(lambda: empty.get()["events"] == 1, "the event to expire")
    assert [row[1] for row in listed(empty)] == ["placed"]


def test_the_timeline_counts_a_window_by_type(empty):
    send(
        empty,
        ("a", "x", "view", 1_700_000_000),
        ("a", "x", "buy", 1_700_000_000 + 3 * DAY),
        ("b", "x", "view", 7),
    )

    def totals(**query):
        found = empty.get("/events/timeline", **query)
        return {name: sum(counts) for name, counts in found["counts"].items()}, found["undated"]

    assert totals() == ({"view": 1, "buy": 1}, 1)
    assert totals(window="24h") == ({"buy": 1}, 1)
    reply = empty.client.get(f"{empty.path}/events/timeline", params={"window": "soon"})
    assert (reply.status_code, "window" in reply.json()["detail"]) == (422, True)
