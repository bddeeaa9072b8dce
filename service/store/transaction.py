"""All-or-nothing writes: a list of commands that Redis runs only if some conditions still hold.

WATCH would do, but it watches whole keys, so a busy dataset would starve its own compactions and fits.
A condition here names one field.
"""

import hashlib
import random
import time
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from typing import Any, TypeVar

import orjson
from redis import RedisError

from rankfill.errors import ServiceError
from service.store import keys
from service.store.blobs import STAGING_SECONDS, BlobWriter
from service.store.connection import Client, check_format, translate_errors

T = TypeVar("T")

RETRY_SECONDS = 30

# ARGV is a run of steps, each given as its kind, its number of arguments, and the arguments.
# Conditions come before writes, because Redis does not undo a script that stops half way.
_SCRIPT = """
local at, revision = 1, 0
while at <= #ARGV do
  local kind, first = ARGV[at], at + 2
  at = first + tonumber(ARGV[at + 1])
  local a, b, c, d, e = unpack(ARGV, first, first + 4)
  if kind == 'write' then
    redis.call(unpack(ARGV, first, at - 1))
  elseif kind == 'format' then
    local found = redis.call('GET', a)
    if found and tonumber(found) > tonumber(b) then return {'format', found} end
  elseif kind == 'replay' then
    local kept = redis.call('HGET', a, b)
    if kept then return {'replay', kept} end
  elseif kind == 'equal' then
    if tostring(redis.call(unpack(ARGV, first + 1, at - 1)) or '') ~= a then return {'conflict', 0} end
  elseif kind == 'below' then
    if redis.call(unpack(ARGV, first + 1, at - 1)) >= tonumber(a) then return {'conflict', 0} end
  elseif kind == 'absent' then
    local start = tonumber(c) - tonumber(redis.call('HGET', a, 'base_revision') or 0)
    if start < 0 then return {'conflict', 0} end
    for _, entry in ipairs(redis.call('LRANGE', b, start, -1)) do
      if string.find(d, string.sub(entry, 1, 1), 1, true) then return {'conflict', 0} end
      for text = first + 4, at - 1 do
        if string.find(entry, ARGV[text], 1, true) then return {'conflict', 0} end
      end
    end
  elseif kind == 'staged' then
    if redis.call('LLEN', a) ~= tonumber(b) then return {'lost', 0} end
  elseif kind == 'unlink-members' then
    for _, key in ipairs(redis.call('SMEMBERS', a)) do redis.call('UNLINK', key) end
  elseif kind == 'revision' then
    revision = redis.call('HGET', a, 'revision') or 0
  elseif kind == 'remember' then
    redis.call('HSET', a, c, revision .. ' ' .. d)
    redis.call('ZADD', b, e, c)
  end
end
return {'done', revision}
"""


class Conflict(Exception):
    """A condition of the write no longer holds, and nothing was written."""


@dataclass(frozen=True)
class Idempotency:
    """A client's Idempotency-Key, and a digest of its request (method, path, query and body)."""

    key: str
    digest: str

    @property
    def field(self) -> str:
        return _hashed(self.key)

    def to_keep(self, reply: dict[str, Any]) -> bytes:
        """What is stored under the key, after the revision and a space."""
        return orjson.dumps([_hashed(self.digest), reply])

    def receipt(self, kept: bytes) -> "Receipt":
        revision, _, rest = kept.partition(b" ")
        digest, reply = orjson.loads(rest)
        if digest != _hashed(self.digest):
            raise ServiceError(
                "idempotency_key_reused", "this Idempotency-Key was already used for a different request"
            )
        return Receipt(int(revision), reply, replayed=True)


@dataclass(frozen=True)
class Receipt:
    """The dataset's revision after a write, and the `reply` given with it; for a replay, the first ones."""

    revision: int
    reply: dict[str, Any]
    replayed: bool = False


def _hashed(text: str) -> str:
    return hashlib.sha256(text.encode(errors="surrogatepass")).hexdigest()[:32]


@translate_errors()
def replay(redis: Client, dataset: str | None, once: Idempotency | None) -> Receipt | None:
    kept = once and redis.hget(keys.replies(dataset)[0], once.field)
    return once.receipt(kept) if once and kept else None


