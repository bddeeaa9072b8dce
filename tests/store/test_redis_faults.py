"""A Redis that is down, full, loading, locked, encrypted or badly configured."""

import asyncio
import shutil
import subprocess
from contextlib import suppress
from urllib.parse import quote

import pytest

from rankfill.errors import ServiceError
from service.store import Deletion, keys
from service.store.backup import write_backup
from tests.support.processes import RedisServer, free_port, wait_for
from tests.support.ratings import frame, keys_in, low_rank, stored

ONE = frame(("u", "i", 1))


def refusal(call, *arguments):
    with pytest.raises(ServiceError) as caught:
        call(*arguments)
    return caught.value.status, caught.value.code


def test_down_and_back(open_store):
    with RedisServer() as server:
        store = open_store(redis_url=server.url)
        store.ratings.append("d", ONE)
        server.kill()
        assert refusal(store.ratings.append, "d", ONE) == (503, "store_unavailable")
        assert refusal(store.monitor.check_ready) == (503, "store_unavailable")
        server.start()
        assert store.ratings.append("d", frame(("v", "i", 2))).revision == 2
        assert len(stored(store, "d")) == 2


def test_a_restart_between_two_requests_goes_unnoticed(open_store):
    async def across_a_restart():
        before = (await store.log.poll("d")).metadata
        server.kill()
        server.start()
        assert (await store.log.poll("d")).metadata == before
        assert store.ratings.append("d", ONE).revision == 2
        await store.aclose()

    with RedisServer() as server:
        store = open_store(redis_url=server.url)
        store.ratings.append("d", ONE)
        asyncio.run(across_a_restart())


def test_full_refuses_writes_whole_and_still_reads_and_deletes(open_store, tmp_path):
    with RedisServer() as server:
        store = open_store(redis_url=server.url)
        store.ratings.append("d", frame(("u", "i", 1), ("v", "i", 2)))
        store.compaction.run(store.datasets.require("d"))
        job = store.jobs.submit_fit("d", {})
        server.client.config_set("maxmemory", 1)
        before = keys_in(store, "*")
        for ratings in (ONE, low_rank(100, 100)):
            assert refusal(store.ratings.append, "new", ratings) == (507, "store_full")
        assert refusal(store.jobs.submit_fit, "d", {}) == (507, "store_full")
        assert refusal(store.monitor.check_ready) == (507, "store_full")
        assert keys_in(store, "*") == before

        assert store.jobs.cancel(job.id).status == "cancelled"
        store.ratings.delete("d", Deletion("v", None), 1)
        assert stored(store, "d") == ONE.rows()
        assert write_backup(store, tmp_path / "b.zip") == (1, 1)
        store.delete_dataset("d")
        server.client.config_set("maxmemory", 0)
        store.monitor.check_ready()
        assert store.ratings.append("d", ONE).revision == 1


def test_a_batch_that_fills_redis_half_way_gives_its_memory_back(open_store):
    with RedisServer() as server:
        store = open_store(redis_url=server.url)
        server.client.config_set("maxmemory", server.client.info("memory")["used_memory"] + 4_000_000)
        wide = frame(*((f"{n:0500}", "i", 1) for n in range(16_000)))
        assert refusal(store.ratings.append, "d", wide) == (507, "store_full")
        assert not keys_in(store, "*")
        assert store.ratings.append("d", ONE).revision == 1


def test_loading(open_store):
    def cause():
        with suppress(pytest.fail.Exception):
            return refusal(store.monitor.check_ready)[1]

    with RedisServer() as server:
        store = open_store(redis_url=server.url)
        store.ratings.append("d", ONE)
        server.client.eval("for n = 1, 50000 do redis.call('SET', 'filler', n) end", 0)
        server.kill()
        server.options["key-load-delay"] = 100
        server.start(wait=False)
        wait_for(lambda: cause() == "store_loading", "Redis to be loading", 60)
        assert refusal(store.ratings.append, "d", ONE) == (503, "store_loading")
        server.client.config_set("key-load-delay", 0)
        wait_for(lambda: cause() is None, "Redis to load")
        assert stored(store, "d") == ONE.rows()


def test_a_password_is_used_and_never_repeated(open_store):
    password = "p@ss/w:rd#1"
    with RedisServer(requirepass=password) as server:
        right = open_store(redis_url=server.url.replace("//", f"//:{quote(password, safe='')}@", 1))
        assert right.ratings.append("d", ONE).revision == 1
        for url in (server.url, server.url.replace("//", "//:wrong-secret@", 1)):
            with pytest.raises(ServiceError, match="password") as caught:
                open_store(redis_url=url).ratings.append("d", ONE)
            assert "wrong-secret" not in caught.value.detail
    with pytest.raises(ServiceError, match="percent-encoded") as caught:
        open_store(redis_url="redis://:secret/word@127.0.0.1")
    assert "secret" not in caught.value.detail


@pytest.mark.skipif(
    not (shutil.which("redis-server") and shutil.which("openssl")), reason="needs Redis with TLS"
)
def test_tls_works_and_checks_the_certificate(open_store, tmp_path):
    key, certificate, port = tmp_path / "key.pem", tmp_path / "certificate.pem", free_port()
    request = "openssl req -x509 -newkey rsa:2048 -nodes -subj /CN=test -addext subjectAltName=IP:127.0.0.1"
    subprocess.run([*request.split(), "-keyout", key, "-out", certificate], check=True, capture_output=True)
    tls = {"tls_port": port, "tls_cert_file": certificate, "tls_key_file": key, "tls_auth_clients": "no"}
    with RedisServer("redis-server", requirepass="secret", **tls):
        url = f"rediss://:secret@127.0.0.1:{port}/2"
        with pytest.raises(ServiceError, match="certificate"):
            open_store(redis_url=url).monitor.check_ready()
        store = open_store(redis_url=f"{url}?ssl_ca_certs={certificate}")
        store.ratings.append("d", low_rank(100, 100))
        assert store.jobs.rq_queue.get_job_ids() == []
        assert store.queue.claim(store.jobs.submit_fit("d", {}).id)

        async def read():
            metadata = (await store.log.poll("d")).metadata
            await store.aclose()
            return metadata

        assert asyncio.run(read()).revision == 1


def test_each_unsafe_setting_earns_a_warning(store, open_store):
    assert store.monitor.durability_warnings() == []
    with RedisServer(appendonly="no", appendfsync="everysec", maxmemory_policy="allkeys-lru") as server:
        monitor = open_store(redis_url=server.url).monitor
        advice = [warning.rpartition(": set ")[2] for warning in monitor.durability_warnings()]
        assert advice == ["appendonly yes", "appendfsync always", "maxmemory-policy noeviction"]
        server.client.execute_command("ACL", "SETUSER", "default", "-config")
        assert "hides its configuration" in monitor.durability_warnings()[0]


def test_data_of_a_newer_format_is_never_written_to(store):
    store.redis.set(keys.FORMAT, keys.FORMAT_VERSION + 1)
    assert refusal(store.monitor.check_readable) == (503, "newer_format")
    assert refusal(store.monitor.check_ready) == (503, "newer_format")
    assert refusal(store.ratings.append, "d", ONE) == (503, "newer_format")
    assert keys_in(store, "*") == {keys.FORMAT}
