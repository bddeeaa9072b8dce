"""The worker's side of jobs: claiming one, holding its lease, and ending it.

rq delivers a message with a job's id. The job's record, not the message, says who runs it, and each change
to the record is conditional on the one before. A worker that has lost its job can therefore write nothing.
"""

import logging
import time
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import replace
from typing import Any

import orjson

from service.settings import Settings
from service.store import keys
from service.store.connection import Client, translate_errors
from service.store.datasets import DatasetMetadata
from service.store.jobs import Job, Jobs, Progress, require_as_read
from service.store.models import ModelInfo, Models, StoredModel
from service.store.monitor import count_fit
from service.store.transaction import Conflict, Transaction

logger = logging.getLogger(__name__)


class WorkQueue:
    """A method that returns False, or None, found that the job was no longer the caller's."""

    def __init__(self, redis: Client, settings: Settings, jobs: Jobs, models: Models) -> None:
        self._redis = redis
        self._settings = settings
        self._jobs = jobs
        self._models = models

    @translate_errors()
    def claim(self, job_id: str) -> Job | None:
        job = self._jobs.find(job_id)
        if job is None or job.status != "queued":
            return None
        transaction = Transaction(self._redis, when_full=True)
        job = self._jobs.change(
            transaction, job, status="running", started_at=time.time(), attempts=job.attempts + 1
        )
        self._extend_lease(transaction, job, Progress("loading"))
        return job if _committed(transaction) else None

    @translate_errors()
    def holds(self, job: Job) -> bool:
        return bool(self._redis.hget(keys.JOB_INDEX, job.id) == job.index_entry())

    @translate_errors()
    def renew(self, job: Job, progress: Progress) -> bool:
        transaction = Transaction(self._redis, when_full=True)
        require_as_read(transaction, job)
        self._extend_lease(transaction, job, progress)
        return _committed(transaction)

    def _extend_lease(self, transaction: Transaction, job: Job, progress: Progress) -> None:
        transaction.writes.set(keys.lease(job.id), 1, px=round(self._settings.job_lease_seconds * 1000))
        _set_progress(transaction, job, progress)

    @translate_errors()
    def release(self, job: Job) -> bool:
        """Queue the job again, without counting this attempt against it."""
        transaction = Transaction(self._redis, when_full=True)
        self._requeue(transaction, job, job.attempts - 1)
        return _committed(transaction)

    @translate_errors()
    def retry(self, job: Job, cause: str, *, if_abandoned: bool = False) -> bool:
        """Queue the job again after `cause` cut it short, or fail it if that was its last attempt."""
        transaction = Transaction(self._redis, when_full=True)
        if if_abandoned:
            transaction.require(0, "EXISTS", keys.lease(job.id))
        if job.attempts < self._settings.job_attempts:
            self._requeue(transaction, job, job.attempts)
        else:
            error = f"gave up after {job.attempts} attempts; in the last one, {cause}"
            self._jobs.change(transaction, job, status="failed", error=error, error_code="too_many_attempts")
        return _committed(transaction)

    def _requeue(self, transaction: Transaction, job: Job, attempts: int) -> None:
        self._jobs.change(transaction, job, status="queued", started_at=None, attempts=attempts)
        transaction.writes.hdel(keys.JOB_PROGRESS, job.id)

    @translate_errors()
    def fail(self, job: Job, code: str, error: str) -> bool:
        transaction = Transaction(self._redis, when_full=True)
        self._jobs.change(transaction, job, status="failed", error=error, error_code=code)
        return _committed(transaction)

    @translate_errors()
    def publish(
        self,
        job: Job,
        metadata: DatasetMetadata,
        model: StoredModel,
        counts: tuple[int, int],
        result: dict[str, Any],
        progress: Progress,
    ) -> bool:
        """Store a model fitted as of `metadata`, make it the active one and end its job, in one write.

        `counts` are those of the ratings and of the events that it was fitted on.
        """
        with Transaction(self._redis) as transaction:
            blob, warm_blob = self._models.stage(transaction, metadata.name, model)
            version, now = metadata.count("versions") + 1, time.time()
            result = {"model": version, **result, "seconds": now - (job.started_at or now)}
            info = ModelInfo(
                version=version,
                revision=metadata.revision,
                created_at=now,
                job=job.id,
                options=job.options,
                result=result,
                users=len(model.users),
                items=len(model.items),
                ratings=counts[0],
                events=counts[1],
                blob=blob,
                warm_blob=warm_blob,
            )
            self._models.add(transaction, metadata, info)
            count_fit(transaction, result["seconds"])
            return self._succeed(transaction, job, progress, result=result)

    @translate_errors()
    def publish_table(
        self,
        job: Job,
        parts: Mapping[str, bytes],
        media_type: str,
        suffix: str,
        result: dict[str, Any],
        progress: Progress,
    ) -> bool:
        """Store an imputation's files and end its job, in one write."""
        with Transaction(self._redis) as transaction:
            blobs = {name: transaction.put(data, None) for name, data in parts.items()}
            return self._succeed(
                transaction, job, progress, result=result, blobs=blobs, media_type=media_type, suffix=suffix
            )

    def _succeed(self, transaction: Transaction, job: Job, progress: Progress, **changes: Any) -> bool:
        self._jobs.change(transaction, job, status="succeeded", **changes)
        _set_progress(transaction, job, replace(progress, stage="done", fraction=1.0))
        return _committed(transaction)

    @translate_errors()
    def recover(self) -> None:
        """Requeue the jobs whose workers stopped renewing their leases, and resend lost messages."""
        cause = "its worker died or froze, which most often means that it ran out of memory"
        for job in self._jobs.open():
            abandoned = job.status == "running" and not self._redis.exists(keys.lease(job.id))
            if abandoned and self.retry(job, cause, if_abandoned=True):
                logger.warning("a job lost its worker", extra={"job": job.id, "attempts": job.attempts})
        self._jobs.dispatch()


def _set_progress(transaction: Transaction, job: Job, progress: Progress) -> None:
    transaction.writes.hset(
        keys.JOB_PROGRESS, job.id, orjson.dumps(progress, option=orjson.OPT_SERIALIZE_NUMPY)
    )


def _committed(transaction: Transaction) -> bool:
    with suppress(Conflict):
        transaction.commit()
        return True
    return False
