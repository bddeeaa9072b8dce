"""A real primary and replica, behind an address that moves from one to the other."""

import asyncio
from contextlib import suppress

import pytest
import redis

from rankfill.errors import ServiceError
from service.store import failover
from tests.support.processes import Api, RedisServer, Worker, free_port, wait_for
from tests.support.ratings import as_csv, frame, low_rank, stored


class Pair:
    """The address is a link to a socket. As with a DNS name, only a new connection sees it move."""

    def __init__(self, old, new):
        self.old, self.new = old, new
        self._link = old.directory / "primary.sock"
        self._link.symlink_to(old.options["unixsocket"])
        self.url = f"unix://{self._link}"

    def stop_replicating(self):
        """Whatever is written from now on will be lost."""
        self.old.client.set("marker", 1)
        wait_for(self._has_caught_up, "the replica")
        self.new.client.replicaof("NO", "ONE")

    def _has_caught_up(self):
        with suppress(redis.BusyLoadingError):
            replication = self.new.client.info("replication")
            return replication["master_link_status"] == "up" and self.new.client.get("marker")

    def move_address(self):
        self._link.unlink()
        self._link.symlink_to(self.new.options["unixsocket"])

    def fail_over(self):
        self.move_address()
        self.old.client.replicaof("127.0.0.1", self.new.options["port"])


@pytest.fixture
def pair():
    with (
        RedisServer(port=free_port(), repl_diskless_sync_delay=0) as old,
        RedisServer(port=free_port(), repl_diskless_sync_delay=3600) as new,  # The old one stays stale.
    ):
        new.client.replicaof("127.0.0.1", old.options["port"])
        yield Pair(old, new)


def test_the_service_follows_a_failover_and_forgets_what_it_lost(pair):
    def write(user):
        body = {"ratings": [[user, "i0", 1]]}
        return api.http.post("/v1/datasets/d/ratings", json=body, headers={"Idempotency-Key": user})

    def present():
        export = api.http.get("/v1/datasets/d/ratings", headers={"Accept": "text/csv"}).raise_for_status()
        return [user for user in ("kept", "lost", "after") for _ in range(export.text.count(user))]

    with Worker(pair.url) as worker, Api(pair.url) as api:
        api.http.post("/v1/datasets/d/ratings", content=as_csv(low_rank())).raise_for_status()
        write("kept").raise_for_status()
        worker.wait_for_log("worker ready")
        pair.stop_replicating()
        lost = write("lost").json()
        assert present() == ["kept", "lost"]
        pair.fail_over()

        refused = write("after")
        assert (refused.status_code, "replica" in refused.json()["detail"]) == (503, True)
        assert write("after").json()["revision"] == lost["revision"]
        assert present() == ["kept", "after"]
        for user in ("kept", "lost"):
            write(user).raise_for_status()
        assert present() == ["kept", "lost", "after"]
        assert api.fit("d")["result"]["model"] == 1


def test_a_process_that_only_reads_follows_once_its_connections_are_old(pair, open_store, monkeypatch):
    async def revisions():
        return (await reader.log.poll("d")).metadata.revision, reader.datasets.require("d").revision

    async def across_a_failover():
        assert await revisions() == (1, 1)
        pair.stop_replicating()
        pair.move_address()
        open_store(redis_url=pair.url).ratings.append("d", frame(("v", "i", 2)))
        assert await revisions() == (1, 1)
        monkeypatch.setattr(failover, "CONNECTION_SECONDS", 0)
        assert await revisions() == (2, 2)
        await reader.aclose()

    reader = open_store(redis_url=pair.url)
    reader.ratings.append("d", frame(("u", "i", 1)))
    asyncio.run(across_a_failover())


def test_a_compaction_that_spans_a_failover_stores_nothing(pair, open_store, monkeypatch):
    def read_then_fail_over(metadata):
        entries = read(metadata)
        pair.fail_over()
        with pytest.raises(ServiceError, match="replica"):
            store.monitor.check_ready()
        store.ratings.append("d", frame(("after", "i", 3)))
        return entries

    store = open_store(redis_url=pair.url)
    store.ratings.append("d", frame(("kept", "i", 1)))
    pair.stop_replicating()
    store.ratings.append("d", frame(("lost", "i", 2)))
    read = store.log.entries
    with monkeypatch.context() as patch:
        patch.setattr(store.log, "entries", read_then_fail_over)
        assert not store.compaction.run(store.datasets.require("d"))
    assert [row[0] for row in stored(store, "d")] == ["after", "kept"]
