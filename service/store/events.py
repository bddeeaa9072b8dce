"""Events: a few immutable segments in order of arrival, and the log's writes since."""

from collections.abc import Iterator
from contextlib import suppress
from itertools import chain
from typing import Any, NamedTuple

import orjson
import polars as pl

from service.settings import DAY
from service.store.blobs import open_blob
from service.store.connection import Client, translate_errors
from service.store.datasets import DatasetMetadata, Datasets, require_unchanged
from service.store.entries import add_entry
from service.store.event_table import EventDeletion, EventTable, without
from service.store.keys import DatasetKeys
from service.store.log import Log
from service.store.packing import Shard, read_batch, write_batch
from service.store.records import event_records, merge_events
from service.store.transaction import Conflict, Idempotency, Receipt, Transaction, replay

_GROWTH = 4
"""Each segment is over this many times the size of the next, so there are few and each is seldom written."""


class Segment(NamedTuple):
    """Stored as a JSON list, in this order."""

    blob: str
    events: int
    oldest: float | None
    """Its oldest clock time."""


def segments_of(metadata: DatasetMetadata) -> list[Segment]:
    return [Segment(*fields) for fields in orjson.loads(metadata.fields.get("event_segments", "[]"))]


def segments_field(segments: list[Segment]) -> str:
    return orjson.dumps([tuple(segment) for segment in segments]).decode()


def count_events(metadata: DatasetMetadata) -> int:
    """What was deleted since the last compaction still counts."""
    return sum(segment.events for segment in segments_of(metadata)) + metadata.count("logged_events")


def expiry_grace(keep_days: float) -> float:
    """Seconds that an expired event may stay. Removal rewrites a segment, so events go many at a time."""
    return min(keep_days * DAY / 20, 3600)


class Events:
    def __init__(self, redis: Client, datasets: Datasets, log: Log) -> None:
        self._redis = redis
        self._datasets = datasets
        self._log = log

    def append(
        self,
        name: str,
        frame: pl.DataFrame,
        reply: dict[str, Any] | None = None,
        once: Idempotency | None = None,
    ) -> Receipt:
        """Store the columns user, item, value, timestamp and event, creating the dataset if it is new."""
        return self._log.append(name, "events", frame, reply, once)

    def delete(
        self, name: str, deletion: EventDeletion, deleted: int, once: Idempotency | None = None
    ) -> Receipt:
        """Remove the `deleted` events that match; the receipt's reply is `{"deleted": deleted}`."""

        def write(metadata: DatasetMetadata) -> Receipt:
            transaction = Transaction(self._redis, when_full=True)
            require_unchanged(transaction, metadata)
            add_entry(transaction, name, deletion, changes=deleted)
            return transaction.commit(name, {"deleted": deleted}, once)

        return replay(self._redis, name, once) or self._datasets.consistently(name, write)

    @translate_errors()
    def expire(self, metadata: DatasetMetadata) -> None:
        """Delete the events that `keep_events_days` has passed, once a compacted one is past its grace."""
        days, cutoff = metadata.settings.keep_events_days, metadata.settings.events_kept_from()
        if days is None or cutoff is None or metadata.count("logged_deletions"):
            return
        if any(
            s.oldest is not None and s.oldest < cutoff - expiry_grace(days) for s in segments_of(metadata)
        ):
            transaction = Transaction(self._redis, when_full=True)
            require_unchanged(transaction, metadata, "keep_events_days", "event_deletions")
            add_entry(transaction, metadata.name, EventDeletion(before=cutoff), changes=1)
            with suppress(Conflict):
                transaction.commit()

    @translate_errors()
    def at(self, metadata: DatasetMetadata, shard: Shard | None = None) -> EventTable:
        """All the events as of `metadata`, or one shard's. Call it inside `Datasets.consistently`."""
        logged = self._log.decode(self._log.entries(metadata), "events", shard)
        return merge_events(chain(self.compacted(metadata, shard=shard), logged))

    def extent(self, metadata: DatasetMetadata) -> tuple[pl.Series, pl.Series, int]:
        """The users, the items and an upper bound on the number of events, without reading the events."""
        return self._log.extent(metadata, "events", [segment.blob for segment in segments_of(metadata)])

    def table(self, name: str) -> EventTable:
        return self._datasets.consistently(name, self.at)

    def compacted(
        self, metadata: DatasetMetadata, skip: int = 0, shard: Shard | None = None
    ) -> Iterator[EventTable]:
        """The segments, less the first `skip` events."""
        for segment in segments_of(metadata):
            if skip <= 0:
                yield self._read(segment, shard)
            elif skip < segment.events:
                yield self._read(segment).take(slice(skip, None))
            skip -= segment.events

    def compact(self, transaction: Transaction, metadata: DatasetMetadata, entries: list[bytes]) -> None:
        """Add the entries' events to the segments, and rewrite the segments that their deletions touch."""
        records = list(event_records(self._log.decode(entries, "events")))
        if not records:
            return
        deletions = [record for record in records if isinstance(record, EventDeletion)]
        newest, old = [merge_events(records)], segments_of(metadata)
        del records
        kept: list[Segment | EventTable] = [self._after(segment, deletions) for segment in old]
        while kept and _size(kept[-1]) <= _GROWTH * sum(map(len, newest)):
            part = kept.pop()
            newest.insert(0, self._read(part) if isinstance(part, Segment) else part)
        kept.append(merge_events(newest) if len(newest) > 1 else newest[0])
        segments = [
            part if isinstance(part, Segment) else _stage(transaction, metadata.name, part)
            for part in kept
            if _size(part)
        ]
        for segment in set(old) - set(segments):
            transaction.drop(segment.blob, metadata.name)
        transaction.writes.hset(
            DatasetKeys(metadata.name).metadata, "event_segments", segments_field(segments)
        )

    def _after(self, segment: Segment, deletions: list[EventDeletion]) -> Segment | EventTable:
        """The segment itself if the deletions leave it whole, or else what is left of it."""
        if not deletions:
            return segment
        table = self._read(segment)
        left = without(table, [(deletion, len(table)) for deletion in deletions])
        return segment if left is table else left

    def _read(self, segment: Segment, shard: Shard | None = None) -> EventTable:
        table = read_batch(open_blob(self._redis, segment.blob), shard)
        assert isinstance(table, EventTable)
        return table


def _size(part: Segment | EventTable) -> int:
    return part.events if isinstance(part, Segment) else len(part)


def _stage(transaction: Transaction, name: str, table: EventTable) -> Segment:
    write_batch(writer := transaction.stage(), table)
    return Segment(transaction.keep(writer, name), len(table), table.oldest_clock_time())
