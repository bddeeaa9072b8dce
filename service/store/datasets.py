"""A dataset's head: the one small hash that says what state everything else is in."""

import time
import uuid
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any, TypeVar

import orjson

from service.errors import ServiceError
from service.store import keys
from service.store.blobs import Damaged
from service.store.connection import Client, translated
from service.store.keys import DatasetKeys, Side
from service.store.transaction import Conflict, Idempotency, Receipt, Transaction, retrying

T = TypeVar("T")


@dataclass(frozen=True)
class DatasetSettings:
    auto_fit: bool = True
    value_range: tuple[float, float] | None = None


@dataclass(frozen=True)
class Head:
    """Two heads are equal when a reader would get the same answers from both."""

    name: str
    epoch: str
    """Random, and new when a name is used again after a deletion or a restore."""
    revision: int
    """Counts the writes to ratings and features."""
    features: Mapping[Side, str | None]
    """For each side, a token that changes with its table; None when it has none."""
    model: int | None
    """The active version."""
    settings: DatasetSettings
    created_at: float
    updated_at: float
    fields: Mapping[str, str] = field(compare=False, repr=False)
    """The hash as stored, with the store's own bookkeeping."""

    @staticmethod
    def parse(name: str, stored: Mapping[bytes, bytes]) -> "Head | None":
        if not stored:
            return None
        fields = {key.decode(): value.decode() for key, value in stored.items()}
        bounds = orjson.loads(fields.get("value_range", "null"))
        return Head(
            name=name,
            epoch=fields["epoch"],
            revision=int(fields.get("revision", 0)),
            features={side: fields.get(f"features:{side}") for side in keys.SIDES},
            model=int(fields["model"]) if "model" in fields else None,
            settings=DatasetSettings(fields.get("auto_fit") != "false", bounds and tuple(bounds)),
            created_at=float(fields["created_at"]),
            updated_at=float(fields["updated_at"]),
            fields=fields,
        )

    def count(self, name: str) -> int:
        return int(self.fields.get(name, 0))


def no_dataset(name: str) -> ServiceError:
    return ServiceError("dataset_not_found", f"there is no dataset named {name!r}", 404)


def touch(transaction: Transaction, name: str) -> None:
    """Create the dataset if it is new, and note the time."""
    head, now = DatasetKeys(name).head, time.time()
    transaction.writes.hsetnx(head, "epoch", uuid.uuid4().hex).hsetnx(head, "created_at", now)
    transaction.writes.hset(head, "updated_at", now).sadd(keys.DATASETS, name)


def require_unchanged(transaction: Transaction, head: Head, *fields: str) -> None:
    """Commit only to this very dataset, and only while `fields` are as `head` saw them."""
    for name in ("epoch", *fields):
        transaction.require(head.fields.get(name), "HGET", DatasetKeys(head.name).head, name)


class Datasets:
    def __init__(self, redis: Client, async_redis: Client) -> None:
        self._redis = redis
        self._async_redis = async_redis

    @translated()
    def head(self, name: str) -> Head | None:
        return Head.parse(name, self._redis.hgetall(DatasetKeys(name).head))

    async def head_async(self, name: str) -> Head | None:
        """The same in one round trip on the event loop. Use one store from one loop only."""
        with translated():
            return Head.parse(name, await self._async_redis.hgetall(DatasetKeys(name).head))

    def require(self, name: str) -> Head:
        """The head, or a 404."""
        if (head := self.head(name)) is None:
            raise no_dataset(name)
        return head

    @translated()
    def names(self) -> list[str]:
        return sorted(name.decode() for name in self._redis.smembers(keys.DATASETS))

    @translated()
    def heads(self) -> list[Head]:
        """Of every dataset, by name."""
        names = self.names()
        pipeline = self._redis.pipeline(transaction=False)
        for name in names:
            pipeline.hgetall(DatasetKeys(name).head)
        return [head for head in map(Head.parse, names, pipeline.execute()) if head]

    @translated()
    def configure(self, name: str, changes: Mapping[str, Any], once: Idempotency | None = None) -> Receipt:
        """Set the fields of `DatasetSettings` that `changes` names, creating the dataset if it is new."""
        DatasetSettings(**changes)
        transaction = Transaction(self._redis)
        touch(transaction, name)
        for setting, value in changes.items():
            transaction.writes.hset(DatasetKeys(name).head, setting, orjson.dumps(value))
        return transaction.commit(name, once=once)

    def consistently(self, name: str, read: Callable[[Head], T]) -> T:
        """Call `read` with the current head, and again whenever a write removes what it was reading."""

        def attempt() -> T:
            head = self.require(name)
            try:
                return read(head)
            except Damaged:
                if _blob_owners(self.require(name)) == _blob_owners(head):
                    raise
                raise Conflict from None

        return retrying(attempt)


def _blob_owners(head: Head) -> tuple[object, ...]:
    return head.epoch, head.features, head.fields.get("base"), head.fields.get("versions")
