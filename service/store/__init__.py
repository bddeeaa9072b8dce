"""Everything kept in Redis. No other package knows a key; docs/storage.md describes the format.

Start at `Store`. Every failure, Redis's included, is a `ServiceError`.
"""

from service.store.blobs import Damaged
from service.store.columns import sort_stably
from service.store.datasets import DatasetMetadata, DatasetSettings
from service.store.entries import INLINE_ROWS, as_record, inline_rows
from service.store.event_table import EventDeletion, EventTable
from service.store.features import KnownTable
from service.store.fingerprints import fingerprint, fingerprints
from service.store.group_commit import SmallWrite
from service.store.ids import id_keys, positions
from service.store.jobs import Job, Progress
from service.store.keys import Side
from service.store.models import ModelInfo, StoredModel
from service.store.monitor import FIT_BUCKETS, QueueStats
from service.store.packing import Shard
from service.store.records import (
    Batch,
    Deletion,
    Record,
    Rows,
    Table,
    event_records,
    in_columns,
    merge,
    merge_events,
    rating_records,
)
from service.store.store import Store
from service.store.transaction import Conflict, Idempotency, Receipt
from service.store.users import UserMerge

__all__ = [
    "FIT_BUCKETS",
    "INLINE_ROWS",
    "Batch",
    "Conflict",
    "Damaged",
    "DatasetMetadata",
    "DatasetSettings",
    "Deletion",
    "EventDeletion",
    "EventTable",
    "Idempotency",
    "Job",
    "KnownTable",
    "ModelInfo",
    "Progress",
    "QueueStats",
    "Receipt",
    "Record",
    "Rows",
    "Shard",
    "Side",
    "SmallWrite",
    "Store",
    "StoredModel",
    "Table",
    "UserMerge",
    "as_record",
    "event_records",
    "fingerprint",
    "fingerprints",
    "id_keys",
    "in_columns",
    "inline_rows",
    "merge",
    "merge_events",
    "positions",
    "rating_records",
    "sort_stably",
]
