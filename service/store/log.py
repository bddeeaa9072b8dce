"""A dataset's log: the writes since its last compaction, in order."""

from collections.abc import Iterable, Iterator, Sequence
from itertools import chain
from typing import Any, NamedTuple

import orjson
import polars as pl

from service.ingest import Kind
from service.store.blobs import Damaged, open_blob
from service.store.connection import Client, translate_errors
from service.store.datasets import DatasetMetadata
from service.store.entries import (
    add_rows,
    concerns,
    holds_rows,
    open_batch,
    read_entry,
)
from service.store.keys import DatasetKeys
from service.store.packing import Shard, read_header
from service.store.records import Record, Rows
from service.store.transaction import Conflict, Idempotency, Receipt, Transaction

_ENTRIES_PER_READ = 256
_ENTRIES_PER_POLL = 64

# The metadata comes as JSON, which the client parses several times faster than a hash.
_POLL = """#!lua flags=no-writes
local stored, fields = redis.call('HGETALL', KEYS[1]), {}
for at = 1, #stored, 2 do fields[stored[at]] = stored[at + 1] end
local reply, seen = {}, tonumber(ARGV[2])
local start, behind = seen - tonumber(fields.base_revision or 0), tonumber(fields.revision or 0) - seen
if fields.epoch == ARGV[1] and start >= 0 and behind > 0 and behind <= tonumber(ARGV[3]) then
  reply = redis.call('LRANGE', KEYS[2], start, start + behind - 1)
  if #reply ~= behind then reply = {} end
end
table.insert(reply, 1, cjson.encode(fields))
return reply
"""


class Polled(NamedTuple):
    metadata: DatasetMetadata | None
    news: list[Record] | None
    """What was written since the metadata given, if that is a few `Rows` and nothing else."""


class Log:
    """Call the methods that take metadata inside `Datasets.consistently`."""

    def __init__(self, redis: Client, async_redis: Client) -> None:
        self._redis = redis
        self._poll = async_redis.register_script(_POLL)

    async def poll(self, name: str, earlier: DatasetMetadata | None = None) -> Polled:
        """Read in one round trip on the event loop. Use one store from one loop only."""
        keys = DatasetKeys(name)
        position = (earlier.epoch, earlier.revision) if earlier else ("", 0)
        with translate_errors():
            stored, *entries = await self._poll((keys.metadata, keys.log), (*position, _ENTRIES_PER_POLL))
        metadata = DatasetMetadata.of(name, orjson.loads(stored))
        small = entries and all(map(holds_rows, entries))
        return Polled(metadata, list(self.decode(entries)) if small else None)

    @translate_errors()
    def append(
        self,
        name: str,
        kind: Kind,
        rows: pl.DataFrame | Sequence[Sequence[Any]],
        reply: dict[str, Any] | None = None,
        once: Idempotency | None = None,
        *,
        events: pl.DataFrame | Sequence[Sequence[Any]] = (),
    ) -> Receipt:
        """Store rows laid out as in `SCHEMAS`, creating the dataset if it is new.

        Further `events` are stored in the same write, as an entry of their own.
        """
        parts: list[tuple[Kind, pl.DataFrame | Sequence[Sequence[Any]]]] = [(kind, rows), ("events", events)]
        with Transaction(self._redis) as transaction:
            for its_kind, part in [given for given in parts if len(given[1])] or parts[:1]:
                add_rows(transaction, name, its_kind, part)
            return transaction.commit(name, reply, once)

    @translate_errors()
    def since(self, earlier: DatasetMetadata, metadata: DatasetMetadata) -> list[Record] | None:
        """What was written between the two; None if some of it was compacted, or the dataset replaced."""
        start = earlier.revision - metadata.count("base_revision")
        if earlier.epoch != metadata.epoch or start < 0 or earlier.revision > metadata.revision:
            return None
        return list(self.decode(self.entries(metadata, start)))

    def entries(self, metadata: DatasetMetadata, start: int = 0) -> list[bytes]:
        """The log as stored, up to `metadata`. Raises `Conflict` if a compaction has moved it since."""
        keys = DatasetKeys(metadata.name)
        stop = metadata.revision - metadata.count("base_revision")
        entries: list[bytes] = []
        for first in range(start, stop, _ENTRIES_PER_READ):
            entries += self._redis.lrange(keys.log, first, min(first + _ENTRIES_PER_READ, stop) - 1)
        # Not MULTI, which a full Redis 7 refuses. Checking afterwards detects a compaction.
        if start < stop and self.has_moved(metadata):
            raise Conflict
        if len(entries) != stop - start:
            raise Damaged(f"{keys.log} is missing from Redis, or cut short")
        return entries

    def has_moved(self, metadata: DatasetMetadata) -> bool:
        """Whether the dataset was compacted or replaced after `metadata` was read."""
        epoch, base = self._redis.hmget(DatasetKeys(metadata.name).metadata, "epoch", "base_revision")
        return (epoch, int(base or 0)) != (metadata.epoch.encode(), metadata.count("base_revision"))

    def decode(
        self, entries: Iterable[bytes], kind: Kind | None = None, shard: Shard | None = None
    ) -> Iterator[Record]:
        """With `kind`, only the entries that concern it are read."""
        wanted = (entry for entry in entries if kind is None or concerns(entry, kind))
        records = (read_entry(self._redis, entry, shard) for entry in wanted)
        return (record for record in records if record is not None)

    @translate_errors()
    def extent(
        self, metadata: DatasetMetadata, kind: Kind, compacted: Iterable[str]
    ) -> tuple[pl.Series, pl.Series, int]:
        """The users, the items and the number of rows in the log and the blobs `compacted`, by their headers.

        What was overwritten or deleted since the last compaction still counts.
        """
        streams, rows = [], list[Sequence[Any]]()
        for entry in self.entries(metadata):
            if concerns(entry, kind):
                if stream := open_batch(self._redis, entry):
                    streams.append(stream)
                elif isinstance(record := read_entry(self._redis, entry), Rows):
                    rows += record.rows
        users, items = ([pl.Series([row[at] for row in rows], dtype=pl.String)] for at in (0, 1))
        count = len(rows)
        for stream in chain((open_blob(self._redis, blob) for blob in compacted), streams):
            batch_users, batch_items, header = read_header(stream)
            users.append(batch_users)
            items.append(batch_items)
            count += header["count"]
        return pl.concat(users).unique(), pl.concat(items).unique(), count
