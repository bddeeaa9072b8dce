import uuid

import pytest

from service.runtime.valkey import EmbeddedValkey
from tests.api.films import Client, Dataset
from tests.support.processes import Api, RedisServer

ADMIN_KEY, READ_KEY = "admin-key-for-tests", "read-key-for-tests"


@pytest.fixture(scope="session")
def client(service):
    with Client(service) as checking:
        yield checking


@pytest.fixture
def empty(client, name):
    return Dataset(client, name)


@pytest.fixture(scope="session")
def films(service, client):
    """Fitted once, and never written to."""
    dataset = Dataset(client, f"films-{uuid.uuid4().hex[:8]}").fill()
    dataset.job = service.fit(dataset.name)
    return dataset


@pytest.fixture
def own_films(service, empty):
    service.fit(empty.fill().name)
    return empty


@pytest.fixture(scope="session")
def replica(service):
    """A second API on the shared service's Redis, with keys and small limits."""
    limits = {"max_body_bytes": 200_000, "max_pairs": 100, "max_k": 50, "max_id_length": 40, "max_rank": 30}
    url = EmbeddedValkey(service.settings["data_dir"]).url
    with Api(url, api_key=ADMIN_KEY, read_key=READ_KEY, max_fit_memory_bytes=1000, **limits) as api:
        yield api


@pytest.fixture(scope="session")
def replica_client(replica):
    with Client(replica) as checking:
        yield checking


@pytest.fixture(scope="session")
def lonely():
    """An API with a Redis of its own, which a test may break, and no worker."""
    with RedisServer() as redis, Api(redis.url, max_queued_jobs=2, allowed_hosts="recs.test") as api:
        api.redis = redis
        yield api
