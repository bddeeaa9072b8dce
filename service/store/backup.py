"""Backups: a zip of the stored values, which any Redis or Valkey of any version can take back.

It holds `manifest.json`, one JSON file for each dataset, and each blob as a file named by its reference.
"""

import base64
import io
import os
import shutil
import tempfile
import zipfile
from dataclasses import replace
from pathlib import Path
from typing import Any

import orjson

from rankfill.errors import ServiceError
from service.store import keys
from service.store.blobs import CHUNK_BYTES, new_reference, open_blob
from service.store.connection import translate_errors
from service.store.datasets import DatasetMetadata
from service.store.entries import LOG_COUNTERS, blob_of
from service.store.event_table import EventTable
from service.store.events import Segment, count_events, segments_field, segments_of
from service.store.jobs import Job
from service.store.keys import DatasetKeys
from service.store.packing import write_batch
from service.store.records import Table
from service.store.store import Store
from service.store.transaction import Conflict

_ENTRIES_PER_COMMAND = 1000


@translate_errors()
def write_backup(store: Store, path: Path) -> tuple[int, int]:
    """Return how many datasets and jobs were saved. Each dataset is saved as it was at one moment."""
    if not path.parent.is_dir():
        raise ServiceError("file_error", f"there is no folder {path.parent}")
    # Written aside and then renamed, so that a failed backup never replaces a good one.
    descriptor, partial = tempfile.mkstemp(dir=path.parent, prefix=".rankfill-backup-")
    try:
        with open(descriptor, "wb") as file:
            with zipfile.ZipFile(file, "w", zipfile.ZIP_DEFLATED, compresslevel=1) as archive:
                counts = _Saver(store, archive).save()
            file.flush()
            os.fsync(descriptor)
        os.replace(partial, path)
    finally:
        Path(partial).unlink(missing_ok=True)
    return counts


class _Saver:
    def __init__(self, store: Store, archive: zipfile.ZipFile) -> None:
        self._store = store
        self._archive = archive
        self._saved: set[str] = set()

    def save(self) -> tuple[int, int]:
        # Jobs first, so that the model of every saved job is also in the saved dataset.
        listed = self._store.jobs.many([job.id for job in reversed(self._store.jobs.index())])
        jobs = [job for job in listed if self._save_job(job)]
        progress = self._store.jobs.progress(jobs)
        names = [name for name in self._store.datasets.names() if self._save_dataset(name)]
        kept = {None, *names}
        entries = [
            {"job": j, "progress": p} for j, p in zip(jobs, progress, strict=True) if j.dataset in kept
        ]
        manifest = {
            "format": keys.FORMAT_VERSION,
            "datasets": names,
            "jobs": entries,
            "replies": self._replies(None),
        }
        self._archive.writestr("manifest.json", orjson.dumps(manifest))
        return len(names), len(entries)

    def _save_job(self, job: Job) -> bool:
        try:
            self._save_blobs(list(job.blobs.values()))
        except ServiceError:
            if self._store.jobs.find(job.id) == job:
                raise
            return False  # It ended, or was pruned, after the backup began.
        return True

    def _save_dataset(self, name: str) -> bool:
        try:
            saved = self._store.datasets.consistently(name, self._snapshot)
        except ServiceError as error:
            if error.status == 404:
                return False
            raise
        self._archive.writestr(dataset_file(name), orjson.dumps(saved))
        return True

    def _snapshot(self, metadata: DatasetMetadata) -> dict[str, Any]:
        owned = DatasetKeys(metadata.name)
        replies = self._replies(metadata.name, metadata.revision)
        stored = self._store.redis.hgetall(owned.models)
        now = self._store.datasets.require(metadata.name)
        if (now.epoch, now.model, now.count("versions")) != (
            metadata.epoch,
            metadata.model,
            metadata.count("versions"),
        ):
            raise Conflict
        models = {version.decode(): orjson.loads(info) for version, info in stored.items()}
        patches = {side: _as_text(self._store.features.patches(metadata, side)) for side in keys.SIDES}
        if metadata.count("logged_deletions") and count_events(metadata):
            metadata, entries = self._save_compacted(metadata), []
        else:
            entries = self._store.log.entries(metadata)
        references = [metadata.fields.get("base"), *map(blob_of, entries)]
        references += [version.blob for version in metadata.features.values() if version]
        references += [segment.blob for segment in segments_of(metadata)]
        references += [info[part] for info in models.values() for part in ("blob", "warm_blob")]
        blobs = [reference for reference in references if reference]
        self._save_blobs(blobs)
        return {
            "head": metadata.fields,
            "log": _as_text(entries),
            "patches": patches,
            "models": models,
            "blobs": blobs,
            "replies": replies,
        }

    def _save_compacted(self, metadata: DatasetMetadata) -> DatasetMetadata:
        """Save the data as a compaction would leave it, so that the backup holds nothing that was deleted."""
        ratings, events = self._store.ratings.at(metadata), self._store.events.at(metadata)
        segment = Segment(self._save_batch(events), len(events), events.oldest_clock_time())
        changed = {
            "base": self._save_batch(ratings),
            "base_ratings": str(len(ratings)),
            "base_revision": str(metadata.revision),
            "event_segments": segments_field([segment]),
        }
        return replace(metadata, fields={**metadata.fields, **changed, **dict.fromkeys(LOG_COUNTERS, "0")})

    def _save_batch(self, batch: Table | EventTable) -> str:
        write_batch(packed := io.BytesIO(), batch)
        reference = new_reference(packed.tell())
        self._archive.writestr(f"blobs/{reference}", packed.getbuffer())
        self._saved.add(reference)
        return reference

    def _replies(self, dataset: str | None, revision: int = 0) -> dict[str, Any]:
        """Idempotent replies up to `revision`. A later one would acknowledge a write the backup lacks."""
        replies, times = keys.replies(dataset)
        when = dict(self._store.redis.zscan_iter(times, count=_ENTRIES_PER_COMMAND))
        return {
            field.decode(): (reply.decode(), when[field])
            for field, reply in self._store.redis.hscan_iter(replies, count=_ENTRIES_PER_COMMAND)
            if field in when and int(reply.partition(b" ")[0]) <= revision
        }

    def _save_blobs(self, references: list[str]) -> None:
        for reference in references:
            if reference not in self._saved:
                with self._archive.open(f"blobs/{reference}", "w", force_zip64=True) as file:
                    shutil.copyfileobj(open_blob(self._store.redis, reference), file, CHUNK_BYTES)
                self._saved.add(reference)


def _as_text(values: list[bytes]) -> list[str]:
    return [base64.b64encode(value).decode() for value in values]


def dataset_file(name: str) -> str:
    return f"datasets/{name.encode().hex()}.json"
