"""Checks that a backup's contents can be read, before any of it is restored.

The zip's checksums only show that each file is as it was packed. Redis does not undo a script that stops at
a bad value, and a dataset with a bad blob would fail every request.
"""

import io
import re
import zipfile
from collections.abc import Callable
from typing import Any, cast

import numpy as np
import orjson
from pydantic import Base64Bytes, BaseModel, ConfigDict, TypeAdapter

from service.features import FeatureTable
from service.store.backup import dataset_file
from service.store.datasets import DatasetMetadata, DatasetSettings
from service.store.entries import LOG_COUNTERS, blob_of, read_entry
from service.store.event_table import EventDeletion, EventTable
from service.store.events import segments_of
from service.store.jobs import Job, Progress
from service.store.keys import SIDES, Side
from service.store.models import ModelInfo
from service.store.packing import read_arrays, read_batch
from service.store.records import Batch, Deletion, Record, Rows, Table, in_columns

_COUNTERS = (
    *LOG_COUNTERS,
    *("revision", "base_revision", "base_ratings", "changes", "event_deletions"),
    *("versions", "fitted_ratings", "fitted_changes", "patches:users", "patches:items"),
)
Replies = dict[str, tuple[str, float]]


class SavedJob(BaseModel):
    job: Job
    progress: Progress


class Manifest(BaseModel):
    model_config = ConfigDict(allow_inf_nan=False)

    datasets: list[str]
    jobs: list[SavedJob]
    replies: Replies


class SavedDataset(BaseModel):
    model_config = ConfigDict(allow_inf_nan=False)

    head: dict[str, str]
    log: list[Base64Bytes]
    patches: dict[Side, list[Base64Bytes]] = {}
    models: dict[int, ModelInfo]
    blobs: list[str]
    replies: Replies


def _require(holds: object, what: str) -> None:
    if not holds:
        raise ValueError(what)


def read_manifest(text: bytes) -> Manifest:
    manifest = Manifest.model_validate_json(text)
    names, jobs = manifest.datasets, [entry.job for entry in manifest.jobs]
    _require(len(set(names)) == len(names), "a dataset is listed twice")
    _require(len({job.id for job in jobs}) == len(jobs), "a job is listed twice")
    _require({job.dataset for job in jobs} <= {None, *names}, "a job's dataset is missing")
    return manifest


def read_dataset(archive: zipfile.ZipFile, name: str) -> SavedDataset:
    """Parse a dataset's file, and read each blob that it refers to, one at a time."""
    saved = SavedDataset.model_validate_json(archive.read(dataset_file(name)))
    metadata = DatasetMetadata.of(name, saved.head)
    if metadata is None:
        raise ValueError("a dataset has no metadata")
    counts = (saved.head.get(counter, "0") for counter in _COUNTERS)
    _require(all(re.fullmatch("0|[1-9][0-9]{0,17}", count) for count in counts), "a count is not valid")
    _require(len(saved.log) == metadata.revision - metadata.count("base_revision"), "a log is cut short")
    _require(metadata.model in (None, *saved.models), "the active model is missing")
    TypeAdapter(DatasetSettings).validate_json(orjson.dumps(metadata.settings), strict=True)

    def blob(reference: str, read: Callable[[io.BufferedIOBase], Any]) -> Any:
        _require(reference in saved.blobs, "a blob is missing")
        with archive.open(f"blobs/{reference}") as file:
            try:
                return read(cast(io.BufferedIOBase, file))
            except MemoryError as error:
                raise ValueError("a blob claims a size that does not fit in memory") from error

    if base := saved.head.get("base"):
        _require(isinstance(_checked(blob(base, read_batch)), Batch), "the ratings are not valid")
    for segment in segments_of(metadata):
        events = _checked(blob(segment.blob, read_batch))
        whole = isinstance(events, EventTable) and len(events) == segment.events
        _require(whole and isinstance(segment.oldest, float | int | None), "the events are not valid")
    for entry in saved.log:
        reference = blob_of(entry)
        _checked(read_entry(None, entry) if reference is None else blob(reference, read_batch))
    for side in SIDES:
        version, patches = metadata.features[side], saved.patches.get(side, [])
        _require(len(patches) == (version.patches if version else 0), "a change to features is missing")
        for table in [blob(version.blob, lambda file: file.read()), *patches] if version else ():
            FeatureTable.from_bytes(table)
    for info in saved.models.values():
        for reference in (info.blob, info.warm_blob):
            blob(reference, read_arrays)
    return saved


def _checked(record: Record | None) -> Record | None:
    """Raise unless each index has its id, each rating its value, and a merged table its order."""
    if isinstance(record, Deletion | EventDeletion):
        TypeAdapter(type(record)).validate_json(orjson.dumps(record), strict=True)
    if isinstance(record, Rows):
        kinds = {type(cell) for row in record.rows for cell in (*row[:2], *row[4:])}
        _require(kinds <= {str}, "an id is not text")
        record = in_columns(record.kind, record.rows)
    if not isinstance(record, Batch | EventTable):
        return record
    sides = [(record.users, record.rows), (record.items, record.cols)]
    sides += [(record.types, record.type_codes)] if isinstance(record, EventTable) else []
    for ids, indices in sides:
        distinct = not ids.has_nulls() and ids.n_unique() == len(ids)
        _require(distinct and ((indices >= 0) & (indices < len(ids))).all(), "an id is missing or repeated")
    if isinstance(record, Batch):
        _require(np.isfinite(record.values).all(), "a rating is not a number")
    if isinstance(record, Table):
        pairs = record.rows.astype(np.int64) * len(record.items) + record.cols
        in_order = record.users.is_sorted() and record.items.is_sorted() and (pairs[1:] > pairs[:-1]).all()
        _require(in_order, "the ratings are out of order")
    return record
