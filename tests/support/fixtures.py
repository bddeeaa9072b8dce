"""Fixtures for every test. Those that need settings of their own use the classes in `processes.py`."""

import os
import uuid
from contextlib import ExitStack, closing

import pytest

from tests.support.processes import RedisServer, Serve


@pytest.fixture(scope="session", autouse=True)
def _own_settings_only():
    """A developer's RANKFILL_* variables must not steer a test, least of all to their own Redis."""
    kept = ("RANKFILL_DATASETS", "RANKFILL_THREADS", "RANKFILL_TEST_REDIS")
    with pytest.MonkeyPatch.context() as patch:
        for name in [name for name in os.environ if name.startswith("RANKFILL_") and name not in kept]:
            patch.delenv(name)
        yield


@pytest.fixture(scope="session")
def redis_server():
    with RedisServer() as server:
        yield server


@pytest.fixture
def redis_url(redis_server):
    """An empty Redis."""
    redis_server.client.flushall()
    return redis_server.url


@pytest.fixture
def open_store(redis_url):
    """Makes stores on that Redis, with the given settings."""
    from service.settings import Settings
    from service.store import Store

    with ExitStack() as stack:
        yield lambda **given: stack.enter_context(
            closing(Store(Settings(**{"redis_url": redis_url, **given})))
        )


@pytest.fixture
def store(open_store):
    return open_store()


@pytest.fixture(scope="session")
def service(tmp_path_factory):
    """One real `rankfill serve` for the whole run: `service.http`, `.url`, `.fit(name)`, `.wait(job)`."""
    with Serve(tmp_path_factory.mktemp("service")) as running:
        yield running


@pytest.fixture
def name():
    """A dataset name that no other test uses."""
    return f"test-{uuid.uuid4().hex[:12]}"
