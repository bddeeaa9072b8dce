"""Jobs as users see them: submitted, read, listed and cancelled. `queue.py` is the worker's side."""

import time
import uuid
from contextlib import suppress
from dataclasses import dataclass, field, replace
from typing import Any, Literal, NamedTuple

import orjson
from rq import Queue
from rq.job import Job as RqJob
from rq.serializers import JSONSerializer

from rankfill.errors import ServiceError
from service.settings import Settings
from service.store import keys
from service.store.blobs import Damaged, read_blob
from service.store.connection import Client, translate_errors
from service.store.datasets import Datasets, require_unchanged
from service.store.transaction import Conflict, Idempotency, Transaction, replay, retrying

Status = Literal["queued", "running", "succeeded", "failed", "cancelled"]


@dataclass(frozen=True)
class Progress:
    """Stored as JSON under these field names, like `Job`."""

    stage: str = "queued"
    iteration: int = 0
    fraction: float = 0.0
    history: list[dict[str, Any]] = field(default_factory=list)
    """The solver's `Step`s as dicts, thinned evenly once there are many."""


@dataclass(frozen=True, kw_only=True)
class Job:
    """Stored as JSON under these field names, so they cannot be renamed. Times are epoch seconds."""

    kind: Literal["fit", "imputation"]
    dataset: str | None
    options: dict[str, Any]
    id: str = field(default_factory=lambda: uuid.uuid4().hex)
    status: Status = "queued"
    automatic: bool = False
    """Queued by `auto_fit`."""
    created_at: float = field(default_factory=time.time)
    started_at: float | None = None
    finished_at: float | None = None
    attempts: int = 0
    error: str | None = None
    error_code: str | None = None
    result: dict[str, Any] | None = None
    media_type: str | None = None
    """With `suffix`, the file type of an imputation's filled table."""
    suffix: str | None = None
    blobs: dict[str, str] = field(default_factory=dict)
    """An imputation's "input" until it ends; then its "table", "cells" and perhaps "std" and "draws"."""

    @property
    def finished(self) -> bool:
        return self.status not in ("queued", "running")

    def index_entry(self) -> bytes:
        fields = (self.created_at, self.id, self.dataset, self.status, self.started_at, self.finished_at)
        return orjson.dumps(fields)


class IndexEntry(NamedTuple):
    """What is known of a job without reading its record."""

    created_at: float
    id: str
    dataset: str | None
    status: Status
    started_at: float | None
    finished_at: float | None


def require_as_read(transaction: Transaction, job: Job) -> None:
    """Commit only if the job's state is unchanged. Each claim has its own start time: a fencing token."""
    transaction.require(job.index_entry(), "HGET", keys.JOB_INDEX, job.id)


