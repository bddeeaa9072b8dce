"""Feature tables: for each side one blob, and a list of the small tables merged into it since (patches)."""

import threading
from collections.abc import Callable
from typing import Any, NamedTuple

from service.features import FeatureTable
from service.limits import Limits
from service.store.blobs import Damaged, read_blob
from service.store.connection import Client, translate_errors
from service.store.datasets import DatasetMetadata, Datasets, no_dataset, require_unchanged
from service.store.entries import add_entry
from service.store.keys import DatasetKeys, Side
from service.store.transaction import Conflict, Idempotency, Receipt, Transaction, replay, retrying

Change = Callable[[FeatureTable | None], tuple[FeatureTable | None, dict[str, Any]]]
"""Takes the stored table, and returns the new one (None removes it) and the reply for the receipt."""

_LOCKS = 64
_PATCH_CELLS = 1000
_PATCH_BYTES = 2**14
_MOST_PATCHES = 256
"""The next change rewrites the table, which bounds what a new reader has to merge."""


class KnownTable(NamedTuple):
    """A table that the caller already holds, so that only later patches need to be read."""

    metadata: DatasetMetadata
    table: FeatureTable | None


class Features:
    def __init__(self, redis: Client, datasets: Datasets) -> None:
        self._redis = redis
        self._datasets = datasets
        self._locks = [threading.Lock() for _ in range(_LOCKS)]

    @translate_errors()
    def at(
        self, metadata: DatasetMetadata, side: Side, known: KnownTable | None = None
    ) -> FeatureTable | None:
        """The table as of `metadata`. Call it inside `Datasets.consistently`."""
        if (version := metadata.features[side]) is None:
            return None
        held = known.metadata.features[side] if known and known.metadata.epoch == metadata.epoch else None
        if known and known.table and held and held.blob == version.blob and held.patches <= version.patches:
            table, start = known.table, held.patches
        else:
            table, start = FeatureTable.from_bytes(read_blob(self._redis, version.blob)), 0
        for patch in self.patches(metadata, side, start):
            table = table.merge(FeatureTable.from_bytes(patch))
        return table

    def patches(self, metadata: DatasetMetadata, side: Side, start: int = 0) -> list[bytes]:
        """As stored, up to `metadata`. Raises `Conflict` if the table has been replaced since."""
        version, keys = metadata.features[side], DatasetKeys(metadata.name)
        if version is None or start == version.patches:
            return []
        pipeline = self._redis.pipeline(transaction=False).lrange(
            keys.patches(side), start, version.patches - 1
        )
        patches, now = pipeline.hmget(keys.metadata, "epoch", f"features:{side}").execute()
        if now != [metadata.epoch.encode(), version.blob.encode()]:
            raise Conflict
        if len(patches) != version.patches - start:
            raise Damaged(f"{keys.patches(side)} is missing from Redis, or cut short")
        return list(patches)

    def read(self, name: str, side: Side) -> tuple[DatasetMetadata, FeatureTable | None]:
        """The current table, and the metadata that it belongs to."""
        return self._datasets.consistently(name, lambda metadata: (metadata, self.at(metadata, side)))

    def merge(
        self,
        name: str,
        side: Side,
        given: FeatureTable,
        limits: Limits,
        describe: Callable[[FeatureTable], dict[str, Any]],
        once: Idempotency | None = None,
        known: KnownTable | None = None,
    ) -> Receipt:
        """Merge `given` into the table. `describe` makes the receipt's reply from the result."""

        def change(stored: FeatureTable | None) -> tuple[FeatureTable, dict[str, Any]]:
            table = given if stored is None else stored.merge(given, limits)
            return table, describe(table)

        patch = given.to_bytes() if len(given) * len(given.names) <= _PATCH_CELLS else None
        patch = patch if patch and len(patch) <= _PATCH_BYTES else None
        return self.update(name, side, change, len(given), once, known=known, patch=patch)

    def update(
        self,
        name: str,
        side: Side,
        change: Change,
        rows: int,
        once: Idempotency | None = None,
        *,
        replace: bool = False,
        known: KnownTable | None = None,
        patch: bytes | None = None,
    ) -> Receipt:
        """Store what `change` makes of the table. It is called again if another write comes between.

        `rows` is how many rows the write touches. With `replace`, the old table is not read and `change`
        is given None. `patch` is a table whose merging makes the same change, and may be stored in place
        of the result. Storing a table creates the dataset if it is new.
        """

        def attempt() -> Receipt:
            metadata = self._datasets.metadata(name)
            stored = None if metadata is None or replace else self._unless_replaced(metadata, side, known)
            table, reply = change(stored)
            if metadata is None and table is None:
                raise no_dataset(name)
            keys, version = DatasetKeys(name), metadata and metadata.features[side]
            with Transaction(self._redis, when_full=table is None) as transaction:
                if metadata is None:
                    transaction.require(0, "EXISTS", keys.metadata)
                    if table is not None:
                        _store(transaction, name, side, table)
                else:
                    require_unchanged(transaction, metadata, f"features:{side}", f"patches:{side}")
                    if patch and version and version.patches < _MOST_PATCHES:
                        transaction.writes.rpush(keys.patches(side), patch)
                        transaction.writes.hincrby(keys.metadata, f"patches:{side}", 1)
                    else:
                        replace_table(transaction, metadata, side, table)
                add_entry(transaction, name, None, changes=max(rows, 1))
                return transaction.commit(name, reply, once)

        # Writers in one process are serialised, because all but one would hit a conflict and retry.
        with self._locks[hash((name, side)) % _LOCKS]:
            return replay(self._redis, name, once) or retrying(attempt)

    def remove_row(
        self, transaction: Transaction, metadata: DatasetMetadata, side: Side, row_id: str
    ) -> None:
        require_unchanged(transaction, metadata, f"features:{side}", f"patches:{side}")
        table = self.at(metadata, side)
        if table is not None and table.positions([row_id])[0] >= 0:
            replace_table(transaction, metadata, side, table.without([row_id]))

    def _unless_replaced(
        self, metadata: DatasetMetadata, side: Side, known: KnownTable | None
    ) -> FeatureTable | None:
        try:
            return self.at(metadata, side, known)
        except Damaged:
            if self._datasets.metadata(metadata.name) == metadata:
                raise
            raise Conflict from None


def replace_table(
    transaction: Transaction, metadata: DatasetMetadata, side: Side, table: FeatureTable | None
) -> None:
    keys = DatasetKeys(metadata.name)
    if version := metadata.features[side]:
        transaction.drop(version.blob, metadata.name)
    transaction.writes.hdel(keys.metadata, f"features:{side}", f"patches:{side}").unlink(keys.patches(side))
    if table is not None:
        _store(transaction, metadata.name, side, table)


def _store(transaction: Transaction, name: str, side: Side, table: FeatureTable) -> None:
    if len(table):
        reference = transaction.put(table.to_bytes(), name)
        transaction.writes.hset(DatasetKeys(name).metadata, f"features:{side}", reference)
