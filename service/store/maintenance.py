"""What the store needs done from time to time: automatic refits and pruning."""

import logging
import time
from contextlib import suppress

import orjson

from service.settings import Settings
from service.store import keys
from service.store.connection import Client, translate_errors
from service.store.datasets import DatasetMetadata, Datasets, require_unchanged, waited
from service.store.jobs import Job, Jobs
from service.store.keys import DatasetKeys
from service.store.models import Models
from service.store.transaction import Conflict, Transaction

logger = logging.getLogger(__name__)

_MIN_CHANGES = 10
_PRUNED_AT_ONCE = 1000


class Maintenance:
    """Any number of workers may run these at once: each write is conditional."""

    def __init__(
        self, redis: Client, settings: Settings, datasets: Datasets, models: Models, jobs: Jobs
    ) -> None:
        self._redis = redis
        self._settings = settings
        self._datasets = datasets
        self._models = models
        self._jobs = jobs

    @translate_errors()
    def queue_refits(self, datasets: list[DatasetMetadata]) -> None:
        jobs = self._jobs.open()
        busy = {job.dataset for job in jobs}
        # Half of the queue is left for the jobs that users submit.
        room = (self._settings.limits.max_queued_jobs + 1) // 2 - len(jobs)
        for metadata in datasets:
            with suppress(Conflict):
                if metadata.name not in busy and room > 0 and self._refit_is_due(metadata):
                    self._queue_refit(metadata)
                    room -= 1

    def _refit_is_due(self, metadata: DatasetMetadata) -> bool:
        changes = metadata.count("changes") - metadata.count("fitted_changes")
        if metadata.model is None or not metadata.settings.auto_fit or changes <= 0:
            return False
        ratings, settings = metadata.count("fitted_ratings"), self._settings
        enough = changes >= max(settings.auto_fit_fraction * ratings, min(_MIN_CHANGES, ratings))
        paused = time.time() - metadata.updated_at >= settings.auto_fit_quiet_seconds
        return (enough and paused) or waited(
            self._redis, metadata, "stale_since"
        ) >= settings.auto_fit_wait_seconds

    def _queue_refit(self, metadata: DatasetMetadata) -> None:
        options = {**orjson.loads(metadata.fields["fitted_options"]), "warm_start": True}
        job = Job(kind="fit", dataset=metadata.name, options=options, automatic=True)
        transaction, key = Transaction(self._redis), DatasetKeys(metadata.name).metadata
        require_unchanged(transaction, metadata, "last_job", "versions", "auto_fit")
        self._jobs.add(transaction, job)
        # The changes count as handled from here, so a refit that fails is not repeated until there are more.
        transaction.writes.hset(key, "fitted_changes", metadata.count("changes")).hdel(key, "stale_since")
        transaction.commit()
        logger.info("queued an automatic refit", extra={"job": job.id, "dataset": metadata.name})

    @translate_errors()
    def prune(self) -> None:
        """Remove the jobs, results, models and idempotent replies that have expired."""
        self._prune_jobs()
        self._prune_replies(None)
        for metadata in self._datasets.all_metadata():
            self._prune_replies(metadata.name)
            with suppress(Conflict):
                self._models.prune(metadata)

    def _prune_jobs(self) -> None:
        oldest = time.time() - self._settings.keep_jobs_seconds
        ended = sorted(((j.finished_at, j.id) for j in self._jobs.index() if j.finished_at), reverse=True)
        old = [job for n, (at, job) in enumerate(ended) if at < oldest or n >= self._settings.keep_jobs]
        for start in range(0, len(old), _PRUNED_AT_ONCE):
            transaction = Transaction(self._redis, when_full=True)
            for job in self._jobs.many(old[start : start + _PRUNED_AT_ONCE]):
                self._jobs.remove(transaction, job)
            transaction.commit()

    def _prune_replies(self, dataset: str | None) -> None:
        replies, times = keys.replies(dataset)
        oldest = time.time() - self._settings.keep_idempotency_seconds
        while old := self._redis.zrangebyscore(times, 0, oldest, start=0, num=_PRUNED_AT_ONCE):
            transaction = Transaction(self._redis, when_full=True)
            transaction.writes.hdel(replies, *old).zrem(times, *old)
            transaction.commit()
