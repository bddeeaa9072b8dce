"""RANKFILL_RAY_ADDRESS=local: the worker's own cluster."""

import ipaddress
import signal
from contextlib import suppress

import psutil
import pytest

from tests.support.processes import Worker, has_ended, wait_for
from tests.support.ratings import frame

pytest.importorskip("ray")


def addresses(processes):
    for process in processes:
        with suppress(psutil.NoSuchProcess):
            for connection in process.net_connections():
                for end in filter(None, (connection.laddr, connection.raddr)):
                    yield ipaddress.ip_address(end.ip.removeprefix("::ffff:"))


def test_it_keeps_to_loopback_and_ends_with_its_worker(store, redis_url):
    store.ratings.append("d", frame(*(("only", f"i{item}", item % 5) for item in range(20))))
    with Worker(redis_url, ray_address="local") as worker:
        job = store.jobs.submit_fit("d", {"engine": "ray", "shards": 2})
        job = wait_for(lambda: (found := store.jobs.get(job.id)).finished and found, "the job to end")
        assert job.status == "succeeded", job.error  # Though one of the shards has no user.

        family = worker.family()
        used = set(addresses(family))
        assert used
        assert all(address.is_loopback for address in used)
        commands = " ".join(
            part for process in family if not has_ended(process) for part in process.cmdline()
        )
        assert "raylet" in commands
        assert "dashboard.py" not in commands  # The process that would contact the outside.

        assert worker.stop(signal.SIGTERM) == 0
        wait_for(lambda: all(map(has_ended, family)), "Ray's processes to end", 30)
