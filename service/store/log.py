"""The entries of a dataset's log. Each revision adds exactly one, so a revision is an index into the list.

An entry is a letter and a body: a small batch inline, a reference to a large one, a deletion,
or nothing, when only features changed.
"""

import io

import orjson

from service.store.blobs import open_blob
from service.store.connection import Client
from service.store.datasets import touch
from service.store.keys import DatasetKeys
from service.store.packing import Shard, read_batch, write_batch
from service.store.records import Batch, Deletion, Record
from service.store.transaction import Transaction

_BATCH, _BLOB, _DELETION, _NOTHING = b"R", b"B", b"D", b"F"
_INLINE_BYTES = 8192


def add_entry(transaction: Transaction, name: str, record: Record | None, changes: int) -> None:
    """Add one revision. `changes` is how much it counts towards an automatic refit."""
    keys = DatasetKeys(name)
    touch(transaction, name)
    transaction.writes.hincrby(keys.metadata, "revision", 1).hincrby(keys.metadata, "changes", changes)
    if isinstance(record, Batch):
        entry = _batch_entry(transaction, name, record)
        transaction.writes.hincrby(keys.metadata, "logged_ratings", len(record))
    elif isinstance(record, Deletion):
        entry = _DELETION + orjson.dumps([record.user, record.item])
        transaction.writes.hincrby(keys.metadata, "logged_deletions", 1)
    else:
        entry = _NOTHING
    transaction.writes.rpush(keys.log, entry)


def _batch_entry(transaction: Transaction, name: str, batch: Batch) -> bytes:
    if len(batch) <= _INLINE_BYTES // 8:
        write_batch(packed := io.BytesIO(), batch)
        if packed.tell() <= _INLINE_BYTES:
            return _BATCH + packed.getvalue()
    write_batch(writer := transaction.stage(), batch)
    return _BLOB + transaction.keep(writer, name).encode()


def blob_of(entry: bytes) -> str | None:
    return entry[1:].decode() if entry.startswith(_BLOB) else None


def open_batch(redis: Client, entry: bytes) -> io.BufferedIOBase | None:
    if reference := blob_of(entry):
        return open_blob(redis, reference)
    return io.BytesIO(entry[1:]) if entry.startswith(_BATCH) else None


def read_entry(redis: Client, entry: bytes, shard: Shard | None = None) -> Record | None:
    if stream := open_batch(redis, entry):
        return read_batch(stream, shard)
    return Deletion(*orjson.loads(entry[1:])) if entry.startswith(_DELETION) else None
