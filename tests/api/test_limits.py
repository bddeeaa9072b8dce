"""Past a limit, the refusal names it; and it costs the process little memory."""

import gzip
import resource
import sys

import psutil
import pytest

from tests.api.films import ok, refused

ROWS = b"user,item,value\n" + b"u,i,1\n" * 50_000
MEGABYTE = 2**20


@pytest.mark.parametrize(
    "sent",
    [
        lambda: {"content": ROWS},
        lambda: {"content": iter([ROWS[:100_000], ROWS[100_000:]])},
        lambda: {"content": gzip.compress(ROWS)},
        lambda: {"files": {"file": ("r.csv", ROWS)}},
    ],
    ids=["declared", "chunked", "gzip", "form"],
)
@pytest.mark.parametrize("route", ["ratings", "features/items"])
def test_a_large_body_is_refused_however_it_comes(replica, name, sent, route):
    refused(replica.http.post(f"/v1/datasets/{name}/{route}", **sent()), 413, "too_large", "MAX_BODY_BYTES")
    assert replica.http.get(f"/v1/datasets/{name}").status_code == 404


@pytest.mark.parametrize(
    ("route", "body", "variable"),
    [
        ("predictions", {"pairs": [["u", "i"]] * 101}, "MAX_PAIRS"),
        ("predictions", {"pairs": [["u" * 41, "i"]]}, "MAX_ID_LENGTH"),
        ("recommendations", {"user": "u0", "k": 51}, "MAX_K"),
        ("recommendations", {"candidates": ["i"] * 101}, "MAX_PAIRS"),
        ("recommendations", {"ratings": [["i", 1]] * 101}, "MAX_PAIRS"),
        ("recommendations/batch", {"users": ["u"] * 101}, "MAX_PAIRS"),
        ("ratings", {"ratings": [["u" * 41, "i", 1]]}, "MAX_ID_LENGTH"),
        ("jobs", {"rank": 31}, "MAX_RANK"),
        ("jobs", {}, "MAX_FIT_MEMORY_BYTES"),
        ("recommendations?user=u0&k=51", None, "MAX_K"),
        ("similar?item=i0&k=51", None, "MAX_K"),
        (f"predictions?item=i0&user={'u' * 41}", None, "MAX_ID_LENGTH"),
    ],
)
def test_each_limit_names_its_variable(replica_client, films, route, body, variable):
    reply = replica_client.request("GET" if body is None else "POST", f"{films.path}/{route}", json=body)
    refused(reply, 422, "limit_exceeded", f"RANKFILL_{variable}")


def test_a_request_at_the_limit_is_answered(replica_client, films):
    pairs = [["u" * 40, "i0"]] * 100
    assert (
        len(ok(replica_client.post(f"{films.path}/predictions", json={"pairs": pairs}))["predictions"]) == 100
    )


@pytest.mark.skipif(sys.platform != "linux", reason="caps the memory of a running process")
def test_the_default_limits_refuse_within_a_memory_cap(lonely, name):
    path = f"/v1/datasets/{name}"
    ok(lonely.http.post(f"{path}/ratings", content=gzip.compress(ROWS)))
    process = psutil.Process(lonely.process.pid)
    before = process.rlimit(resource.RLIMIT_DATA)
    process.rlimit(resource.RLIMIT_DATA, (process.memory_info().data + 500 * MEGABYTE, before[1]))
    try:
        endless = (b"u,i,1\n" * (MEGABYTE // 6) for _ in range(600))
        refused(lonely.http.post(f"{path}/ratings", content=endless), 413, "too_large")
        swelling = gzip.compress(b"u,i,1\n" * MEGABYTE) * 200
        for route in ("ratings", "predictions"):
            refused(lonely.http.post(f"{path}/{route}", content=swelling), 413, "too_large")
            deep = b'{"ratings":' + b"[" * 500_000
            refused(
                lonely.http.post(f"{path}/{route}", content=deep), 422, "limit_exceeded", "MAX_JSON_DEPTH"
            )
        pairs = b'{"pairs": [' + b"[1,2]," * 10_000_000 + b"[1,2]]}"
        refused(lonely.http.post(f"{path}/predictions", content=pairs), 422, "limit_exceeded", "MAX_PAIRS")
        assert ok(lonely.http.get(path))["revision"] == 1
    finally:
        process.rlimit(resource.RLIMIT_DATA, before)
