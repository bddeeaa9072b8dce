"""Request coalescing: concurrent requests share one read of a dataset's metadata."""

import asyncio
from collections.abc import Awaitable, Callable
from typing import Generic, TypeVar

T = TypeVar("T")


class CoalescedReads(Generic[T]):
    """A caller only ever joins a read that has not been sent yet.

    Joining one in flight would be cheaper still, but it may have left before a write that the caller
    has already seen acknowledged.
    """

    def __init__(self, read: Callable[[str], Awaitable[T]]) -> None:
        self._read = read
        self._waiting: dict[str, list[asyncio.Future[T]]] = {}
        self._readers: dict[str, asyncio.Task[None]] = {}

    def read(self, name: str) -> asyncio.Future[T]:
        loop = asyncio.get_running_loop()
        future: asyncio.Future[T] = loop.create_future()
        self._waiting.setdefault(name, []).append(future)
        if name not in self._readers:
            self._readers[name] = loop.create_task(self._serve(name))
        return future

    async def _serve(self, name: str) -> None:
        try:
            while waiting := self._waiting.pop(name, None):
                try:
                    result = await self._read(name)
                except Exception as error:
                    for future in waiting:
                        if not future.done():
                            future.set_exception(error)
                else:
                    for future in waiting:
                        if not future.done():
                            future.set_result(result)
        finally:
            del self._readers[name]
