import time
import uuid

import pytest

from service.cli.examples import films, shop
from tests.dashboard.browsing import QUIET, Tab, find_browser
from tests.support.processes import PATIENCE, Api, RedisServer

BROWSER = find_browser()
"""Looked up on import, before the RANKFILL_* variables are cleared."""
PATIENCE_MS = 1000 * PATIENCE


# Playwright keeps an event loop running in this thread, which would break other packages' asyncio.run.
@pytest.fixture(scope="module")
def browser():
    if BROWSER is None:
        pytest.skip("chromium is not on PATH, and RANKFILL_TEST_BROWSER names no other")
    from playwright.sync_api import expect, sync_playwright

    expect.set_options(timeout=PATIENCE_MS)
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=BROWSER, args=QUIET)


@pytest.fixture
def open_tab(browser):
    """Opens tabs on a server. A console error, a policy violation or another host fails the test."""
    tabs = []

    def open_on(server, **options):
        context = browser.new_context(**{"reduced_motion": "reduce", **options})
        context.set_default_timeout(PATIENCE_MS)
        tabs.append(Tab(context.new_page(), server.url))
        return tabs[-1]

    yield open_on
    faults = [fault for tab in tabs for fault in tab.unexpected()]
    for tab in tabs:
        tab.page.context.close()
    assert faults == []


@pytest.fixture
def tab(open_tab, service):
    return open_tab(service)


@pytest.fixture(scope="session")
def example():
    return films.generate()


@pytest.fixture(scope="session")
def demo(service, example):
    """The name of a fitted dataset of films. A test that changes it puts it back."""
    name, (ratings, catalogue) = f"demo-{uuid.uuid4().hex[:8]}", example
    service.http.put(f"/v1/datasets/{name}", json={"auto_fit": False}).raise_for_status()
    service.http.put(f"/v1/datasets/{name}/features/items", content=catalogue).raise_for_status()
    service.http.post(f"/v1/datasets/{name}/ratings", content=ratings).raise_for_status()
    service.fit(name)
    return name


@pytest.fixture(scope="session")
def demo_shop(service):
    """The name of a fitted dataset of events, which no test changes."""
    name, (events, catalogue) = f"shop-{uuid.uuid4().hex[:8]}", shop.generate(time.time())
    service.http.put(f"/v1/datasets/{name}/features/items", content=catalogue).raise_for_status()
    service.http.post(f"/v1/datasets/{name}/events", content=events).raise_for_status()
    service.fit(name)
    return name


@pytest.fixture(scope="module")
def guarded():
    """An API with keys, a Redis of its own, and no worker."""
    with RedisServer() as redis, Api(redis.url, api_key="admin-key", read_key="read-key") as api:
        api.redis = redis
        yield api
