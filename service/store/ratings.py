"""Ratings: a merged table (the base), and a log of the writes since."""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import chain
from typing import Any

import polars as pl

from service.store.blobs import Damaged, open_blob
from service.store.connection import Client, translate_errors
from service.store.datasets import DatasetMetadata, Datasets, require_unchanged
from service.store.features import Features
from service.store.keys import DatasetKeys
from service.store.log import add_entry, blob_of, open_batch, read_entry
from service.store.packing import Shard, read_batch, read_header, write_batch
from service.store.records import Batch, Deletion, Record, Table, merge
from service.store.transaction import Conflict, Idempotency, Receipt, Transaction, replay

_ENTRIES_PER_READ = 256


@dataclass(frozen=True)
class LogSlice:
    """The records that bring a reader up to `metadata`."""

    metadata: DatasetMetadata
    records: list[Record]
    from_start: bool
    """True when they are the whole dataset, and replace whatever the reader held."""


class Ratings:
    def __init__(self, redis: Client, datasets: Datasets, features: Features) -> None:
        self._redis = redis
        self._datasets = datasets
        self._features = features

    @translate_errors()
    def append(
        self,
        name: str,
        frame: pl.DataFrame,
        reply: dict[str, Any] | None = None,
        once: Idempotency | None = None,
    ) -> Receipt:
        """Store the columns user, item, value and timestamp, creating the dataset if it is new."""
        with Transaction(self._redis) as transaction:
            add_entry(transaction, name, Batch.from_frame(frame), changes=len(frame))
            return transaction.commit(name, reply, once)

    def delete(self, name: str, deletion: Deletion, deleted: int, once: Idempotency | None = None) -> Receipt:
        """Remove the `deleted` ratings that match; the receipt's reply is `{"deleted": deleted}`.

        Deleting a whole user or item removes its features in the same write. Works when Redis is full,
        unless a feature table has to be rewritten.
        """

        def write(metadata: DatasetMetadata) -> Receipt:
            with Transaction(self._redis, when_full=True) as transaction:
                require_unchanged(transaction, metadata)
                if deletion.item is None and deletion.user is not None:
                    self._features.remove_row(transaction, metadata, "users", deletion.user)
                if deletion.user is None and deletion.item is not None:
                    self._features.remove_row(transaction, metadata, "items", deletion.item)
                add_entry(transaction, name, deletion, changes=max(deleted, 1))
                return transaction.commit(name, {"deleted": deleted}, once)

        return replay(self._redis, name, once) or self._datasets.consistently(name, write)

    def read(self, name: str, since: DatasetMetadata | None = None) -> LogSlice:
        """What was written after `since`; or everything, if that was compacted or the dataset replaced."""

        def read_at(metadata: DatasetMetadata) -> LogSlice:
            if since and since.epoch == metadata.epoch:
                skipped = since.revision - metadata.count("base_revision")
                if skipped >= 0 and since.revision <= metadata.revision:
                    return LogSlice(
                        metadata, list(self._decode(self.entries(metadata, skipped))), from_start=False
                    )
            return LogSlice(
                metadata, list(self._all_records(metadata, self.entries(metadata))), from_start=True
            )

        return self._datasets.consistently(name, read_at)

    @translate_errors()
    def at(self, metadata: DatasetMetadata, shard: Shard | None = None) -> Table:
        """All the ratings as of `metadata`, or one shard's. Call it inside `Datasets.consistently`."""
        return merge(self._all_records(metadata, self.entries(metadata), shard))

    @translate_errors()
    def extent(self, metadata: DatasetMetadata) -> tuple[pl.Series, pl.Series, int]:
        """The users, the items and the number of ratings, read from the batches' headers alone.

        What was overwritten or deleted since the last compaction still counts. Call it like `at`.
        """
        base = metadata.fields.get("base")
        logged = (open_batch(self._redis, entry) for entry in self.entries(metadata))
        users, items, count = [pl.Series(dtype=pl.String)], [pl.Series(dtype=pl.String)], 0
        for stream in filter(None, chain([open_blob(self._redis, base)] if base else [], logged)):
            batch_users, batch_items, header = read_header(stream)
            users.append(batch_users)
            items.append(batch_items)
            count += header["count"]
        return pl.concat(users).unique(), pl.concat(items).unique(), count

    def table(self, name: str) -> Table:
        return self._datasets.consistently(name, self.at)

    @translate_errors()
    def compact(self, metadata: DatasetMetadata) -> bool:
        """Merge the log up to `metadata` into the base. False if another process got there first."""
        keys = DatasetKeys(metadata.name)
        try:
            entries = self.entries(metadata)
            table = merge(self._all_records(metadata, entries))
            with Transaction(self._redis) as transaction:
                require_unchanged(transaction, metadata, "base")
                write_batch(writer := transaction.stage(), table)
                base = transaction.keep(writer, metadata.name)
                for reference in (metadata.fields.get("base"), *map(blob_of, entries)):
                    transaction.drop(reference, metadata.name)
                writes = transaction.writes.ltrim(keys.log, len(entries), -1).hdel(
                    keys.metadata, "untidy_since"
                )
                fields = {"base": base, "base_revision": metadata.revision, "base_ratings": len(table)}
                writes.hset(keys.metadata, mapping=fields)
                for counter in ("logged_ratings", "logged_deletions"):
                    writes.hincrby(keys.metadata, counter, -metadata.count(counter))
                transaction.commit()
        except Conflict:
            return False
        except Damaged:
            if self._redis.hmget(keys.metadata, "epoch", "base") == _base_of(metadata):
                raise
            return False
        return True

    def entries(self, metadata: DatasetMetadata, start: int = 0) -> list[bytes]:
        """The log as stored, up to `metadata`. Raises `Conflict` if a compaction has moved it since."""
        keys = DatasetKeys(metadata.name)
        stop = metadata.revision - metadata.count("base_revision")
        entries: list[bytes] = []
        for first in range(start, stop, _ENTRIES_PER_READ):
            # Not MULTI, which a full Redis 7 refuses. Reading the base afterwards detects a compaction.
            pipeline = self._redis.pipeline(transaction=False)
            pipeline.lrange(keys.log, first, min(first + _ENTRIES_PER_READ, stop) - 1)
            page, base = pipeline.hmget(keys.metadata, "epoch", "base").execute()
            if base != _base_of(metadata):
                raise Conflict
            entries += page
        if len(entries) != stop - start:
            raise Damaged(f"{keys.log} is missing from Redis, or cut short")
        return entries

    def _all_records(
        self, metadata: DatasetMetadata, entries: list[bytes], shard: Shard | None = None
    ) -> Iterator[Record]:
        if base := metadata.fields.get("base"):
            yield read_batch(open_blob(self._redis, base), shard)
        yield from self._decode(entries, shard)

    def _decode(self, entries: list[bytes], shard: Shard | None = None) -> Iterator[Record]:
        records = (read_entry(self._redis, entry, shard) for entry in entries)
        return (record for record in records if record is not None)


def _base_of(metadata: DatasetMetadata) -> list[bytes | None]:
    base = metadata.fields.get("base")
    return [metadata.epoch.encode(), base.encode() if base else None]
