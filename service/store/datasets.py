"""A dataset's metadata: one small hash with its revision, its settings and pointers to the rest."""

import time
import uuid
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from functools import lru_cache
from typing import Any, NamedTuple, TypeVar

import orjson

from rankfill.errors import ServiceError
from service.event_types import usual_weight
from service.settings import DAY
from service.store import keys
from service.store.blobs import Damaged
from service.store.connection import Client, translate_errors
from service.store.keys import DatasetKeys, Side
from service.store.transaction import Conflict, Idempotency, Receipt, Transaction, retrying

T = TypeVar("T")


@dataclass(frozen=True)
class DatasetSettings:
    auto_fit: bool = True
    value_range: tuple[float, float] | None = None
    event_weights: Mapping[str, float] = field(default_factory=dict)
    keep_events_days: float | None = None
    exclude_seen: bool = True

    def weight(self, event_type: str) -> float:
        """The dataset's own weight for a type of event, or else the usual one, or else 1."""
        weight = self.event_weights.get(event_type, usual_weight(event_type))
        return 1.0 if weight is None else weight

    def events_kept_from(self) -> float | None:
        """The clock time below which events have expired by now."""
        return None if self.keep_events_days is None else time.time() - self.keep_events_days * DAY


_SETTINGS = tuple(vars(DatasetSettings()))


@lru_cache(maxsize=1024)
def _parse_settings(*stored: str | None) -> DatasetSettings:
    given = {name: orjson.loads(text) for name, text in zip(_SETTINGS, stored, strict=True) if text}
    bounds = given.pop("value_range", None)
    return DatasetSettings(**given, value_range=bounds and tuple(bounds))


class FeaturesVersion(NamedTuple):
    blob: str
    patches: int


@dataclass(frozen=True)
class DatasetMetadata:
    """Two are equal when a reader would get the same answers from both."""

    name: str
    epoch: str
    """Random, and new when a name is used again after a deletion or a restore."""
    revision: int
    """Counts the writes to ratings, events and features."""
    features: Mapping[Side, FeaturesVersion | None]
    """None for a side that has no table."""
    model: int | None
    """The active version."""
    settings: DatasetSettings
    created_at: float
    updated_at: float
    fields: Mapping[str, str] = field(compare=False, repr=False)
    """The hash as stored, with the store's own bookkeeping."""

    @staticmethod
    def parse(name: str, stored: Mapping[bytes, bytes]) -> "DatasetMetadata | None":
        return DatasetMetadata.of(name, {key.decode(): value.decode() for key, value in stored.items()})

    @staticmethod
    def of(name: str, fields: Mapping[str, str]) -> "DatasetMetadata | None":
        if not fields:
            return None
        return DatasetMetadata(
            name=name,
            epoch=fields["epoch"],
            revision=int(fields.get("revision", 0)),
            features={side: _features_version(fields, side) for side in keys.SIDES},
            model=int(fields["model"]) if "model" in fields else None,
            settings=_parse_settings(*map(fields.get, _SETTINGS)),
            created_at=float(fields["created_at"]),
            updated_at=float(fields["updated_at"]),
            fields=fields,
        )

    def count(self, name: str) -> int:
        return int(self.fields.get(name, 0))


def _features_version(fields: Mapping[str, str], side: Side) -> FeaturesVersion | None:
    blob = fields.get(f"features:{side}")
    return FeaturesVersion(blob, int(fields.get(f"patches:{side}", 0))) if blob else None


def no_dataset(name: str) -> ServiceError:
    return ServiceError("dataset_not_found", f"there is no dataset named {name!r}", 404)


def touch(transaction: Transaction, name: str) -> None:
    """Create the dataset if it is new, and note the time."""
    metadata, now = DatasetKeys(name).metadata, time.time()
    transaction.writes.hsetnx(metadata, "epoch", uuid.uuid4().hex).hsetnx(metadata, "created_at", now)
    transaction.writes.hset(metadata, "updated_at", now).sadd(keys.DATASETS, name)


def require_unchanged(transaction: Transaction, metadata: DatasetMetadata, *fields: str) -> None:
    """Commit only if the dataset was not replaced, and `fields` are still as `metadata` saw them."""
    for name in ("epoch", *fields):
        transaction.require(metadata.fields.get(name), "HGET", DatasetKeys(metadata.name).metadata, name)


def waited(redis: Client, metadata: DatasetMetadata, since: str) -> float:
    """Seconds since the time in the metadata field `since`, which the first call sets."""
    if since in metadata.fields:
        return time.time() - float(metadata.fields[since])
    transaction = Transaction(redis, when_full=True)
    require_unchanged(transaction, metadata, "base_revision", "versions")
    transaction.writes.hsetnx(DatasetKeys(metadata.name).metadata, since, time.time())
    transaction.commit()
    return 0.0


class Datasets:
    def __init__(self, redis: Client) -> None:
        self._redis = redis

    @translate_errors()
    def metadata(self, name: str) -> DatasetMetadata | None:
        return DatasetMetadata.parse(name, self._redis.hgetall(DatasetKeys(name).metadata))

    def require(self, name: str) -> DatasetMetadata:
        """The metadata, or a 404."""
        if (metadata := self.metadata(name)) is None:
            raise no_dataset(name)
        return metadata

    @translate_errors()
    def names(self) -> list[str]:
        return sorted(name.decode() for name in self._redis.smembers(keys.DATASETS))

    @translate_errors()
    def all_metadata(self) -> list[DatasetMetadata]:
        """Of every dataset, sorted by name."""
        names = self.names()
        pipeline = self._redis.pipeline(transaction=False)
        for name in names:
            pipeline.hgetall(DatasetKeys(name).metadata)
        return [metadata for metadata in map(DatasetMetadata.parse, names, pipeline.execute()) if metadata]

    @translate_errors()
    def configure(self, name: str, changes: Mapping[str, Any], once: Idempotency | None = None) -> Receipt:
        """Set the fields of `DatasetSettings` that `changes` names, creating the dataset if it is new."""
        DatasetSettings(**changes)
        transaction = Transaction(self._redis)
        touch(transaction, name)
        for setting, value in changes.items():
            transaction.writes.hset(DatasetKeys(name).metadata, setting, orjson.dumps(value))
        return transaction.commit(name, once=once)

    def consistently(self, name: str, read: Callable[[DatasetMetadata], T]) -> T:
        """Call `read` with the current metadata, and again if a write removes what it was reading."""

        def attempt() -> T:
            metadata = self.require(name)
            try:
                return read(metadata)
            except Damaged:
                if _blob_owners(self.require(name)) == _blob_owners(metadata):
                    raise
                raise Conflict from None

        return retrying(attempt)


def _blob_owners(metadata: DatasetMetadata) -> tuple[object, ...]:
    return metadata.epoch, metadata.features, metadata.count("base_revision"), metadata.count("versions")
