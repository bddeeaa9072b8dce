"""Servers, users and URLs that rankfill cannot work with are refused at the start, by name."""

import re
from pathlib import Path

import pytest

from rankfill.errors import ServiceError
from service.store.backup import write_backup
from service.store.requirements import COMMANDS, LEAST_RIGHTS
from service.store.restore import restore_backup
from tests.support.processes import Api, RedisServer, Worker, free_port, rankfill, wait_for
from tests.support.ratings import as_csv, low_rank


def as_user(server, rights):
    server.client.execute_command("ACL", "SETUSER", "rankfill", "reset", "on", ">secret", *rights.split())
    return server.url.replace("//", "//rankfill:secret@", 1)


def test_the_rights_in_the_manual_pass_the_check(open_store):
    manual = (Path(__file__).parents[2] / "docs/deployment.md").read_text()
    assert re.findall(r"ACL SETUSER rankfill on >PASSWORD (.*)", manual) == [LEAST_RIGHTS]
    with RedisServer() as server:
        open_store(redis_url=as_user(server, LEAST_RIGHTS)).monitor.check_ready()


def test_the_commands_that_are_checked_are_all_that_the_service_needs(open_store, tmp_path):
    checked = " ".join(f"+{command.split()[0]}" for command in COMMANDS)
    with RedisServer() as server:
        url = as_user(server, f"~rankfill:* ~rq:* +@connection +info +config|get {checked}")
        with Worker(url, compact_records=1, keep_models=1) as worker, Api(url) as api:
            path, once = "/v1/datasets/d", {"Idempotency-Key": "k"}
            api.http.post(f"{path}/ratings", content=as_csv(low_rank(100, 100))).raise_for_status()
            api.http.post(
                f"{path}/events", json={"events": [{"user": "u1", "item": "i1"}]}, headers=once
            ).raise_for_status()
            api.http.post(f"{path}/features/items", json={"ids": ["i1"], "values": [[1]]}).raise_for_status()
            api.fit("d")
            api.fit("d")
            for route in ("/readyz", "/metrics", "/v1/jobs", f"{path}/recommendations?user=u1"):
                api.http.get(route).raise_for_status()
            api.http.post(f"{path}/models/2/activate").raise_for_status()
            api.http.delete(f"{path}/ratings?user=u1").raise_for_status()
            # Erasing a user compacts on the spot, so the worker needs another deletion.
            api.http.post(
                f"{path}/events", json={"events": [{"user": "u2", "item": "i1"}]}
            ).raise_for_status()
            api.http.delete(f"{path}/ratings?user=u2&item=i1").raise_for_status()
            worker.wait_for_log("compacted")
            store = open_store(redis_url=url)
            write_backup(store, tmp_path / "b.zip")
            restore_backup(store, tmp_path / "b.zip", overwrite=True)
            store.maintenance.prune()
            api.http.delete(path).raise_for_status()
            assert worker.stop() == 0
        assert [entry["object"] for entry in server.client.acl_log()] == []


@pytest.mark.parametrize(
    ("rights", "named"),
    [
        (f"{LEAST_RIGHTS} -info", "the command INFO"),
        (f"{LEAST_RIGHTS} -@scripting", "the command EVAL"),
        (f"{LEAST_RIGHTS} -blmove -unlink", "the command BLMOVE, the command UNLINK"),
        (LEAST_RIGHTS.replace("~rq:*", ""), "the keys rq:*"),
        (LEAST_RIGHTS.replace("~rankfill:*", ""), "the keys rankfill:*"),
    ],
)
def test_a_missing_right_is_named(rights, named, open_store):
    with RedisServer() as server:
        monitor = open_store(redis_url=as_user(server, rights)).monitor
        for check in (monitor.check_readable, monitor.check_ready):
            with pytest.raises(ServiceError, match=re.escape(f"may not use {named};")):
                check()


def test_a_worker_names_a_missing_right_at_the_start_and_when_it_loses_one():
    too_few = LEAST_RIGHTS.replace("~rq:*", "")
    with RedisServer() as server:
        with Worker(as_user(server, too_few)) as worker:
            assert worker.process.wait(60) != 0
            assert "the keys rq:*" in worker.output
        with Worker(as_user(server, LEAST_RIGHTS)) as worker:
            worker.wait_for_log("worker ready")
            as_user(server, too_few)
            server.client.client_kill_filter(user="rankfill")  # Ends its wait for a job.
            wait_for(lambda: "the keys rq:*" in worker.output, "a warning", 60)


@pytest.mark.parametrize("database", [0, 1])
def test_cluster_mode_is_refused_by_name(database):
    cluster = RedisServer(cluster_enabled="yes", cluster_port=free_port(), port=free_port())
    with cluster, Worker(f"{cluster.url}?db={database}") as worker:
        assert worker.process.wait(60) != 0
        assert "in cluster mode" in worker.output


@pytest.mark.parametrize(
    ("ending", "named"),
    [
        ("/0?colour=red", "'colour'"),
        ("/0?socket_timeout=soon", "'socket_timeout'"),
        ("/0?ssl_ca_certs=/ca.pem", "'ssl_ca_certs'"),
        ("/0?decode_responses=true", "'decode_responses'"),
        ("/0?protocol=4", "'protocol'"),
        ("/films", "NUMBER"),
    ],
)
def test_a_bad_url_is_refused_before_it_is_used(ending, named, open_store):
    with pytest.raises(ServiceError, match=named) as caught:
        open_store(redis_url=f"redis://:secret@127.0.0.1:{free_port()}{ending}")
    assert "secret" not in caught.value.detail


def test_a_bad_url_option_is_one_line_and_a_good_one_is_used(redis_url, redis_server, open_store):
    result = rankfill("worker", redis_url=f"{redis_url}?colour=red")
    assert (result.returncode, len(result.stderr.splitlines())) == (2, 1)
    store = open_store(redis_url=f"{redis_url}?client_name=ours&db=0&socket_timeout=5&max_connections=9")
    store.monitor.check_ready()
    assert "ours" in [client["name"] for client in redis_server.client.client_list()]
