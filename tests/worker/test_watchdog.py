import threading

import pytest

from service.settings import Settings
from service.worker.watchdog import Interrupted, Watchdog
from solver.report import Step
from tests.support.processes import wait_for


@pytest.fixture
def job(store):
    return store.queue.claim(store.jobs.submit_imputation(b"table", {}).id)


def test_a_long_history_is_thinned_evenly_and_ends_at_the_latest_step(store, job):
    with Watchdog(store, Settings(), job, threading.Event()) as watchdog:
        for iteration in range(5000):
            watchdog.on_step(Step("fit", iteration, iteration / 5000))
        wait_for(lambda: store.jobs.progress([job])[0].iteration == 4999, "progress to be stored")
    steps = [step["iteration"] for step in store.jobs.progress([job])[0].history]
    assert steps == [*range(0, 5000, 32), 4999]


def test_a_step_that_never_ends_still_times_out(store, job):
    with Watchdog(store, Settings(job_timeout_seconds=0.01), job, threading.Event()) as watchdog:
        wait_for(lambda: store.jobs.get(job.id).error_code == "timed_out", "the time-out")
        with pytest.raises(Interrupted):
            watchdog.on_step(Step("fit", 1, 0.5))
