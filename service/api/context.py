"""What the routes of one process share."""

import asyncio
from collections.abc import Callable
from typing import Annotated, Any, TypeVar

from fastapi import Depends, Request

from service.api.metrics import Metrics
from service.serving.cache import DatasetCache
from service.serving.coalescing import Coalesced
from service.settings import Settings
from service.store import Receipt, SmallWrite, Store

T = TypeVar("T")

_HEAVY_AT_ONCE = 2


class Context:
    def __init__(self, settings: Settings) -> None:
        self.settings = settings
        self.limits = settings.limits
        self.store = Store(settings)
        self.cache = DatasetCache(self.store, settings.cache_bytes)
        self.small_writes: Coalesced[SmallWrite, Receipt] = Coalesced(self.store.group_commit.commit)
        self.metrics = Metrics(settings)
        self.body_bytes = 0
        """The total size of the bodies of the requests in progress."""
        self._heavy = asyncio.Semaphore(_HEAVY_AT_ONCE)

    async def run(self, work: Callable[..., T], *arguments: Any, heavy: bool = False) -> T:
        """Call `work` in a thread. Heavy work is throttled, which leaves memory and cores for the rest."""
        if not heavy:
            return await asyncio.to_thread(work, *arguments)
        async with self._heavy:
            return await asyncio.to_thread(work, *arguments)


async def _context(request: Request) -> Context:
    context: Context = request.app.state.context
    return context


Shared = Annotated[Context, Depends(_context)]
