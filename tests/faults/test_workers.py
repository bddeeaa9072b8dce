"""Worker processes that are killed, frozen, stopped, or left without Redis in the middle of a fit."""

import signal
import sys
from contextlib import closing
from pathlib import Path
from types import SimpleNamespace

import pytest

from service.settings import Settings
from service.store import Store
from tests.support.processes import Process, RedisServer, wait_for
from tests.support.ratings import keys_in, low_rank

GATED_WORKER = (sys.executable, Path(__file__).with_name("gated_worker.py"))
QUICK = {"rank": 2, "max_iterations": 3, "regularization": 1}
SETTINGS = {"job_lease_seconds": 3, "job_attempts": 2, "compact_records": 5, "auto_fit_quiet_seconds": 0}


@pytest.fixture(scope="module")
def cluster(tmp_path_factory):
    gate = tmp_path_factory.mktemp("faults") / "gate"
    with RedisServer() as redis, closing(Store(Settings(redis_url=redis.url))) as store:
        first, second = (
            Process("worker", program=GATED_WORKER, env={"GATE": str(gate)}, redis_url=redis.url, **SETTINGS)
            for _ in range(2)
        )
        with first, second:
            yield SimpleNamespace(redis=redis, store=store, workers=(first, second), gate=gate)


@pytest.fixture
def held(cluster, name):
    """A job in the middle of its fit, with both workers alive. It stays there until the gate is removed."""
    for worker in cluster.workers:
        if worker.process.poll() is not None:
            worker.start()
    cluster.gate.touch()
    cluster.store.ratings.append(name, low_rank())
    job = cluster.store.jobs.submit_fit(name, QUICK)
    wait_for(lambda: cluster.store.jobs.progress([job])[0].stage == "gated", "the fit to start")
    yield job
    if cluster.store.datasets.metadata(name):
        cluster.store.delete_dataset(name)


def lines(worker, message, job):
    return [line for line in worker.logged(message) if line["job"] == job.id]


def runner_of(cluster, job, besides=None):
    def find():
        return next((w for w in cluster.workers if w is not besides and lines(w, "job started", job)), None)

    return wait_for(find, "a worker to take the job")


def ended(cluster, job):
    return wait_for(lambda: (found := cluster.store.jobs.get(job.id)).finished and found, "the job to end")


def test_cancelling_stops_the_fit(cluster, held):
    cluster.store.jobs.cancel(held.id)
    (line,) = wait_for(lambda: lines(runner_of(cluster, held), "job stopped", held), "the fit to stop")
    assert (line["status"], cluster.store.datasets.require(held.dataset).model) == ("cancelled", None)


def test_deleting_a_dataset_during_its_fit_leaves_none_of_its_keys(cluster, held):
    queued = cluster.store.jobs.submit_fit(held.dataset, QUICK)
    cluster.store.delete_dataset(held.dataset)
    cluster.gate.unlink()
    wait_for(lambda: lines(runner_of(cluster, held), "job stopped", held), "the fit to stop")
    assert [cluster.store.jobs.get(job.id).error_code for job in (held, queued)] == ["dataset_deleted"] * 2
    for pattern in ("*:dataset:*", "*:blob:*", "*:staged:*", "*:lease:*", "rq:job:*"):
        assert not keys_in(cluster.store, pattern)


def test_fits_of_one_dataset_publish_in_order(cluster, held):
    jobs = [held]
    for seed in range(3):
        cluster.store.ratings.append(held.dataset, low_rank(seed=seed)[:1])
        jobs.append(cluster.store.jobs.submit_fit(held.dataset, QUICK))
    cluster.gate.unlink()
    assert [ended(cluster, job).result["model"] for job in jobs] == [1, 2, 3, 4]
    assert [info.revision for info in cluster.store.models.versions(held.dataset)] == [4, 4, 4, 1]


def test_workers_refit_and_compact_by_themselves(cluster, held):
    for seed in range(6):
        cluster.store.ratings.append(held.dataset, low_rank(seed=seed)[:50])
    cluster.gate.unlink()
    wait_for(lambda: cluster.store.datasets.require(held.dataset).model == 2, "the automatic refit")
    assert cluster.store.models.info(held.dataset, 2).revision == 7
    wait_for(lambda: cluster.store.datasets.require(held.dataset).count("base_revision") >= 5, "compaction")


def test_a_fit_outlives_a_crash_of_redis(cluster, held):
    cluster.redis.kill()
    cluster.gate.unlink()
    wait_for(lambda: "Redis does not answer" in runner_of(cluster, held).output, "the worker to notice")
    cluster.redis.start()
    assert ended(cluster, held).result["model"] == 1
    assert ended(cluster, cluster.store.jobs.submit_fit(held.dataset, QUICK)).result["model"] == 2


def test_a_full_redis_fails_the_fit_with_the_cause_and_the_workers_go_on(cluster, held):
    cluster.redis.client.config_set("maxmemory", 1)
    cluster.gate.unlink()
    failed = ended(cluster, held)
    cluster.redis.client.config_set("maxmemory", 0)
    assert failed.error_code == "store_full"
    assert ended(cluster, cluster.store.jobs.submit_fit(held.dataset, QUICK)).result["model"] == 1


def test_a_frozen_worker_that_wakes_cannot_publish_over_its_successor(cluster, held):
    frozen = runner_of(cluster, held)
    frozen.process.send_signal(signal.SIGSTOP)
    cluster.store.ratings.append(held.dataset, low_rank(seed=1)[:1])
    cluster.gate.unlink()
    job = ended(cluster, held)
    frozen.process.send_signal(signal.SIGCONT)
    wait_for(lambda: lines(frozen, "job stopped", held), "the frozen worker to give up")
    assert (job.status, job.attempts) == ("succeeded", 2)
    assert [(info.version, info.revision) for info in cluster.store.models.versions(held.dataset)] == [(1, 2)]


def test_sigterm_hands_the_job_to_another_worker(cluster, held):
    stopped = runner_of(cluster, held)
    assert stopped.stop() == 0
    assert lines(stopped, "job stopped", held)[0]["status"] in ("queued", "running")
    cluster.gate.unlink()
    job = ended(cluster, held)
    assert (job.status, job.attempts) == ("succeeded", 1)


def test_a_job_that_keeps_killing_its_worker_runs_again_and_then_fails_with_a_reason(cluster, held):
    first = runner_of(cluster, held)
    first.kill()
    second = runner_of(cluster, held, besides=first)
    second.kill()
    first.start()
    job = ended(cluster, held)
    assert (job.status, job.error_code) == ("failed", "too_many_attempts")
    assert "its worker died" in job.error
    wait_for(lambda: cluster.store.monitor.workers() == 1, "the dead workers to be forgotten")
