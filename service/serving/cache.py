"""An LRU cache of datasets and their models, validated against the store on every request.

Every request reads the dataset's metadata from Redis, and waits for whatever data it shows to be
new. That is what makes a write visible at once on every replica. Two slow steps do not
block other readers:

- While a new model loads, the previous one answers. A request that is alone waits for the new one,
  so that a single client never sees a replica lag behind what another has told it.
- While this process merges a large upload that it has not acknowledged yet, readers go on without it.

All of this runs on the event loop. Slow work runs in threads, on immutable objects.
"""

import asyncio
import itertools
from collections import OrderedDict
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

from rankfill.errors import ServiceError
from service.serving.alignment import Alignment
from service.serving.coalescing import CoalescedReads
from service.serving.dataset import SIDE_NAMES, Dataset
from service.serving.lists.popular import Popularity
from service.serving.model import LoadedModel
from service.serving.recommender import Recommender
from service.store import DatasetMetadata, DatasetSettings, KnownTable, Receipt, Side, Store

_ENTRY_BYTES = 2**18
"""Charged for each dataset, so that a great many tiny ones are bounded too."""
_RECEIPT_SECONDS = 0.05
_MAX_SUMMARIES = 10_000


class _Loading(NamedTuple):
    task: asyncio.Task[None]
    joined: asyncio.Future[None]
    """Done once a second request needs this model, which releases the first from waiting."""


@dataclass(eq=False)
class _Entry:
    data: Dataset | None = None
    read_at: int = -1
    """When the read that gave `data` began, by the cache's logical clock."""
    alignment: Alignment | None = None
    recommender: Recommender | None = None
    popularity: Popularity = field(default_factory=Popularity)
    loading: _Loading | None = None
    unacknowledged: asyncio.Task[Receipt] | None = None
    lock: asyncio.Lock = field(default_factory=asyncio.Lock)
    nbytes: int = 0


