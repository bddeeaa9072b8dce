import importlib.util

import pytest

from tests.cluster.nodes import two_nodes
from tests.support.processes import Api, RedisServer, Worker


@pytest.fixture(scope="package")
def cluster():
    if importlib.util.find_spec("ray") is None:
        pytest.skip("needs the ray extra")
    with two_nodes() as running:
        yield running


@pytest.fixture(scope="package")
def api(cluster):
    """An API and its one `worker`, which has the cluster and room for only a small fit."""
    settings = {"ray_address": cluster.address, "max_fit_memory_bytes": 120_000_000}
    with (
        RedisServer() as redis,
        Worker(redis.url, env=cluster.environment, **settings) as worker,
        Api(redis.url, **settings) as server,
    ):
        server.worker, server.redis_url = worker, redis.url
        yield server