class Transaction:
    """Queue commands on `writes`, state conditions, and `commit`. Leaving the block drops unused blobs.

    `when_full` lets it through when Redis is at its memory limit: for deletions and small state changes.
    """

    def __init__(self, redis: Client, *, when_full: bool = False) -> None:
        self._redis = redis
        self._when_full = when_full
        self._conditions: list[tuple[Any, ...]] = [("format", keys.FORMAT, keys.FORMAT_VERSION)]
        self._unlinks: list[tuple[Any, ...]] = []
        self._staged: list[BlobWriter] = []
        # Never executed: a pipeline is the form in which redis-py and rq both build commands.
        self.writes = redis.pipeline()
        self.writes.multi()
        self.writes.set(keys.FORMAT, keys.FORMAT_VERSION)

    def __enter__(self) -> "Transaction":
        return self

    def __exit__(self, *_: object) -> None:
        if self._staged:
            with suppress(RedisError):  # They expire anyway.
                self._redis.unlink(*(writer.key for writer in self._staged))

    def require(self, expected: str | bytes | int | None, *command: str | int) -> None:
        """Commit only if `command` replies with `expected`."""
        self._conditions.append(("equal", "" if expected is None else expected, *command))

    def require_below(self, bound: int, *command: str) -> None:
        self._conditions.append(("below", bound, *command))

    def require_absent(self, metadata: str, log: str, after: int, letters: bytes, texts: list[bytes]) -> None:
        """Commit only if no log entry `after` that revision has such a first letter, or such a text."""
        self._conditions.append(("absent", metadata, log, after, letters, *texts))

    def stage(self, seconds: int = STAGING_SECONDS) -> BlobWriter:
        self._staged.append(BlobWriter(self._redis, seconds))
        return self._staged[-1]

    def keep(self, writer: BlobWriter, dataset: str | None, reference: str | None = None) -> str:
        """Make a staged blob permanent on commit, and return its reference."""
        finished = writer.finish()
        key = keys.blob(reference or finished)
        self._conditions.append(("staged", writer.key, writer.chunks))
        self.writes.rename(writer.key, key).persist(key)
        if dataset is not None:
            self.writes.sadd(keys.DatasetKeys(dataset).blobs, key)
        return reference or finished

    def put(self, data: bytes, dataset: str | None) -> str:
        writer = self.stage()
        writer.write(data)
        return self.keep(writer, dataset)

    def drop(self, reference: str | None, dataset: str | None) -> None:
        if reference:
            self.writes.unlink(keys.blob(reference))
            if dataset is not None:
                self.writes.srem(keys.DatasetKeys(dataset).blobs, keys.blob(reference))

    def drop_dataset(self, dataset: str) -> None:
        """Remove a dataset's keys, and every blob that it holds when the commit runs."""
        owned = keys.DatasetKeys(dataset)
        self._unlinks.append(("unlink-members", owned.blobs))
        self.writes.unlink(*owned.all()).srem(keys.DATASETS, dataset)

    def commit(
        self, dataset: str | None = None, reply: dict[str, Any] | None = None, once: Idempotency | None = None
    ) -> Receipt:
        """Raise `Conflict` if a condition fails. With `once`, a repeat gets the first receipt."""
        steps = [*self._conditions, *self._unlinks]
        steps += [("write", *command) for command, _ in self.writes.command_stack]
        if dataset is not None:
            steps.append(("revision", keys.DatasetKeys(dataset).metadata))
        if once:
            replies, times = keys.replies(dataset)
            kept = once.to_keep(reply or {})
            steps.insert(1, ("replay", replies, once.field))
            steps.append(("remember", replies, times, once.field, kept, time.time()))

        # With a shebang, a full Redis refuses the script before its first write, never between two.
        script = ("#!lua flags=allow-oom" if self._when_full else "#!lua") + _SCRIPT
        arguments = [part for kind, *rest in steps for part in (kind, len(rest), *rest)]
        outcome, value = self._redis.register_script(script)(args=arguments)
        if outcome == b"format":
            check_format(value)
        if outcome == b"conflict":
            raise Conflict
        if outcome == b"lost":
            raise ServiceError(
                "store_unavailable", "Redis lost part of this write; none of it is stored", 503
            )
        if outcome == b"replay" and once:
            return once.receipt(value)
        self._staged.clear()
        return Receipt(int(value), reply or {})


@translate_errors()
def retrying(attempt: Callable[[], T]) -> T:
    """Call `attempt` until it ends without a `Conflict`."""
    deadline = time.monotonic() + RETRY_SECONDS
    pause = 0.002
    while time.monotonic() < deadline:
        with suppress(Conflict):
            return attempt()
        time.sleep(random.uniform(0, pause))
        pause = min(2 * pause, 0.25)
    raise ServiceError("store_busy", "other writes kept changing the same data; try again", 503)