class DatasetCache:
    def __init__(self, store: Store, budget_bytes: int) -> None:
        self._store = store
        self._budget = budget_bytes
        self._metadata_reads = CoalescedReads(self._read_metadata)
        self._entries: OrderedDict[str, _Entry] = OrderedDict()
        self._summaries: dict[str, tuple[DatasetMetadata, dict[str, Any]]] = {}
        self._clock = itertools.count()
        self._replication_id = store.primary.replication_id
        self.nbytes = 0

    async def dataset(self, name: str) -> Dataset:
        metadata, read_at = await self._metadata_reads.read(name)
        return await self._catch_up(self._entry(name), metadata, read_at)

    async def popularity(self, name: str) -> tuple[Dataset, Popularity]:
        return await self.dataset(name), self._entry(name).popularity

    async def settings(self, name: str) -> DatasetSettings:
        """Without loading the dataset. The defaults, if there is none of that name."""
        with _unless_absent():
            return (await self._metadata_reads.read(name))[0].settings
        return DatasetSettings()

    async def features(self, name: str, side: Side) -> KnownTable | None:
        """The table, if this process holds the dataset."""
        if name in self._entries:
            with _unless_absent():
                return (await self.dataset(name)).known_table(SIDE_NAMES.index(side))
        return None

    async def recommender(self, name: str, *, latest: bool = False) -> Recommender:
        """With `latest`, wait for the active model even when the previous one could answer."""
        metadata, read_at = await self._metadata_reads.read(name)
        entry = self._entry(name)
        ready = entry.recommender
        if ready and ready.data.metadata == metadata and ready.version == metadata.model:
            return ready
        if ready and not latest and await _only_lacks_own_upload(entry, ready, metadata):
            return ready
        if metadata.model is None:
            detail = f"dataset {name!r} has no model yet; fit one with POST /v1/datasets/{name}/jobs"
            raise ServiceError("no_model", detail, 409)
        data = await self._catch_up(entry, metadata, read_at)
        ready = (
            await self._recommender_for(entry) if await self._have_model(entry, data, latest=latest) else None
        )
        return ready or await self.recommender(name, latest=latest)

    async def refresh(self, name: str) -> None:
        """Call before announcing a change, so that this process already serves it when the caller asks."""
        entry = self._entries.get(name)
        if entry and (entry.alignment or entry.loading):
            with suppress(ServiceError):  # The next reader gets the same error, and reports it.
                await self.recommender(name, latest=True)

    async def write_in_bulk(self, name: str, write: Callable[[], Receipt]) -> Receipt:
        """Make a large write and merge it, without holding up readers. Nothing else may acknowledge it."""
        entry = self._entries.get(name)
        if entry is None or entry.recommender is None or entry.unacknowledged:
            return await asyncio.to_thread(write)
        entry.unacknowledged = asyncio.create_task(asyncio.to_thread(write))
        try:
            receipt = await entry.unacknowledged
            await self.refresh(name)
            return receipt
        finally:
            entry.unacknowledged = None

    async def summary(self, metadata: DatasetMetadata) -> dict[str, Any]:
        """Summaries survive eviction, so that listing datasets does not load each again."""
        known = self._summaries.get(metadata.name)
        if known is None or known[0] != metadata:
            data = await self.dataset(metadata.name)
            if len(self._summaries) >= _MAX_SUMMARIES:
                self._summaries.clear()
            known = self._summaries[metadata.name] = (data.metadata, await asyncio.to_thread(data.summary))
        return known[1]

    def evict(self, name: str) -> None:
        if entry := self._entries.pop(name, None):
            self.nbytes -= entry.nbytes

    async def _read_metadata(self, name: str) -> tuple[DatasetMetadata, int]:
        """Also gives when the read began, by a logical clock that orders this process's reads.

        A few new rows come in the same round trip, and are applied here, which spares a thread.
        """
        began, entry = next(self._clock), self._entries.get(name)
        held = entry and entry.data
        metadata, news = await self._store.log.poll(name, held.metadata if held else None)
        self._forget_after_failover()
        if metadata is None:
            self.evict(name)
            raise ServiceError("dataset_not_found", f"there is no dataset named {name!r}", 404)
        unchanged = entry and entry.data is held and not entry.lock.locked()
        if entry and held and news and unchanged and (data := held.quickly_after(metadata, news)):
            entry.data, entry.read_at = data, began
            self._update_size(name, entry)
        return metadata, began

    def _forget_after_failover(self) -> None:
        """What is held may include writes that the new primary lacks, under revisions that it gives again."""
        if self._replication_id != self._store.primary.replication_id:
            self._replication_id = self._store.primary.replication_id
            self._entries.clear()
            self._summaries.clear()
            self.nbytes = 0

    def _entry(self, name: str) -> _Entry:
        if name not in self._entries:
            self._entries[name] = _Entry()
        self._entries.move_to_end(name)
        return self._entries[name]

    async def _catch_up(self, entry: _Entry, metadata: DatasetMetadata, read_at: int) -> Dataset:
        """The dataset as of `metadata`, or later."""
        if entry.data and entry.data.metadata == metadata:
            return entry.data
        async with entry.lock:
            if entry.data and (entry.data.metadata == metadata or entry.read_at > read_at):
                return entry.data
            if entry.data and (entry.data.metadata.epoch, entry.data.metadata.revision) == (
                metadata.epoch,
                metadata.revision,
            ):
                entry.data, entry.read_at = replace(entry.data, metadata=metadata), read_at
            else:
                began = next(self._clock)
                entry.data = await asyncio.to_thread(Dataset.read, self._store, metadata.name, entry.data)
                entry.read_at = began
                self._update_size(metadata.name, entry)
            return entry.data

    async def _have_model(self, entry: _Entry, data: Dataset, *, latest: bool) -> bool:
        """False when the dataset moved on meanwhile, and the caller must start again from its metadata."""
        metadata = data.metadata
        if metadata.model is None:
            return False
        if _serves(entry, metadata):
            return True
        if entry.loading is None:
            task = asyncio.create_task(self._load(entry, data, metadata.model))
            entry.loading = _Loading(task, asyncio.get_running_loop().create_future())
        elif not entry.loading.joined.done():
            entry.loading.joined.set_result(None)
        task, joined = entry.loading
        if not latest and _has_earlier_model(entry, metadata):
            if not joined.done():
                await asyncio.wait((task, joined), return_when=asyncio.FIRST_COMPLETED)
            if not task.done():
                return True
        await asyncio.shield(task)
        return _serves(entry, metadata)

    async def _load(self, entry: _Entry, data: Dataset, version: int) -> None:
        def load() -> Alignment:
            stored = self._store.models.load(data.metadata.name, version)[1]
            model = LoadedModel(data.metadata.epoch, version, stored)
            if model.indexes:
                model.indexes.at(data)
            return Alignment(model, data)

        try:
            entry.alignment = await asyncio.to_thread(load)
            self._update_size(data.metadata.name, entry)
        except ServiceError as error:
            pruned = error.code == "model_not_found"
            if not pruned or (await self._metadata_reads.read(data.metadata.name))[0] == data.metadata:
                raise
        finally:
            entry.loading = None

    async def _recommender_for(self, entry: _Entry) -> Recommender | None:
        """Pair the entry's model with its data; None if the dataset was replaced meanwhile."""
        data, alignment = entry.data, entry.alignment
        if data is None or alignment is None:
            return None
        if not alignment.is_for(data):
            async with entry.lock:
                data, alignment = entry.data or data, entry.alignment or alignment
                if not alignment.is_for(data):
                    alignment = await asyncio.to_thread(alignment.following, data)
                    if entry.alignment and entry.alignment.model is alignment.model:
                        entry.alignment = alignment
        if alignment.model.epoch != data.metadata.epoch:
            return None
        ready = entry.recommender
        if not (ready and ready.data is data and ready.alignment is alignment):
            index = None
            if indexes := alignment.model.indexes:
                index = (
                    indexes.at(data) if indexes.is_quick(data) else await asyncio.to_thread(indexes.at, data)
                )
            ready = entry.recommender = Recommender(data, alignment, index)
        return ready

    def _update_size(self, name: str, entry: _Entry) -> None:
        """Recount the entry's bytes, and evict the least recently used datasets to stay within budget."""
        if self._entries.get(name) is not entry:
            return
        held = _ENTRY_BYTES + sum(part.nbytes for part in (entry.data, entry.alignment) if part)
        self.nbytes += held - entry.nbytes
        entry.nbytes = held
        while self.nbytes > self._budget and len(self._entries) > 1:
            self.evict(next(other for other in self._entries if other != name))


