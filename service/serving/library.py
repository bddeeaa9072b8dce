"""The datasets that this process holds in memory, and how they keep up with the store.

Every request reads the dataset's head from Redis, and waits for whatever ratings and features the head
shows to be new. That is what makes a write visible at once on every replica. Two slow steps are kept
out of other readers' way:

- While a new model loads, the one before answers. Only a request that is alone waits for the new one,
  so that a lone client never sees a replica lag behind what another has told it.
- While this process merges a large upload that it has not acknowledged yet, readers go on without it.

All of this runs on the event loop. The work itself runs in threads, on objects that never change.
"""

import asyncio
import itertools
from collections import OrderedDict
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

from service.errors import ServiceError
from service.serving.dataset import Dataset
from service.serving.heads import SharedReads
from service.serving.matching import Match
from service.serving.model import LoadedModel
from service.serving.recommender import Recommender
from service.store import Head, Receipt, Store

_SLOT_BYTES = 2**18
"""Charged for each dataset, so that a great many tiny ones are bounded too."""
_RECEIPT_SECONDS = 0.05
_SUMMARIES = 10_000


class _Loading(NamedTuple):
    task: asyncio.Task[None]
    joined: asyncio.Future[None]
    """Done once a second request has met this load."""


@dataclass(eq=False)
class _Slot:
    data: Dataset | None = None
    read_at: int = -1
    """When the read that gave `data` began."""
    match: Match | None = None
    recommender: Recommender | None = None
    loading: _Loading | None = None
    unacknowledged: asyncio.Task[Receipt] | None = None
    lock: asyncio.Lock = field(default_factory=asyncio.Lock)
    nbytes: int = 0


