"""The entries of a dataset's log. Each revision adds exactly one, so a revision is an index into the list.

An entry is a letter and a body: a few rows inline, a reference to a batch of many, a deletion,
or nothing, when only features changed.
"""

import io
from collections.abc import Sequence
from dataclasses import astuple
from typing import Any, NamedTuple

import orjson
import polars as pl

from service.ingest import SCHEMAS, Kind
from service.store.blobs import open_blob
from service.store.connection import Client
from service.store.datasets import DatasetMetadata, touch
from service.store.event_table import EventDeletion, EventTable
from service.store.keys import DatasetKeys
from service.store.packing import Shard, read_batch, write_batch
from service.store.records import Batch, Deletion, Record, Rows, in_columns
from service.store.transaction import Transaction

INLINE_ROWS = 64
LOG_COUNTERS = ("logged_ratings", "logged_events", "logged_deletions")
"""The fields of the metadata that count what the log holds."""


class _Letters(NamedTuple):
    rows: bytes
    batch: bytes
    blob: bytes
    deletion: bytes


_LETTERS: dict[Kind, _Letters] = {
    "ratings": _Letters(b"r", b"R", b"B", b"D"),
    "events": _Letters(b"e", b"E", b"V", b"X"),
}
_RATINGS, _EVENTS = _LETTERS.values()
_NOTHING = b"F"
_INLINE_BYTES = 8192


def inline_rows(kind: Kind, rows: pl.DataFrame | Sequence[Sequence[Any]]) -> Rows:
    """The record for up to `INLINE_ROWS` rows, which are laid out as in `SCHEMAS`."""
    if isinstance(rows, pl.DataFrame):
        rows = rows.select(SCHEMAS[kind].names()).cast(SCHEMAS[kind]).rows()
    return Rows(kind, rows)


def as_record(kind: Kind, rows: pl.DataFrame | Sequence[Sequence[Any]]) -> Record:
    return (inline_rows if len(rows) <= INLINE_ROWS else in_columns)(kind, rows)


def add_entry(transaction: Transaction, name: str, record: Record | None, changes: int) -> None:
    """Add one revision. `changes` is how much it counts towards an automatic refit."""
    keys, counts = DatasetKeys(name), {"revision": 1, "changes": changes}
    if isinstance(record, Rows):
        entry, counts[f"logged_{record.kind}"] = rows_entry(record), len(record)
    elif isinstance(record, Batch | EventTable):
        kind: Kind = "ratings" if isinstance(record, Batch) else "events"
        entry, counts[f"logged_{kind}"] = _batch_entry(transaction, name, kind, record), len(record)
    elif record is not None:
        letters = _RATINGS if isinstance(record, Deletion) else _EVENTS
        entry, counts["logged_deletions"] = letters.deletion + orjson.dumps(astuple(record)), 1
        if isinstance(record, EventDeletion) or record.of_events:
            counts["event_deletions"] = 1
    else:
        entry = _NOTHING
    touch(transaction, name)
    for counter, count in counts.items():
        transaction.writes.hincrby(keys.metadata, counter, count)
    transaction.writes.rpush(keys.log, entry)


def add_rows(
    transaction: Transaction, name: str, kind: Kind, rows: pl.DataFrame | Sequence[Sequence[Any]]
) -> None:
    add_entry(transaction, name, as_record(kind, rows), changes=len(rows))


def require_untouched(transaction: Transaction, metadata: DatasetMetadata, *users: str) -> None:
    """Commit only if no entry after `metadata` may concern these users. Redis cannot look inside a batch."""
    keys = DatasetKeys(metadata.name)
    batches = b"".join(letters.batch + letters.blob for letters in _LETTERS.values())
    # A row and a deletion are both JSON lists that begin with the user, or with null for every user.
    beginnings = [b"[" + orjson.dumps(user) + b"," for user in (*users, None)]
    transaction.require_absent(keys.metadata, keys.log, metadata.revision, batches, beginnings)


def rows_entry(record: Rows) -> bytes:
    return _LETTERS[record.kind].rows + orjson.dumps(record.rows)


def _batch_entry(transaction: Transaction, name: str, kind: Kind, batch: Batch | EventTable) -> bytes:
    if len(batch) <= _INLINE_BYTES // 8:
        write_batch(packed := io.BytesIO(), batch)
        if packed.tell() <= _INLINE_BYTES:
            return _LETTERS[kind].batch + packed.getvalue()
    write_batch(writer := transaction.stage(), batch)
    return _LETTERS[kind].blob + transaction.keep(writer, name).encode()


def concerns(entry: bytes, kind: Kind) -> bool:
    """Whether an entry may change that kind of data. Deleting a user or an item changes both."""
    return entry[:1] in _LETTERS[kind] or entry[:1] == _RATINGS.deletion


def holds_rows(entry: bytes) -> bool:
    return entry.startswith((_RATINGS.rows, _EVENTS.rows))


def blob_of(entry: bytes) -> str | None:
    return entry[1:].decode() if entry.startswith((_RATINGS.blob, _EVENTS.blob)) else None


def open_batch(redis: Client, entry: bytes) -> io.BufferedIOBase | None:
    if reference := blob_of(entry):
        return open_blob(redis, reference)
    return io.BytesIO(entry[1:]) if entry.startswith((_RATINGS.batch, _EVENTS.batch)) else None


def read_entry(redis: Client, entry: bytes, shard: Shard | None = None) -> Record | None:
    letter = entry[:1]
    if holds_rows(entry):
        rows = orjson.loads(entry[1:])
        if shard is not None:
            mine = shard.holds(pl.Series([row[0] for row in rows], dtype=pl.String))
            rows = [row for row, held in zip(rows, mine, strict=True) if held]
        return Rows("ratings" if letter == _RATINGS.rows else "events", rows)
    if letter in (_RATINGS.deletion, _EVENTS.deletion):
        fields = orjson.loads(entry[1:])
        return Deletion(*fields) if letter == _RATINGS.deletion else EventDeletion(*fields)
    stream = open_batch(redis, entry)
    return None if stream is None else read_batch(stream, shard)