@contextmanager
def _unless_absent() -> Iterator[None]:
    """Leave the block quietly if the dataset does not exist."""
    try:
        yield
    except ServiceError as error:
        if error.code != "dataset_not_found":
            raise


def _serves(entry: _Entry, metadata: DatasetMetadata) -> bool:
    return entry.alignment is not None and (entry.alignment.model.epoch, entry.alignment.model.version) == (
        metadata.epoch,
        metadata.model,
    )


def _has_earlier_model(entry: _Entry, metadata: DatasetMetadata) -> bool:
    return entry.alignment is not None and entry.alignment.model.epoch == metadata.epoch


async def _only_lacks_own_upload(entry: _Entry, ready: Recommender, metadata: DatasetMetadata) -> bool:
    """Whether the only write that `ready` lacks is this process's own unacknowledged bulk upload."""
    write, held = entry.unacknowledged, ready.data.metadata
    if write is None or metadata != replace(held, revision=held.revision + 1, updated_at=metadata.updated_at):
        return False
    if not write.done():
        # The metadata can show a write a moment before its receipt is back.
        await asyncio.wait([write], timeout=_RECEIPT_SECONDS)
    succeeded = write.done() and not write.cancelled() and write.exception() is None
    return succeeded and write.result().revision == metadata.revision
