"""Request coalescing: concurrent requests share one round trip to the store."""

import asyncio
from collections.abc import Awaitable, Callable, Sequence
from typing import Generic, TypeVar

R = TypeVar("R")
T = TypeVar("T")

_MOST_AT_ONCE = 1024


class Coalesced(Generic[R, T]):
    """Sends a dataset's requests in groups: those that come while one group is in flight form the next.

    `send` gives each request's result, or its error.
    """

    def __init__(self, send: Callable[[str, list[R]], Awaitable[Sequence[T | Exception]]]) -> None:
        self._send = send
        self._waiting: dict[str, list[tuple[R, asyncio.Future[T]]]] = {}
        self._senders: dict[str, asyncio.Task[None]] = {}

    def submit(self, name: str, request: R) -> asyncio.Future[T]:
        loop = asyncio.get_running_loop()
        future: asyncio.Future[T] = loop.create_future()
        self._waiting.setdefault(name, []).append((request, future))
        if name not in self._senders:
            self._senders[name] = loop.create_task(self._serve(name))
        return future

    async def _serve(self, name: str) -> None:
        try:
            while group := self._waiting.pop(name, None):
                if len(group) > _MOST_AT_ONCE:
                    group, self._waiting[name] = group[:_MOST_AT_ONCE], group[_MOST_AT_ONCE:]
                try:
                    results = await self._send(name, [request for request, _ in group])
                except Exception as error:
                    results = [error] * len(group)
                for (_, future), result in zip(group, results, strict=True):
                    if future.done():
                        continue
                    if isinstance(result, Exception):
                        future.set_exception(result)
                    else:
                        future.set_result(result)
        finally:
            del self._senders[name]


class CoalescedReads(Coalesced[None, T]):
    """A caller only ever joins a read that has not been sent yet.

    Joining one in flight would be cheaper still, but it may have left before a write that the caller
    has already seen acknowledged.
    """

    def __init__(self, read: Callable[[str], Awaitable[T]]) -> None:
        async def send(name: str, requests: list[None]) -> list[T]:
            return [await read(name)] * len(requests)

        super().__init__(send)

    def read(self, name: str) -> asyncio.Future[T]:
        return self.submit(name, None)
