"""Folds a dataset's log into its compacted data, which frees what was overwritten or deleted."""

from contextlib import suppress

from rankfill.errors import ServiceError
from service.settings import Settings
from service.store import keys
from service.store.blobs import Damaged
from service.store.connection import Client, translate_errors
from service.store.datasets import DatasetMetadata, Datasets, require_unchanged, waited
from service.store.entries import LOG_COUNTERS, blob_of
from service.store.events import Events, count_events, expiry_grace
from service.store.keys import DatasetKeys
from service.store.log import Log
from service.store.ratings import Ratings
from service.store.transaction import Conflict, Transaction

_ERASED_AT_ONCE = 1_000_000
_RATINGS_PER_ENTRY = 500
"""Compaction rewrites the whole ratings table, so a large one waits for a log longer by this ratio."""


class Compaction:
    def __init__(
        self,
        redis: Client,
        settings: Settings,
        datasets: Datasets,
        log: Log,
        ratings: Ratings,
        events: Events,
    ) -> None:
        self._redis = redis
        self._settings = settings
        self._datasets = datasets
        self._log = log
        self._ratings = ratings
        self._events = events

    @translate_errors()
    def is_due(self, metadata: DatasetMetadata) -> bool:
        entries, size = metadata.revision - metadata.count("base_revision"), metadata.count("base_ratings")
        ratings, events, deletions = map(metadata.count, LOG_COUNTERS)
        if entries >= max(self._settings.compact_records, (size + ratings) // _RATINGS_PER_ENTRY):
            return True
        if deletions and count_events(metadata):
            return True
        patience, days = self._settings.compact_seconds, metadata.settings.keep_events_days
        if events and days is not None:  # Only compacted events are checked for expiry.
            patience = min(patience, expiry_grace(days))
        if deletions or events or ratings > size / 4:
            with suppress(Conflict):
                return waited(self._redis, metadata, "untidy_since") >= patience
        return False

    @translate_errors()
    def run(self, metadata: DatasetMetadata) -> bool:
        """Compact the log up to `metadata`. False if another process got there first."""
        owned = DatasetKeys(metadata.name)
        try:
            entries = self._log.entries(metadata)
            # The commit only frees memory. A full Redis refuses the staging, where any is needed.
            with Transaction(self._redis, when_full=True) as transaction:
                require_unchanged(transaction, metadata, "base_revision")
                if entries:  # A failover meanwhile may have lost some of them.
                    transaction.require(entries[-1], "LINDEX", owned.log, len(entries) - 1)
                self._ratings.compact(transaction, metadata, entries)
                self._events.compact(transaction, metadata, entries)
                for entry in entries:
                    transaction.drop(blob_of(entry), metadata.name)
                writes = transaction.writes.ltrim(owned.log, len(entries), -1)
                writes.hset(owned.metadata, "base_revision", metadata.revision)
                writes.hdel(owned.metadata, "untidy_since")
                for counter in LOG_COUNTERS:
                    writes.hincrby(owned.metadata, counter, -metadata.count(counter))
                transaction.commit()
        except Conflict:
            return False
        except Damaged:
            if not self._log.has_moved(metadata):
                raise
            return False
        return True

    def erase_now(self, name: str) -> None:
        """Compact away the deleted events of a small dataset. Those of a large one are left to a worker.

        The deletion is already stored, so a failure here, as when Redis is full, only delays this.
        """
        with suppress(ServiceError):
            metadata = self._datasets.require(name)
            revision, events = metadata.revision, count_events(metadata)
            size = events + metadata.count("base_ratings") + metadata.count("logged_ratings")
            while events and size <= _ERASED_AT_ONCE and not self.run(metadata):
                metadata = self._datasets.require(name)
                if metadata.count("base_revision") >= revision:
                    return

    @translate_errors()
    def acquire_lock(self) -> bool:
        """An advisory lock that saves workers duplicate work. Compaction is correct without it."""
        lease = round(self._settings.job_lease_seconds * 1000)
        return bool(self._redis.set(keys.COMPACTING, 1, nx=True, px=lease))

    @translate_errors()
    def release_lock(self) -> None:
        self._redis.delete(keys.COMPACTING)
