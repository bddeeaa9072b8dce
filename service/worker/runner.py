"""Runs one job, and sees that it ends in a state that says what happened."""

import logging
import threading
from collections.abc import Callable
from contextlib import suppress

from rankfill.errors import ServiceError
from service.imputation import ImputeRequest, impute_table
from service.logs import log_context
from service.settings import Settings
from service.store import Job, Store
from service.worker.cluster.connection import Cluster
from service.worker.engines import fit
from service.worker.watchdog import Interrupted, Watchdog
from solver.types import Diverged, InvalidProblem

logger = logging.getLogger(__name__)


class Runner:
    def __init__(self, store: Store, settings: Settings, stopping: threading.Event) -> None:
        self._store = store
        self._settings = settings
        self._stopping = stopping
        self._cluster = Cluster(settings.ray_address)

    def close(self) -> None:
        self._cluster.close()

    def run(self, job_id: str) -> None:
        """Does nothing if the job has ended, or another worker has it."""
        with suppress(ServiceError):  # Redis is down. The job is requeued or dispatched again later.
            if (job := self._store.queue.claim(job_id)) is None:
                return
            with log_context(job=job.id, dataset=job.dataset):
                logger.info("job started", extra={"kind": job.kind, "attempt": job.attempts})
                self._attempt(job)
                self._store.jobs.dispatch()
                left = self._store.jobs.get(job.id)
                logger.info("job stopped", extra={"status": left.status, "error": left.error})

    def _attempt(self, job: Job) -> None:
        try:
            with Watchdog(self._store, self._settings, job, self._stopping) as watchdog:
                (self._fit if job.kind == "fit" else self._impute)(job, watchdog)
        except Interrupted:
            pass
        except Exception as error:
            failure = _explain(error)
            if failure.status == 503:
                self._with_retries(lambda: self._store.queue.retry(job, failure.detail))
            else:
                self._with_retries(lambda: self._store.queue.fail(job, failure.code, failure.detail))

    def _fit(self, job: Job, watchdog: Watchdog) -> None:
        fitted = fit(self._store, self._settings, self._cluster, job, watchdog)
        self._with_retries(
            lambda: self._store.queue.publish(
                job,
                fitted.metadata,
                fitted.model,
                (fitted.ratings, fitted.events),
                fitted.result,
                watchdog.progress,
            )
        )

    def _impute(self, job: Job, watchdog: Watchdog) -> None:
        request = ImputeRequest.from_bytes(self._store.jobs.part(job, "input"))
        filled = impute_table(request, self._settings.limits, on_step=watchdog.on_step)
        every = {"table": filled.table, "cells": filled.cells, "std": filled.std, "draws": filled.draws}
        parts = {name: part for name, part in every.items() if part is not None}
        self._with_retries(
            lambda: self._store.queue.publish_table(
                job, parts, filled.media_type, filled.suffix, filled.report, watchdog.progress
            )
        )

    def _with_retries(self, write: Callable[[], object]) -> None:
        """Wait out a restart of Redis. Each write is conditional on the job's state, so a repeat is safe."""
        for _ in range(round(2 * self._settings.job_lease_seconds)):
            try:
                write()
                return
            except ServiceError as error:
                if error.status != 503 or self._stopping.wait(0.5):
                    raise
        write()


def _explain(error: Exception) -> ServiceError:
    if isinstance(error, ServiceError):
        return error
    if isinstance(error, InvalidProblem):
        return ServiceError("invalid_problem", str(error))
    if isinstance(error, Diverged):
        return ServiceError("diverged", str(error))
    if isinstance(error, MemoryError):
        return ServiceError("out_of_memory", "the worker ran out of memory; lower the rank, or give it more")
    logger.error("job crashed", exc_info=error)
    return ServiceError(
        "internal_error", f"a fault in rankfill ({error!r}); the worker's log has the details"
    )
