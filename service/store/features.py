"""Feature tables: one blob for each side, replaced whole."""

import threading
from collections.abc import Callable
from typing import Any

from service.features import FeatureTable
from service.store.blobs import Damaged, read_blob
from service.store.connection import Client, translate_errors
from service.store.datasets import DatasetMetadata, Datasets, no_dataset, require_unchanged
from service.store.entries import add_entry
from service.store.keys import DatasetKeys, Side
from service.store.transaction import Conflict, Idempotency, Receipt, Transaction, replay, retrying

Change = Callable[[FeatureTable | None], tuple[FeatureTable | None, dict[str, Any]]]
"""Takes the stored table, and returns the new one (None removes it) and the reply for the receipt."""

_LOCKS = 64


class Features:
    def __init__(self, redis: Client, datasets: Datasets) -> None:
        self._redis = redis
        self._datasets = datasets
        self._locks = [threading.Lock() for _ in range(_LOCKS)]

    @translate_errors()
    def at(self, metadata: DatasetMetadata, side: Side) -> FeatureTable | None:
        """The table as of `metadata`. Call it inside `Datasets.consistently`."""
        reference = metadata.features[side]
        return FeatureTable.from_bytes(read_blob(self._redis, reference)) if reference else None

    def read(self, name: str, side: Side) -> tuple[DatasetMetadata, FeatureTable | None]:
        """The current table, and the metadata that it belongs to."""
        return self._datasets.consistently(name, lambda metadata: (metadata, self.at(metadata, side)))

    def update(
        self,
        name: str,
        side: Side,
        change: Change,
        rows: int,
        once: Idempotency | None = None,
        *,
        replace: bool = False,
    ) -> Receipt:
        """Store what `change` makes of the table. It is called again if another write comes between.

        `rows` is how many rows the write touches. With `replace`, the old table is not read and `change`
        is given None. Storing a table creates the dataset if it is new.
        """

        def attempt() -> Receipt:
            metadata = self._datasets.metadata(name)
            table, reply = change(
                None if metadata is None or replace else self._unless_replaced(metadata, side)
            )
            if metadata is None and table is None:
                raise no_dataset(name)
            with Transaction(self._redis, when_full=table is None) as transaction:
                if metadata is None:
                    transaction.require(0, "EXISTS", DatasetKeys(name).metadata)
                    if table is not None:
                        _store(transaction, name, side, table)
                else:
                    require_unchanged(transaction, metadata, f"features:{side}")
                    _replace(transaction, metadata, side, table)
                add_entry(transaction, name, None, changes=max(rows, 1))
                return transaction.commit(name, reply, once)

        # Writers in one process are serialised, because all but one would hit a conflict and retry.
        with self._locks[hash((name, side)) % _LOCKS]:
            return replay(self._redis, name, once) or retrying(attempt)

    def remove_row(
        self, transaction: Transaction, metadata: DatasetMetadata, side: Side, row_id: str
    ) -> None:
        require_unchanged(transaction, metadata, f"features:{side}")
        table = self.at(metadata, side)
        if table is not None and table.positions([row_id])[0] >= 0:
            _replace(transaction, metadata, side, table.without([row_id]))

    def _unless_replaced(self, metadata: DatasetMetadata, side: Side) -> FeatureTable | None:
        try:
            return self.at(metadata, side)
        except Damaged:
            if self._datasets.metadata(metadata.name) == metadata:
                raise
            raise Conflict from None


def _replace(
    transaction: Transaction, metadata: DatasetMetadata, side: Side, table: FeatureTable | None
) -> None:
    transaction.drop(metadata.features[side], metadata.name)
    transaction.writes.hdel(DatasetKeys(metadata.name).metadata, f"features:{side}")
    if table is not None:
        _store(transaction, metadata.name, side, table)


def _store(transaction: Transaction, name: str, side: Side, table: FeatureTable) -> None:
    if len(table):
        reference = transaction.put(table.to_bytes(), name)
        transaction.writes.hset(DatasetKeys(name).metadata, f"features:{side}", reference)
