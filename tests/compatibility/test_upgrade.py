"""The step from format 1 to format 2."""

import shutil
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack

import pytest

from rankfill.errors import ServiceError
from service.store import keys
from service.store.restore import restore_backup
from tests.compatibility.recording import RELEASE, TIMELESS
from tests.support.events import events
from tests.support.processes import Api, Serve
from tests.support.ratings import frame, keys_in, stored

UPGRADED = "upgraded the stored data"


@pytest.fixture
def old(store):
    """A Redis with the first release's data, marked as that release marked it."""
    restore_backup(store, RELEASE / "backup.zip")
    store.redis.set(keys.FORMAT, 1)
    return store


def test_the_upgrade_is_one_write_that_one_of_many_processes_makes(old, open_store):
    """So a kill falls either before it or after it."""

    def contents():
        return {key: old.redis.dump(key) for key in keys_in(old, "*")}

    before = contents()
    with ThreadPoolExecutor(8) as pool:
        found = list(pool.map(lambda store: store.monitor.upgrade_format(), [open_store() for _ in range(8)]))
    assert sorted(found, key=bool) == [None] * 7 + [1]
    assert contents() == before | {keys.FORMAT: contents()[keys.FORMAT]}
    assert old.redis.get(keys.FORMAT) == b"2"


def test_two_replicas_that_start_at_once_upgrade_once(old, redis_url):
    replicas = [Api(redis_url), Api(redis_url)]
    with ExitStack() as stack, ThreadPoolExecutor(2) as pool:
        list(pool.map(stack.enter_context, replicas))
        assert sum(len(replica.logged(UPGRADED)) for replica in replicas) == 1
        first, second = (replica.http.get("/v1/datasets").json() for replica in replicas)
        assert first == second
        assert first["total"] == len(old.datasets.names()) > 0


def test_a_release_of_format_1_stops_writing_once_there_is_anything_that_it_would_misread(old, monkeypatch):
    before = stored(old, "films")
    old.events.append("films", events(("a", "x")))
    monkeypatch.setattr(keys, "FORMAT_VERSION", 1)
    for refused in (
        old.monitor.check_readable,
        lambda: old.ratings.append("films", frame(("a", "x", 1))),
        lambda: old.compaction.run(old.datasets.require("films")),
    ):
        with pytest.raises(ServiceError, match=r"format 2.*upgrade rankfill"):
            refused()
    assert stored(old, "films") == before


def test_a_data_directory_that_is_killed_as_it_upgrades_opens_whole_and_takes_events(tmp_path):
    shutil.unpack_archive(RELEASE / "data-dir.zip", tmp_path)
    path = "/v1/datasets/films"
    with Serve(tmp_path, **TIMELESS) as server:
        before = server.http.get(f"{path}/ratings", headers={"Accept": "text/csv"}).text
        server.kill()
        server.start()
        server.http.post(f"{path}/events", content="user,item\nu1,i1\n").raise_for_status()
        assert server.http.get(f"{path}/ratings", headers={"Accept": "text/csv"}).text == before
        assert server.http.get(path).json()["events"] == 1
        assert before.count("\n") > 100
