"""RANKFILL_ROOT_PATH, through a real nginx."""

import pytest

from service.api.root_path import without_root
from tests.api.films import ok, refused
from tests.support.processes import Api, RedisServer
from tests.support.proxy import nginx
from tests.support.ratings import as_csv, low_rank

ROOT = "/shop/recs"
DATASET = f"{ROOT}/v1/datasets/d"


@pytest.fixture(scope="module")
def api():
    with RedisServer() as redis, Api(redis.url, root_path=ROOT) as server:
        ok(server.http.post("/v1/datasets/d/ratings", content=as_csv(low_rank())))
        yield server


def test_locations_redirects_and_the_api_document_lead_back_through_the_proxy(api, tmp_path):
    with nginx(api, tmp_path) as proxy:
        submitted = proxy.post(f"{DATASET}/jobs", json={})
        for client in (proxy, api.http):
            assert ok(client.get(submitted.headers["location"]))["id"] == submitted.json()["id"]
        redirected = proxy.get(f"{DATASET}/ratings/?limit=1", follow_redirects=True)
        assert redirected.url == proxy.base_url.join(f"{DATASET}/ratings?limit=1")
        assert len(ok(redirected)["ratings"]) == 1
        (server,) = ok(proxy.get(f"{ROOT}/openapi.json"))["servers"]
        assert ok(proxy.get(f"{server['url']}/v1/datasets"))["total"] == 1
    for path in ("/", "/healthz", "/metrics", "/v1/datasets", "/static/icon.svg"):
        assert api.http.get(path).status_code == 200


@pytest.mark.parametrize("header", ["Host", "X-Forwarded-Host"])
def test_changes_are_taken_from_the_proxys_pages_and_no_others(api, header, tmp_path):
    def change(**headers):
        return proxy.put(DATASET, json={"auto_fit": False}, headers=headers)

    with nginx(api, tmp_path, f"proxy_set_header {header} $http_host;") as proxy:
        ok(change(origin=f"http://127.0.0.1:{proxy.base_url.port}"))
        for other in ("https://other.test", "http://127.0.0.1:1", "null"):
            refused(change(origin=other), 403, "origin_not_allowed")
        refused(change(origin="http://other.test", host="other.test"), 403, "host_not_allowed")


def test_a_root_path_that_resembles_a_route_is_taken_off_only_once():
    paths = ("/v1/datasets", "/v1/v1/datasets", "/v1x/docs")
    assert [without_root({"path": path}, "/v1") for path in paths] == ["/v1/datasets", *paths[::2]]