class Library:
    def __init__(self, store: Store, budget_bytes: int) -> None:
        self._store = store
        self._budget = budget_bytes
        self._heads = SharedReads(self._read_head)
        self._slots: OrderedDict[str, _Slot] = OrderedDict()
        self._summaries: dict[str, tuple[Head, dict[str, Any]]] = {}
        self._clock = itertools.count()
        self.nbytes = 0

    async def dataset(self, name: str) -> Dataset:
        head, read_at = await self._heads.read(name)
        return await self._level(self._slot(name), head, read_at)

    async def recommender(self, name: str, *, latest: bool = False) -> Recommender:
        """With `latest`, wait for the active model even when the one before could answer."""
        head, read_at = await self._heads.read(name)
        slot = self._slot(name)
        ready = slot.recommender
        if ready and ready.data.head == head and ready.version == head.model:
            return ready
        if ready and not latest and await _only_lacks_own_upload(slot, ready, head):
            return ready
        if head.model is None:
            detail = f"dataset {name!r} has no model yet; fit one with POST /v1/datasets/{name}/jobs"
            raise ServiceError("no_model", detail, 409)
        data = await self._level(slot, head, read_at)
        ready = await self._matched(slot) if await self._have_model(slot, data, latest=latest) else None
        return ready or await self.recommender(name, latest=latest)

    async def settle(self, name: str) -> None:
        """Call before announcing a change, so that this process already serves it when the caller asks."""
        slot = self._slots.get(name)
        if slot and (slot.match or slot.loading):
            with suppress(ServiceError):  # The next reader meets the same error, and is the one to tell.
                await self.recommender(name, latest=True)

    async def write_in_bulk(self, name: str, write: Callable[[], Receipt]) -> Receipt:
        """Make a large write and merge it, without holding up readers. Nothing else may acknowledge it."""
        slot = self._slots.get(name)
        if slot is None or slot.recommender is None or slot.unacknowledged:
            return await asyncio.to_thread(write)
        slot.unacknowledged = asyncio.create_task(asyncio.to_thread(write))
        try:
            receipt = await slot.unacknowledged
            await self.settle(name)
            return receipt
        finally:
            slot.unacknowledged = None

    async def summary(self, head: Head) -> dict[str, Any]:
        """Counts outlive a dataset's place in memory, so that listing datasets does not load each again."""
        known = self._summaries.get(head.name)
        if known is None or known[0] != head:
            data = await self.dataset(head.name)
            if len(self._summaries) >= _SUMMARIES:
                self._summaries.clear()
            known = self._summaries[head.name] = (data.head, data.summary())
        return known[1]

    def forget(self, name: str) -> None:
        if slot := self._slots.pop(name, None):
            self.nbytes -= slot.nbytes

    async def _read_head(self, name: str) -> tuple[Head, int]:
        """Also gives when the read began, by a clock that orders this process's reads."""
        began = next(self._clock)
        if (head := await self._store.datasets.head_async(name)) is None:
            self.forget(name)
            raise ServiceError("dataset_not_found", f"there is no dataset named {name!r}", 404)
        return head, began

    def _slot(self, name: str) -> _Slot:
        if name not in self._slots:
            self._slots[name] = _Slot()
        self._slots.move_to_end(name)
        return self._slots[name]

    async def _level(self, slot: _Slot, head: Head, read_at: int) -> Dataset:
        """The dataset as of `head`, or later."""
        if slot.data and slot.data.head == head:
            return slot.data
        async with slot.lock:
            if slot.data and (slot.data.head == head or slot.read_at > read_at):
                return slot.data
            if slot.data and (slot.data.head.epoch, slot.data.head.revision) == (head.epoch, head.revision):
                slot.data, slot.read_at = replace(slot.data, head=head), read_at
            else:
                began = next(self._clock)
                slot.data = await asyncio.to_thread(Dataset.read, self._store, head.name, slot.data)
                slot.read_at = began
                self._weigh(head.name, slot)
            return slot.data

    async def _have_model(self, slot: _Slot, data: Dataset, *, latest: bool) -> bool:
        """False when the dataset moved on meanwhile, and the caller must start again from its head."""
        head = data.head
        if head.model is None:
            return False
        if _serves(slot, head):
            return True
        if slot.loading is None:
            task = asyncio.create_task(self._load(slot, data, head.model))
            slot.loading = _Loading(task, asyncio.get_running_loop().create_future())
        elif not slot.loading.joined.done():
            slot.loading.joined.set_result(None)
        task, joined = slot.loading
        if not latest and _has_earlier_model(slot, head):
            if not joined.done():
                await asyncio.wait((task, joined), return_when=asyncio.FIRST_COMPLETED)
            if not task.done():
                return True
        await asyncio.shield(task)
        return _serves(slot, head)

    async def _load(self, slot: _Slot, data: Dataset, version: int) -> None:
        def load() -> Match:
            stored = self._store.models.load(data.head.name, version)[1]
            return Match(LoadedModel(data.head.epoch, version, stored), data)

        try:
            slot.match = await asyncio.to_thread(load)
            self._weigh(data.head.name, slot)
        except ServiceError as error:
            pruned = error.code == "model_not_found"
            if not pruned or (await self._heads.read(data.head.name))[0] == data.head:
                raise
        finally:
            slot.loading = None

    async def _matched(self, slot: _Slot) -> Recommender | None:
        """Pair the slot's model with its data; None if the dataset was replaced meanwhile."""
        data, match = slot.data, slot.match
        if data is None or match is None:
            return None
        if not match.fits(data):
            async with slot.lock:
                data, match = slot.data or data, slot.match or match
                if not match.fits(data):
                    match = await asyncio.to_thread(Match, match.model, data, match)
                    if slot.match and slot.match.model is match.model:
                        slot.match = match
        if match.model.epoch != data.head.epoch:
            return None
        ready = slot.recommender
        if not (ready and ready.data is data and ready.match is match):
            ready = slot.recommender = Recommender(data, match)
        return ready

    def _weigh(self, name: str, slot: _Slot) -> None:
        """Count what the slot now holds, and let go of the datasets least recently used to make room."""
        if self._slots.get(name) is not slot:
            return
        held = _SLOT_BYTES + sum(part.nbytes for part in (slot.data, slot.match) if part)
        self.nbytes += held - slot.nbytes
        slot.nbytes = held
        while self.nbytes > self._budget and len(self._slots) > 1:
            self.forget(next(other for other in self._slots if other != name))


def _serves(slot: _Slot, head: Head) -> bool:
    return slot.match is not None and (slot.match.model.epoch, slot.match.model.version) == (
        head.epoch,
        head.model,
    )


def _has_earlier_model(slot: _Slot, head: Head) -> bool:
    return slot.match is not None and slot.match.model.epoch == head.epoch


async def _only_lacks_own_upload(slot: _Slot, ready: Recommender, head: Head) -> bool:
    write, held = slot.unacknowledged, ready.data.head
    if write is None or head != replace(held, revision=held.revision + 1, updated_at=head.updated_at):
        return False
    if not write.done():
        # The head can show a write a moment before its receipt is back.
        await asyncio.wait([write], timeout=_RECEIPT_SECONDS)
    succeeded = write.done() and not write.cancelled() and write.exception() is None
    return succeeded and write.result().revision == head.revision
