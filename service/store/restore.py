"""Loads what `backup.py` saved. Blobs are staged first, and one transaction then makes it all visible."""

import shutil
import uuid
import zipfile
import zlib
from dataclasses import replace
from pathlib import Path

import orjson
import polars as pl

from rankfill.errors import ServiceError
from service.store import keys
from service.store.backup_checks import Replies, SavedDataset, read_dataset, read_manifest
from service.store.blobs import CHUNK_BYTES
from service.store.connection import check_format, translate_errors
from service.store.datasets import require_unchanged
from service.store.jobs import Job, Progress
from service.store.keys import DatasetKeys
from service.store.store import Store
from service.store.transaction import Transaction, retrying

_STAGING_SECONDS = 6 * 3600
_DAMAGE = (
    *(zipfile.BadZipFile, zlib.error, EOFError, RuntimeError, pl.exceptions.PolarsError),
    *(ArithmeticError, AttributeError, LookupError, TypeError, ValueError),
)


@translate_errors()
def restore_backup(store: Store, path: Path, *, overwrite: bool = False) -> tuple[int, int]:
    """Return how many datasets and jobs were restored. Datasets that the backup lacks are left alone."""
    try:
        with zipfile.ZipFile(path) as archive:
            return retrying(lambda: _Loader(store, archive).load(overwrite))
    except _DAMAGE as error:
        reason = " ".join(str(error).split())[:200]
        detail = f"{path} is damaged, or is not a rankfill backup ({reason}); nothing was restored"
        raise ServiceError("bad_backup", detail) from error


class _Loader:
    def __init__(self, store: Store, archive: zipfile.ZipFile) -> None:
        self._store = store
        self._archive = archive
        self._transaction = Transaction(store.redis)

    def load(self, overwrite: bool) -> tuple[int, int]:
        text = self._archive.read("manifest.json")
        check_format(orjson.loads(text)["format"], "the backup")
        manifest = read_manifest(text)
        names = manifest.datasets
        with self._transaction:
            for name in names:
                self._make_room(name, overwrite)
            for name in names:
                self._load_dataset(name, read_dataset(self._archive, name))
            for entry in manifest.jobs:
                self._load_job(entry.job, entry.progress)
            self._load_replies(None, manifest.replies)
            self._transaction.commit()
        return len(names), len(manifest.jobs)

    def _make_room(self, name: str, overwrite: bool) -> None:
        metadata = self._store.datasets.metadata(name)
        if metadata is None:
            self._transaction.require(0, "EXISTS", DatasetKeys(name).metadata)
            return
        if not overwrite:
            detail = f"the dataset {name!r} already exists: delete it, or pass --replace"
            raise ServiceError("dataset_exists", detail, 409)
        require_unchanged(self._transaction, metadata, "last_job")
        self._transaction.drop_dataset(name)
        for job in self._store.jobs.of_dataset(name):
            self._store.jobs.remove(self._transaction, job)

    def _load_dataset(self, name: str, saved: SavedDataset) -> None:
        owned, writes = DatasetKeys(name), self._transaction.writes
        # The new epoch makes running replicas forget what they hold under this name.
        writes.hset(owned.metadata, mapping={**saved.head, "epoch": uuid.uuid4().hex}).sadd(
            keys.DATASETS, name
        )
        for entry in saved.log:
            writes.rpush(owned.log, entry)
        for side, patches in saved.patches.items():
            for patch in patches:
                writes.rpush(owned.patches(side), patch)
        for version, info in saved.models.items():
            writes.hset(owned.models, version, orjson.dumps(info))
        for reference in saved.blobs:
            self._load_blob(reference, name)
        self._load_replies(name, saved.replies)

    def _load_job(self, job: Job, progress: Progress) -> None:
        if job.dataset is None and self._store.jobs.find(job.id):
            return
        if job.finished:
            self._transaction.writes.hset(keys.JOB_PROGRESS, job.id, orjson.dumps(progress))
        else:
            job = replace(job, status="queued", started_at=None, attempts=0)
        for reference in job.blobs.values():
            self._load_blob(reference, None)
        self._store.jobs.add(self._transaction, job)

    def _load_blob(self, reference: str, dataset: str | None) -> None:
        writer = self._transaction.stage(_STAGING_SECONDS)
        with self._archive.open(f"blobs/{reference}") as file:
            shutil.copyfileobj(file, writer, CHUNK_BYTES)
        self._transaction.keep(writer, dataset, reference)
        if not reference.endswith(f"-{writer.chunks}"):
            raise ValueError(f"the blob {reference} has the wrong size")

    def _load_replies(self, dataset: str | None, saved: Replies) -> None:
        replies, times = keys.replies(dataset)
        for field, (reply, when) in saved.items():
            self._transaction.writes.hset(replies, field, reply).zadd(times, {field: when})
