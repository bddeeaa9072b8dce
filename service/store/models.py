"""Fitted models: immutable, numbered, and made active by one write."""

import io
import time
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import orjson
import polars as pl

from rankfill.errors import ServiceError
from service.features import FeatureEncoder
from service.settings import Settings
from service.store.blobs import Damaged, open_blob
from service.store.connection import Client, translate_errors
from service.store.datasets import DatasetMetadata, Datasets, require_unchanged
from service.store.keys import SIDES, DatasetKeys, Side
from service.store.packing import Sink, read_arrays, write_arrays
from service.store.transaction import Idempotency, Receipt, Transaction, replay, retrying
from solver.model import Model
from solver.types import Array

_WARM = "warm."
_FINGERPRINT_ARRAYS = {"rating_fingerprints": "prints.ratings", "feature_fingerprints": "prints.features"}
"""The stored name of each of these fields of `StoredModel`."""


@dataclass(frozen=True, eq=False)
class StoredModel:
    """A solver's model, with what ties its indices to a dataset."""

    model: Model
    users: pl.Series
    """The id of each row: those with ratings, sorted, then the others."""
    items: pl.Series
    encoders: Mapping[Side, FeatureEncoder | None]
    rating_fingerprints: Array
    """For each row, the fingerprint of the ratings that it was fitted on; 0 if it had none."""
    feature_fingerprints: Array
    """For each row, `FeatureTable.fingerprints` at the time; 0 if it had no features."""

    def write(self, main: Sink, warm: Sink) -> None:
        """`warm` gets the arrays that only a warm start needs."""
        arrays = self.model.to_arrays()
        apart = {key: arrays.pop(key) for key in list(arrays) if key.startswith(_WARM)}
        arrays |= {key: getattr(self, field) for field, key in _FINGERPRINT_ARRAYS.items()}
        header = {
            "users": self.users.to_list(),
            "items": self.items.to_list(),
            "encoders": {side: e.to_json() if e else None for side, e in self.encoders.items()},
        }
        write_arrays(main, header, arrays)
        write_arrays(warm, {}, apart)

    @staticmethod
    def read(main: io.BufferedIOBase, warm: io.BufferedIOBase | None) -> "StoredModel":
        header, arrays = read_arrays(main)
        if warm:
            arrays |= read_arrays(warm)[1]
        fingerprints = {field: arrays.pop(key) for field, key in _FINGERPRINT_ARRAYS.items()}
        encoders = {side: header["encoders"][side] for side in SIDES}
        return StoredModel(
            Model.from_arrays(arrays),
            pl.Series(header["users"], dtype=pl.String),
            pl.Series(header["items"], dtype=pl.String),
            {side: FeatureEncoder.from_json(text) if text else None for side, text in encoders.items()},
            **fingerprints,
        )


@dataclass(frozen=True)
class ModelInfo:
    """Stored as JSON under these field names, so they cannot be renamed."""

    version: int
    revision: int
    """The dataset's revision when the fit read it."""
    created_at: float
    job: str
    options: dict[str, Any]
    result: dict[str, Any]
    users: int
    items: int
    ratings: int
    blob: str
    warm_blob: str
    events: int = 0


class Models:
    def __init__(self, redis: Client, settings: Settings, datasets: Datasets) -> None:
        self._redis = redis
        self._settings = settings
        self._datasets = datasets

    @translate_errors()
    def versions(self, name: str) -> list[ModelInfo]:
        """Newest first; empty for an unknown dataset."""
        infos = [ModelInfo(**orjson.loads(info)) for info in self._redis.hvals(DatasetKeys(name).models)]
        return sorted(infos, key=lambda info: -info.version)

    @translate_errors()
    def info(self, name: str, version: int) -> ModelInfo:
        """Raises a 404 with the code `model_not_found` for a version that was pruned or never made."""
        if (stored := self._redis.hget(DatasetKeys(name).models, str(version))) is None:
            self._datasets.require(name)
            raise ServiceError("model_not_found", f"dataset {name!r} has no model version {version}", 404)
        return ModelInfo(**orjson.loads(stored))

    @translate_errors()
    def load(self, name: str, version: int, *, warm: bool = False) -> tuple[ModelInfo, StoredModel]:
        """With `warm`, also read the arrays that only a warm start needs."""
        info = self.info(name, version)
        try:
            extra = open_blob(self._redis, info.warm_blob) if warm else None
            return info, StoredModel.read(open_blob(self._redis, info.blob), extra)
        except Damaged as error:
            self.info(name, version)  # It may have been pruned while it was read.
            raise Damaged(f"model {version} of {name!r} cannot be read: {error}") from error

    def activate(self, name: str, version: int, once: Idempotency | None = None) -> Receipt:
        """Serve a kept version until the next fit ends."""

        def attempt() -> Receipt:
            self.info(name, version)
            keys, transaction = DatasetKeys(name), Transaction(self._redis, when_full=True)
            transaction.require(1, "HEXISTS", keys.models, version)
            transaction.writes.hset(keys.metadata, "model", version)
            return transaction.commit(name, once=once)

        return replay(self._redis, name, once) or retrying(attempt)

    @translate_errors()
    def stage(self, transaction: Transaction, name: str, stored: StoredModel) -> tuple[str, str]:
        """Send a model's arrays, and return the references for its `ModelInfo`."""
        stored.write(main := transaction.stage(), extra := transaction.stage())
        return transaction.keep(main, name), transaction.keep(extra, name)

    def add(self, transaction: Transaction, metadata: DatasetMetadata, info: ModelInfo) -> None:
        """Make a model fitted as of `metadata` the active one, unless another was added since."""
        keys = DatasetKeys(metadata.name)
        require_unchanged(transaction, metadata, "versions")
        fields = {
            "versions": info.version,
            "model": info.version,
            "fitted_options": orjson.dumps(info.options),
            "fitted_ratings": info.ratings + info.events,
            "fitted_changes": metadata.count("changes"),
        }
        transaction.writes.hset(keys.metadata, mapping=fields).hdel(keys.metadata, "stale_since")
        transaction.writes.hset(keys.models, str(info.version), orjson.dumps(info))
        self._remove(
            transaction, metadata.name, self.versions(metadata.name)[self._settings.keep_models - 1 :]
        )

    @translate_errors()
    def prune(self, metadata: DatasetMetadata) -> None:
        """Remove the versions that have expired, the active one aside."""
        oldest = time.time() - self._settings.keep_models_seconds
        old = [
            i for i in self.versions(metadata.name) if i.created_at < oldest and i.version != metadata.model
        ]
        if old:
            transaction = Transaction(self._redis, when_full=True)
            require_unchanged(transaction, metadata, "model")
            self._remove(transaction, metadata.name, old)
            transaction.commit()

    def _remove(self, transaction: Transaction, name: str, infos: list[ModelInfo]) -> None:
        for info in infos:
            transaction.writes.hdel(DatasetKeys(name).models, str(info.version))
            transaction.drop(info.blob, name)
            transaction.drop(info.warm_blob, name)
