"""Merging one user into another: a deletion, and the same rows under the new id, in one write."""

from collections.abc import Callable
from typing import NamedTuple

import polars as pl

from service.features import FeatureTable
from service.store.connection import Client
from service.store.datasets import DatasetMetadata, require_unchanged
from service.store.entries import add_entry, add_rows, require_untouched
from service.store.features import replace_table
from service.store.records import Deletion
from service.store.transaction import Idempotency, Receipt, Transaction, replay, retrying


class UserMerge(NamedTuple):
    """What to write, worked out from the dataset as of `metadata`."""

    metadata: DatasetMetadata
    source: str
    target: str
    source_ratings: int
    ratings: pl.DataFrame
    """The source's that outlast the target's own."""
    events: pl.DataFrame
    features: FeatureTable | None
    """The users' table afterwards, if it changes."""


class Users:
    def __init__(self, redis: Client) -> None:
        self._redis = redis

    def merge(self, name: str, prepare: Callable[[], UserMerge], once: Idempotency | None = None) -> Receipt:
        """`prepare` is called again if a write that may concern either user comes between."""

        def attempt() -> Receipt:
            metadata, source, target, source_ratings, ratings, events, features = prepare()
            reply = {"ratings": source_ratings, "events": len(events), "features": features is not None}
            with Transaction(self._redis) as transaction:
                require_unchanged(transaction, metadata, "features:users", "patches:users")
                if any(reply.values()):
                    require_untouched(transaction, metadata, source, target)
                    add_entry(transaction, name, Deletion(source, None), changes=1)
                if len(ratings):
                    add_rows(transaction, name, "ratings", ratings)
                if len(events):
                    add_rows(transaction, name, "events", events)
                if features is not None:
                    replace_table(transaction, metadata, "users", features)
                return transaction.commit(name, reply, once)

        return replay(self._redis, name, once) or retrying(attempt)
