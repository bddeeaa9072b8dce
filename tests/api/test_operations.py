"""Health, metrics, logs, and what is said while Redis is away."""

import signal

from prometheus_client.parser import text_string_to_metric_families

from tests.api.films import ok, refused
from tests.support.processes import PATIENCE, Api, RedisServer, wait_for

RATING = {"ratings": [["u", "i", 1]]}


def metric(server, sample_name, **labels):
    families = text_string_to_metric_families(server.http.get("/metrics").text)
    samples = [s for family in families for s in family.samples if s.name == sample_name]
    return sum(sample.value for sample in samples if labels.items() <= sample.labels.items())


def test_unknown_routes_and_methods_are_problems_too(client):
    refused(client.get("/v1/nothing"), 404, "not_found", "/v1/nothing")
    reply = client.patch("/v1/datasets/any/ratings")
    refused(reply, 405, "method_not_allowed", "PATCH")
    assert reply.headers["allow"] == "DELETE, GET, POST"
    assert (client.head("/healthz").status_code, client.head("/healthz").content) == (200, b"")


def test_metrics_count_requests_by_route_and_describe_fits(service, films):
    for route, query in (("predictions", {"user": "u0", "item": "i0"}), ("similar", {"item": "i0"})):
        labels = {"route": f"/v1/datasets/{{name}}/{route}", "method": "GET"}
        before = metric(service, "rankfill_requests_total", status="200", **labels)
        films.get(f"/{route}", **query)
        assert metric(service, "rankfill_requests_total", status="200", **labels) == before + 1
        assert metric(service, "rankfill_request_duration_seconds_sum", **labels) > 0
    assert metric(service, "rankfill_fit_duration_seconds_count") >= 1
    assert metric(service, "rankfill_model_age_seconds", dataset=films.name) > 0
    assert metric(service, "rankfill_workers") == 1


def test_a_request_id_joins_a_reply_to_its_log_line(lonely):
    def line(request_id):
        return wait_for(lambda: [e for e in lonely.logged("request") if e["request_id"] == request_id])[0]

    reply = lonely.http.get("/v1/datasets", headers={"x-request-id": "mine-1"})
    assert reply.headers["x-request-id"] == "mine-1"
    assert line("mine-1")["status"] == 200
    reply = lonely.http.get("/v1/datasets/nothing", headers={"x-request-id": "not an <id>"})
    assert reply.headers["x-request-id"] == reply.json()["request_id"] != "not an <id>"
    assert line(reply.json()["request_id"])["code"] == "dataset_not_found"


def test_a_full_redis_refuses_writes_and_still_reads(lonely, name):
    path = f"/v1/datasets/{name}"
    ok(lonely.http.post(f"{path}/ratings", json=RATING))
    lonely.redis.client.config_set("maxmemory", 1)
    try:
        refused(lonely.http.post(f"{path}/ratings", json=RATING), 507, "store_full")
        refused(lonely.http.get("/readyz"), 507, "store_full")
        assert ok(lonely.http.get(path))["revision"] == 1
    finally:
        lonely.redis.client.config_set("maxmemory", 0)
    assert ok(lonely.http.post(f"{path}/ratings", json=RATING))["revision"] == 2


def test_the_api_outlives_redis_and_recovers_by_itself(lonely, name):
    path = f"/v1/datasets/{name}"
    ok(lonely.http.post(f"{path}/ratings", json=RATING))
    lonely.redis.kill()
    try:
        refused(lonely.http.post(f"{path}/ratings", json=RATING), 503, "store_unavailable")
        for route in ("/readyz", "/v1/jobs", path, f"{path}/predictions?user=u&item=i"):
            refused(lonely.http.get(route), 503, "store_unavailable", "Redis")
        assert ok(lonely.http.get("/healthz")) == {"status": "ok"}
        assert "\nrankfill_store_up 0.0\n" in lonely.http.get("/metrics").text
    finally:
        lonely.redis.start()
    ok(lonely.http.get("/readyz"))
    assert ok(lonely.http.get(path))["ratings"] == 1


def test_metrics_do_not_wait_for_a_frozen_redis():
    with RedisServer() as redis, Api(redis.url, redis_timeout_seconds=10 * PATIENCE) as server:
        assert metric(server, "rankfill_store_up") == 1
        redis.process.send_signal(signal.SIGSTOP)
        assert "\nrankfill_store_up 0.0\n" in server.http.get("/metrics", timeout=60).text
        redis.process.send_signal(signal.SIGCONT)
        assert metric(server, "rankfill_store_up") == 1
