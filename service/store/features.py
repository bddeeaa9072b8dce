"""Feature tables: one blob for each side, replaced whole."""

import threading
from collections.abc import Callable
from typing import Any

from service.features import FeatureTable
from service.store.blobs import Damaged, read_blob
from service.store.connection import Client, translated
from service.store.datasets import Datasets, Head, no_dataset, require_unchanged
from service.store.keys import DatasetKeys, Side
from service.store.log import add_entry
from service.store.transaction import Conflict, Idempotency, Receipt, Transaction, replay, retrying

Change = Callable[[FeatureTable | None], tuple[FeatureTable | None, dict[str, Any]]]
"""Takes the stored table, and returns the new one (None removes it) and the reply for the receipt."""

_LOCKS = 64


class Features:
    def __init__(self, redis: Client, datasets: Datasets) -> None:
        self._redis = redis
        self._datasets = datasets
        self._locks = [threading.Lock() for _ in range(_LOCKS)]

    @translated()
    def at(self, head: Head, side: Side) -> FeatureTable | None:
        """The table as of `head`. Call it inside `Datasets.consistently`."""
        reference = head.features[side]
        return FeatureTable.from_bytes(read_blob(self._redis, reference)) if reference else None

    def read(self, name: str, side: Side) -> tuple[Head, FeatureTable | None]:
        """The current table, and the head that it belongs to."""
        return self._datasets.consistently(name, lambda head: (head, self.at(head, side)))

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
            head = self._datasets.head(name)
            table, reply = change(None if head is None or replace else self._unless_replaced(head, side))
            if head is None and table is None:
                raise no_dataset(name)
            with Transaction(self._redis, when_full=table is None) as transaction:
                if head is None:
                    transaction.require(0, "EXISTS", DatasetKeys(name).head)
                    if table is not None:
                        _store(transaction, name, side, table)
                else:
                    require_unchanged(transaction, head, f"features:{side}")
                    _replace(transaction, head, side, table)
                add_entry(transaction, name, None, changes=max(rows, 1))
                return transaction.commit(name, reply, once)

        # Writers in one process take turns, because all but one of them would only have to start again.
        with self._locks[hash((name, side)) % _LOCKS]:
            return replay(self._redis, name, once) or retrying(attempt)

    def remove_row(self, transaction: Transaction, head: Head, side: Side, row_id: str) -> None:
        require_unchanged(transaction, head, f"features:{side}")
        table = self.at(head, side)
        if table is not None and table.positions([row_id])[0] >= 0:
            _replace(transaction, head, side, table.without([row_id]))

    def _unless_replaced(self, head: Head, side: Side) -> FeatureTable | None:
        try:
            return self.at(head, side)
        except Damaged:
            if self._datasets.head(head.name) == head:
                raise
            raise Conflict from None


def _replace(transaction: Transaction, head: Head, side: Side, table: FeatureTable | None) -> None:
    transaction.drop(head.features[side], head.name)
    transaction.writes.hdel(DatasetKeys(head.name).head, f"features:{side}")
    if table is not None:
        _store(transaction, head.name, side, table)


def _store(transaction: Transaction, name: str, side: Side, table: FeatureTable) -> None:
    if len(table):
        reference = transaction.put(table.to_bytes(), name)
        transaction.writes.hset(DatasetKeys(name).head, f"features:{side}", reference)
