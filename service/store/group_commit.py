"""Stores many small writes in one script, and so with one wait for the disk.

Each write still gets a log entry, a revision and an idempotency check of its own.
"""

import time
import uuid
from collections.abc import Sequence
from typing import Any, NamedTuple

import orjson

from rankfill.errors import ServiceError
from service.store import keys
from service.store.connection import Client, check_format, translate_errors
from service.store.entries import rows_entry
from service.store.keys import DatasetKeys
from service.store.records import Rows
from service.store.transaction import Idempotency, Receipt

# It makes the changes of `add_entry` and `Transaction.commit`. The writes come as one JSON list, because
# the client's cost is per argument. The reply has each write's revision, or what its key has stored.
_SCRIPT = """#!lua
local format, datasets, metadata, log, replies, reply_times = unpack(KEYS)
local version, name, epoch, now, writes = unpack(ARGV)
local found = redis.call('GET', format)
if found and tonumber(found) > tonumber(version) then return found end
local before = tonumber(redis.call('HGET', metadata, 'revision') or 0)
local revision, counts, outcomes = before, {}, {}
for at, write in ipairs(cjson.decode(writes)) do
  local entry, counter, count, key, reply = unpack(write)
  outcomes[at] = key and redis.call('HGET', replies, key)
  if not outcomes[at] then
    revision = revision + 1
    outcomes[at] = revision
    counts[counter] = (counts[counter] or 0) + count
    counts.changes = (counts.changes or 0) + count
    redis.call('RPUSH', log, entry)
    if key then
      redis.call('HSET', replies, key, string.format('%d ', revision) .. reply)
      redis.call('ZADD', reply_times, now, key)
    end
  end
end
if revision > before then
  if found ~= version then redis.call('SET', format, version) end
  if redis.call('HSETNX', metadata, 'epoch', epoch) == 1 then
    redis.call('HSET', metadata, 'created_at', now)
    redis.call('SADD', datasets, name)
  end
  redis.call('HSET', metadata, 'revision', string.format('%d', revision), 'updated_at', now)
  for counter, count in pairs(counts) do redis.call('HINCRBY', metadata, counter, count) end
end
return outcomes
"""


class SmallWrite(NamedTuple):
    rows: Rows
    reply: dict[str, Any]
    once: Idempotency | None


class GroupCommit:
    def __init__(self, async_redis: Client) -> None:
        self._script = async_redis.register_script(_SCRIPT)

    async def commit(self, name: str, writes: Sequence[SmallWrite]) -> list[Receipt | ServiceError]:
        """Append the writes in order, creating the dataset if it is new. A misused key fails only its own."""
        owned = DatasetKeys(name)
        with translate_errors():
            outcomes = await self._script(
                (keys.FORMAT, keys.DATASETS, owned.metadata, owned.log, owned.replies, owned.reply_times),
                (
                    keys.FORMAT_VERSION,
                    name,
                    uuid.uuid4().hex,
                    time.time(),
                    orjson.dumps([*map(_fields, writes)]),
                ),
            )
        if isinstance(outcomes, bytes):
            check_format(outcomes)
        return [_receipt(write, outcome) for write, outcome in zip(writes, outcomes, strict=True)]


def _fields(write: SmallWrite) -> list[Any]:
    rows, reply, once = write
    fields = [rows_entry(rows).decode(), f"logged_{rows.kind}", len(rows)]
    return [*fields, once.field, once.to_keep(reply).decode()] if once else fields


def _receipt(write: SmallWrite, outcome: int | bytes) -> Receipt | ServiceError:
    if isinstance(outcome, int):
        return Receipt(outcome, write.reply)
    assert write.once is not None
    try:
        return write.once.receipt(outcome)
    except ServiceError as error:
        return error
