"""Ratings: a merged table (the base), and the log's writes since."""

from collections.abc import Iterator
from itertools import chain
from typing import Any

import polars as pl

from service.store.blobs import open_blob
from service.store.connection import Client, translate_errors
from service.store.datasets import DatasetMetadata, Datasets, require_unchanged
from service.store.entries import add_entry, concerns
from service.store.features import Features
from service.store.keys import DatasetKeys
from service.store.log import Log
from service.store.packing import Shard, read_batch, write_batch
from service.store.records import Deletion, Record, Table, merge
from service.store.transaction import Idempotency, Receipt, Transaction, replay


class Ratings:
    def __init__(self, redis: Client, datasets: Datasets, log: Log, features: Features) -> None:
        self._redis = redis
        self._datasets = datasets
        self._log = log
        self._features = features

    def append(
        self,
        name: str,
        frame: pl.DataFrame,
        reply: dict[str, Any] | None = None,
        once: Idempotency | None = None,
    ) -> Receipt:
        """Store the columns user, item, value and timestamp, creating the dataset if it is new."""
        return self._log.append(name, "ratings", frame, reply, once)

    def delete(
        self,
        name: str,
        deletion: Deletion,
        deleted: int,
        once: Idempotency | None = None,
        *,
        events: int = 0,
    ) -> Receipt:
        """Remove the `deleted` ratings that match. The receipt's reply holds that count.

        Deleting a whole user or item removes its `events` and its features in the same write. Works when
        Redis is full, unless a feature table has to be rewritten.
        """
        reply = {"deleted": deleted, "deleted_events": events} if events else {"deleted": deleted}

        def write(metadata: DatasetMetadata) -> Receipt:
            with Transaction(self._redis, when_full=True) as transaction:
                require_unchanged(transaction, metadata)
                if deletion.item is None and deletion.user is not None:
                    self._features.remove_row(transaction, metadata, "users", deletion.user)
                if deletion.user is None and deletion.item is not None:
                    self._features.remove_row(transaction, metadata, "items", deletion.item)
                add_entry(transaction, name, deletion, changes=max(deleted + events, 1))
                return transaction.commit(name, reply, once)

        return replay(self._redis, name, once) or self._datasets.consistently(name, write)

    @translate_errors()
    def at(self, metadata: DatasetMetadata, shard: Shard | None = None) -> Table:
        """All the ratings as of `metadata`, or one shard's. Call it inside `Datasets.consistently`."""
        return self._merged(metadata, self._log.entries(metadata), shard)

    def extent(self, metadata: DatasetMetadata) -> tuple[pl.Series, pl.Series, int]:
        """The users, the items and an upper bound on the number of ratings, without reading the ratings."""
        return self._log.extent(metadata, "ratings", filter(None, [metadata.fields.get("base")]))

    def table(self, name: str) -> Table:
        return self._datasets.consistently(name, self.at)

    def compacted(self, metadata: DatasetMetadata, shard: Shard | None = None) -> Iterator[Record]:
        """The base, if there is one."""
        if base := metadata.fields.get("base"):
            yield read_batch(open_blob(self._redis, base), shard)

    def compact(self, transaction: Transaction, metadata: DatasetMetadata, entries: list[bytes]) -> None:
        """Merge the entries' ratings into the base."""
        if not any(concerns(entry, "ratings") for entry in entries):
            return
        table = self._merged(metadata, entries)
        write_batch(writer := transaction.stage(), table)
        fields = {"base": transaction.keep(writer, metadata.name), "base_ratings": len(table)}
        transaction.writes.hset(DatasetKeys(metadata.name).metadata, mapping=fields)
        transaction.drop(metadata.fields.get("base"), metadata.name)

    def _merged(self, metadata: DatasetMetadata, entries: list[bytes], shard: Shard | None = None) -> Table:
        return merge(chain(self.compacted(metadata, shard), self._log.decode(entries, "ratings", shard)))
