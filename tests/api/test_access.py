"""Keys, and the guard of a service that has none."""

import re

import httpx
import pytest

from tests.api.conftest import ADMIN_KEY, READ_KEY
from tests.api.films import refused
from tests.support.processes import wait_for

RATING = {"ratings": [["u", "i", 1]]}


@pytest.fixture
def stranger(replica):
    with httpx.Client(base_url=replica.url, trust_env=False) as http:
        yield http


def operations(server, dataset):
    """Every documented route, with its parameters filled in."""
    values = {"name": dataset, "side": "items", "version": "1", "id": "nothing"}
    for path, methods in server.http.get("/openapi.json").json()["paths"].items():
        yield from ((method.upper(), path.format(**values)) for method in methods)


@pytest.mark.parametrize("authorization", ["", "Bearer wrong", f"Bearer {ADMIN_KEY}x", f"Basic {ADMIN_KEY}"])
def test_only_the_health_routes_answer_without_a_key(replica, stranger, name, authorization):
    for method, path in [*operations(replica, name), ("GET", "/openapi.json")]:
        reply = stranger.request(method, path, headers={"authorization": authorization})
        if path in ("/healthz", "/readyz"):
            assert reply.status_code == 200
        else:
            refused(reply, 401, "unauthorized")
            assert reply.headers["www-authenticate"] == "Bearer"


def test_the_read_key_asks_but_changes_nothing(replica, stranger, films):
    for method, path in operations(replica, films.name):
        reply = stranger.request(method, path, headers={"authorization": f"bearer {READ_KEY}"})
        reads = method == "GET" or re.search("/(predictions|recommendations|popular|related|similar)", path)
        assert (reply.status_code not in (401, 403)) if reads else reply.json()["code"] == "read_only_key"


def test_keys_are_never_logged(replica, stranger):
    stranger.get(f"/v1/datasets?key={ADMIN_KEY}", headers={"authorization": f"Bearer {READ_KEY}x"})
    replica.http.get("/v1/datasets", headers={"x-request-id": "after-the-keys"})
    wait_for(lambda: "after-the-keys" in replica.output, "the log")
    assert ADMIN_KEY not in replica.output
    assert READ_KEY not in replica.output


def test_pages_load_without_a_key_under_a_strict_policy(stranger):
    for path in ("/", "/docs"):
        reply = stranger.get(path)
        assert reply.status_code == 200
        assert reply.headers["content-security-policy"].startswith("default-src 'none'; script-src 'self';")
        assert "cdn." not in reply.text


@pytest.mark.parametrize(
    "headers",
    [
        {"origin": "https://other.test"},
        {"origin": "null"},
        {"origin": "http://127.0.0.1:1"},
        {"sec-fetch-site": "cross-site"},
    ],
)
def test_without_a_key_another_sites_page_cannot_write(empty, headers):
    refused(
        empty.client.post(f"{empty.path}/ratings", json=RATING, headers=headers), 403, "origin_not_allowed"
    )
    assert empty.client.get(empty.path).status_code == 404


def test_the_services_own_page_can_write(service, empty):
    headers = {"origin": service.url, "sec-fetch-site": "same-origin"}
    assert empty.client.post(f"{empty.path}/ratings", json=RATING, headers=headers).status_code == 200


def test_without_a_key_only_local_and_listed_host_names_are_answered(lonely, replica):
    for host in ("localhost:8000", "[::1]:8000", "127.0.0.1", "RECS.test:80"):
        assert lonely.http.get("/v1/datasets", headers={"host": host}).status_code == 200
    for host in ("other.test", "localhost.other.test:8000", "127.0.0.1.other.test"):
        refused(
            lonely.http.get("/v1/datasets", headers={"host": host}), 403, "host_not_allowed", "ALLOWED_HOSTS"
        )
        assert lonely.http.get("/healthz", headers={"host": host}).status_code == 200
        assert replica.http.get("/v1/datasets", headers={"host": host}).status_code == 200