class Jobs:
    def __init__(self, redis: Client, settings: Settings, datasets: Datasets) -> None:
        self._redis = redis
        self._settings = settings
        self._datasets = datasets
        self.rq_queue = Queue(keys.QUEUE_NAME, connection=redis, serializer=JSONSerializer)

    def submit_fit(self, name: str, options: dict[str, Any], once: Idempotency | None = None) -> Job:
        """Queue a fit. `options` are fields of `Options` and of `Placement`, and `warm_start`."""
        return self._submit(Job(kind="fit", dataset=name, options=options), None, once)

    def submit_imputation(
        self, request: bytes, options: dict[str, Any], once: Idempotency | None = None
    ) -> Job:
        """Queue an `ImputeRequest.to_bytes()`. `options` are only for display."""
        return self._submit(Job(kind="imputation", dataset=None, options=options), request, once)

    def _submit(self, job: Job, request: bytes | None, once: Idempotency | None) -> Job:
        def attempt() -> str:
            if receipt := replay(self._redis, job.dataset, once):
                return str(receipt.reply["job"])
            with Transaction(self._redis) as transaction:
                if job.dataset is not None:
                    require_unchanged(transaction, self._datasets.require(job.dataset))
                self._require_room(transaction)
                blobs = {} if request is None else {"input": transaction.put(request, None)}
                self.add(transaction, replace(job, blobs=blobs))
                return str(transaction.commit(job.dataset, {"job": job.id}, once).reply["job"])

        stored = retrying(attempt)
        # The job is safe now. If this fails, a worker dispatches it within a second.
        with suppress(ServiceError):
            self.dispatch()
        return job if stored == job.id else self.get(stored)

    def _require_room(self, transaction: Transaction) -> None:
        jobs, limit = self.open(), self._settings.limits.max_queued_jobs
        queued = sum(job.status == "queued" for job in jobs)
        if queued >= limit:
            detail = f"{queued} jobs are already queued; RANKFILL_MAX_QUEUED_JOBS sets that limit"
            raise ServiceError("queue_full", detail, 429)
        transaction.require_below(limit + len(jobs) - queued, "LLEN", keys.OPEN_JOBS)

    @translate_errors()
    def find(self, job_id: str) -> Job | None:
        return next(iter(self.many([job_id])), None)

    def get(self, job_id: str) -> Job:
        """The job, or a 404."""
        if (job := self.find(job_id)) is None:
            raise ServiceError("job_not_found", f"there is no job {job_id!r}; old jobs are pruned", 404)
        return job

    @translate_errors()
    def progress(self, jobs: list[Job]) -> list[Progress]:
        """How far each has got. It is kept apart from the job, because it changes at every step."""
        stored = self._redis.hmget(keys.JOB_PROGRESS, [job.id for job in jobs]) if jobs else []
        return [Progress(**orjson.loads(text)) if text else Progress() for text in stored]

    @translate_errors()
    def page(
        self, *, dataset: str | None = None, status: str | None = None, offset: int = 0, limit: int = 100
    ) -> tuple[list[Job], int]:
        """The jobs that match, newest first, and how many match in all."""
        found = [j for j in self.index() if dataset in (None, j.dataset) and status in (None, j.status)]
        return self.many([job.id for job in found[offset : offset + limit]]), len(found)

    @translate_errors()
    def part(self, job: Job, name: str) -> bytes:
        """The bytes of one of `job.blobs`."""
        try:
            return read_blob(self._redis, job.blobs[name])
        except Damaged:
            self.get(job.id)  # It may have been pruned while it was read.
            raise

    def cancel(self, job_id: str) -> Job:
        """End a job at once; a worker that is running it stops at its next step. An ended job stays as is."""

        def attempt() -> Job:
            job = self.get(job_id)
            if job.finished:
                return job
            transaction = Transaction(self._redis, when_full=True)
            job = self.change(transaction, job, status="cancelled")
            transaction.commit()
            return job

        job = retrying(attempt)
        with suppress(ServiceError):
            self.dispatch()
        return job

    @translate_errors()
    def index(self) -> list[IndexEntry]:
        """Newest first."""
        return sorted((IndexEntry(*orjson.loads(e)) for e in self._redis.hvals(keys.JOB_INDEX)), reverse=True)

    @translate_errors()
    def open(self) -> list[Job]:
        """The jobs that have not ended, in the order submitted."""
        return [job for job in self.many(self._redis.lrange(keys.OPEN_JOBS, 0, -1)) if not job.finished]

    def of_dataset(self, name: str) -> list[Job]:
        return self.many([job.id for job in self.index() if job.dataset == name])

    @translate_errors()
    def many(self, ids: list[Any]) -> list[Job]:
        stored = self._redis.hmget(keys.JOBS, ids) if ids else []
        return [Job(**orjson.loads(text)) for text in stored if text]

    @translate_errors()
    def dispatch(self) -> None:
        """Put a message in rq's queue for each job that may start and has none.

        Only a dataset's oldest open job may start, so its fits run, and publish, in order. A message lost
        with a worker is sent again: the claim decides who runs a job, so a duplicate is harmless.
        """
        waiting = set(self.rq_queue.get_job_ids())
        busy: set[str | None] = set()
        for job in self.open():
            if job.status == "queued" and job.dataset not in busy and job.id not in waiting:
                transaction = Transaction(self._redis, when_full=True)
                require_as_read(transaction, job)
                transaction.require(None, "LPOS", self.rq_queue.key, job.id)
                self.rq_queue.enqueue_call(
                    job.kind, job_id=job.id, at_front=job.attempts > 0, pipeline=transaction.writes
                )
                with suppress(Conflict):
                    transaction.commit()
            if job.dataset is not None:
                busy.add(job.dataset)

    def add(self, transaction: Transaction, job: Job) -> None:
        self._save(transaction, job)
        if not job.finished:
            transaction.writes.rpush(keys.OPEN_JOBS, job.id)
            if job.dataset is not None:
                transaction.writes.hset(keys.DatasetKeys(job.dataset).metadata, "last_job", job.id)

    def change(self, transaction: Transaction, job: Job, **changes: Any) -> Job:
        """Move an open job to its next state, unless someone else has moved it since it was read."""
        require_as_read(transaction, job)
        changed = replace(job, **changes)
        self._dequeue(transaction, job.id)
        if changed.finished:
            changed = replace(changed, finished_at=time.time(), blobs=changes.get("blobs", {}))
            transaction.drop(job.blobs.get("input"), None)
            transaction.writes.lrem(keys.OPEN_JOBS, 0, job.id).hincrby(keys.TOTALS, changed.status, 1)
        self._save(transaction, changed)
        return changed

    def remove(self, transaction: Transaction, job: Job) -> None:
        for key in (keys.JOBS, keys.JOB_INDEX, keys.JOB_PROGRESS):
            transaction.writes.hdel(key, job.id)
        for reference in job.blobs.values():
            transaction.drop(reference, None)
        if not job.finished:
            self._dequeue(transaction, job.id)
            transaction.writes.lrem(keys.OPEN_JOBS, 0, job.id)

    def _save(self, transaction: Transaction, job: Job) -> None:
        transaction.writes.hset(keys.JOBS, job.id, orjson.dumps(job, option=orjson.OPT_SERIALIZE_NUMPY))
        transaction.writes.hset(keys.JOB_INDEX, job.id, job.index_entry())

    def _dequeue(self, transaction: Transaction, job_id: str) -> None:
        transaction.writes.lrem(self.rq_queue.key, 0, job_id)
        transaction.writes.lrem(self.rq_queue.intermediate_queue_key, 0, job_id)
        transaction.writes.delete(RqJob.key_for(job_id), keys.lease(job_id))
