"""Job states, messages and leases."""

from concurrent.futures import ThreadPoolExecutor

import pytest

from rankfill.errors import ServiceError
from service.limits import Limits
from service.store import Idempotency, Progress, keys
from tests.support.ratings import frame, keys_in


@pytest.fixture(autouse=True)
def _datasets(store):
    for name in ("a", "b"):
        store.ratings.append(name, frame(("u", "i", 1)))


def messages(store):
    return store.jobs.rq_queue.get_job_ids()


def lose_lease(store, job):
    assert store.redis.pttl(keys.lease(job.id)) > 0
    store.redis.delete(keys.lease(job.id))


def test_fits_of_one_dataset_start_in_turn_and_hold_up_no_other(store):
    first, second, other = (store.jobs.submit_fit(name, {}) for name in "aab")
    assert messages(store) == [first.id, other.id]
    running = store.queue.claim(first.id)
    store.queue.recover()
    assert messages(store) == [other.id]
    store.queue.fail(running, "code", "reason")
    store.jobs.dispatch()
    assert messages(store) == [other.id, second.id]


def test_only_one_of_many_claims_succeeds(store):
    job = store.jobs.submit_fit("a", {})
    with ThreadPoolExecutor(8) as pool:
        assert sum(claim is not None for claim in pool.map(store.queue.claim, [job.id] * 8)) == 1


def test_a_message_lost_before_its_claim_is_sent_again(store):
    job = store.jobs.submit_fit("a", {})
    store.redis.lmove(store.jobs.rq_queue.key, store.jobs.rq_queue.intermediate_queue_key)
    store.queue.recover()
    store.queue.recover()
    assert messages(store) == [job.id]
    store.queue.claim(job.id)
    assert keys_in(store, "rq:*") == {"rq:queues"}


def test_a_worker_that_lost_its_job_can_write_nothing(store):
    job = store.jobs.submit_imputation(b"table", {})
    old = store.queue.claim(job.id)
    store.queue.recover()
    assert store.queue.holds(old)
    lose_lease(store, old)
    store.queue.recover()
    new = store.queue.claim(job.id)
    assert not store.queue.renew(old, Progress())
    assert not store.queue.fail(old, "code", "reason")
    assert not store.queue.publish_table(old, {"table": b"old"}, "text/csv", ".csv", {}, Progress())
    assert store.queue.publish_table(new, {"table": b"new"}, "text/csv", ".csv", {}, Progress())
    assert store.jobs.part(store.jobs.get(job.id), "table") == b"new"
    assert len(keys_in(store, "rankfill:blob:*") | keys_in(store, "rankfill:staged:*")) == 1


def test_deaths_count_against_a_job_and_handing_back_does_not(store):
    job = store.jobs.submit_fit("a", {})
    for _ in range(5):
        assert store.queue.release(store.queue.claim(job.id))
    for status in ("queued", "queued", "failed"):
        lose_lease(store, store.queue.claim(job.id))
        store.queue.recover()
        assert store.jobs.get(job.id).status == status
    assert "3 attempts" in store.jobs.get(job.id).error


def test_cancelling_removes_the_message_and_lets_the_next_job_start(store):
    first, second = (store.jobs.submit_fit("a", {}) for _ in range(2))
    cancelled = store.jobs.cancel(first.id)
    assert (cancelled.status, messages(store), store.queue.claim(first.id)) == (
        "cancelled",
        [second.id],
        None,
    )
    assert store.jobs.cancel(first.id) == cancelled


def test_the_queue_limit_holds_under_a_rush_but_lets_a_retry_through(open_store):
    store, once = open_store(limits=Limits(max_queued_jobs=3)), Idempotency("key", "request")
    first = store.jobs.submit_fit("a", {}, once)

    def submit(_):
        try:
            return store.jobs.submit_fit("a", {}).status
        except ServiceError as error:
            return error.code

    with ThreadPoolExecutor(8) as pool:
        assert sorted(pool.map(submit, range(8))) == ["queue_full"] * 6 + ["queued"] * 2
    assert store.jobs.submit_fit("a", {}, once).id == first.id


def test_listing_filters_and_pages_newest_first(store):
    jobs = [store.jobs.submit_fit(name, {}) for name in "abaa"]
    store.jobs.cancel(jobs[2].id)
    assert store.jobs.page(dataset="a", status="queued") == ([jobs[3], jobs[0]], 2)
    assert store.jobs.page(offset=2, limit=1) == ([jobs[1]], 4)


def test_pruning_takes_old_jobs_and_their_results_but_never_an_open_one(store, open_store):
    waiting = store.jobs.submit_fit("a", {})
    for _ in range(3):
        last = store.queue.claim(store.jobs.submit_imputation(b"table", {}).id)
        store.queue.publish_table(last, {"table": b"filled"}, "text/csv", ".csv", {}, Progress())
    open_store(keep_jobs=1).maintenance.prune()
    assert [job.id for job in store.jobs.index()] == [last.id, waiting.id]
    open_store(keep_jobs_seconds=1e-6).maintenance.prune()
    assert store.jobs.page() == ([waiting], 1)
    assert not keys_in(store, "rankfill:blob:*") | keys_in(store, keys.JOB_PROGRESS)


def test_figures_count_jobs_and_live_workers(store):
    jobs = [store.jobs.submit_fit(name, {}) for name in "abaa"]
    store.queue.claim(jobs[1].id)
    store.jobs.cancel(jobs[3].id)
    for worker, seconds in (("stays", 60), ("leaves", 60), ("leaves", 0)):
        store.monitor.announce(worker, seconds)
    figures = store.monitor.stats()
    assert (figures.queued, figures.running, figures.workers, figures.ended["cancelled"]) == (2, 1, 1, 1)
