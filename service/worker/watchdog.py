"""Supervises a running job from a second thread.

Compiled code cannot be interrupted, and a step can be long. So this thread renews the lease, reports
progress and acts on cancellation, the time limit and shutdown; the fit only checks a flag at each step.
"""

import threading
import time
from contextlib import suppress
from dataclasses import asdict
from typing import Any

from rankfill.errors import ServiceError
from service.settings import Settings
from service.store import Job, Progress, Store
from solver.report import Step

_TICK_SECONDS = 0.2
_HISTORY = 200


class Interrupted(BaseException):
    """The job is no longer this worker's to run. Not an `Exception`, so that no fallback can swallow it."""


class Watchdog:
    def __init__(self, store: Store, settings: Settings, job: Job, stopping: threading.Event) -> None:
        self._store = store
        self._settings = settings
        self._job = job
        self._stopping = stopping
        self._deadline = time.monotonic() + settings.job_timeout_seconds
        self._released = threading.Event()
        self._thread = threading.Thread(target=self._follow, name="watch", daemon=True)
        self._kept: list[dict[str, Any]] = []
        self._steps = 0
        self._stride = 1
        self.progress = Progress("loading")

    def __enter__(self) -> "Watchdog":
        self._thread.start()
        return self

    def __exit__(self, *_: object) -> None:
        self._released.set()
        self._thread.join()

    def on_step(self, step: Step) -> None:
        entry = asdict(step)
        history = [*self._kept, entry]
        if self._steps % self._stride == 0:
            self._kept = history
        if len(self._kept) >= _HISTORY:
            self._kept, self._stride = self._kept[::2], 2 * self._stride
        self._steps += 1
        self.progress = Progress(step.stage, step.iteration, step.fraction, history)
        self._enforce_limits()
        self.check()

    def check(self) -> None:
        if self._released.is_set():
            raise Interrupted

    def _follow(self) -> None:
        sent, sent_at = self.progress, time.monotonic()
        while not self._released.wait(_TICK_SECONDS):
            # While Redis is down the fit goes on: if it is back in time, nothing is lost.
            with suppress(ServiceError):
                self._enforce_limits()
                progress = self.progress
                if progress is sent and time.monotonic() - sent_at < self._settings.job_lease_seconds / 5:
                    held = self._store.queue.holds(self._job)
                else:
                    held = self._store.queue.renew(self._job, progress)
                    sent, sent_at = progress, time.monotonic()
                if not held:
                    self._released.set()

    def _enforce_limits(self) -> None:
        if self._stopping.is_set():
            self._store.queue.release(self._job)
            self._released.set()
        elif time.monotonic() > self._deadline:
            limit = self._settings.job_timeout_seconds
            error = f"timed out after {limit:g} seconds; RANKFILL_JOB_TIMEOUT_SECONDS sets that limit"
            self._store.queue.fail(self._job, "timed_out", error)
            self._released.set()
