"""Runs flows over httpx, blocking or with asyncio, and turns flows into methods of either kind."""

import asyncio
import time
from collections.abc import AsyncIterator, Callable, Coroutine, Iterator
from dataclasses import dataclass, replace
from functools import partial, wraps
from typing import Any, Concatenate, Generic, ParamSpec, TypeVar, overload

import httpx

from rankfill.client.flows import Caller, Flow, Interrupted, Request, Step
from rankfill.errors import InvalidInput
from rankfill.replies.common import Page
from rankfill.sources import given

P = ParamSpec("P")
T = TypeVar("T")
PageT = TypeVar("PageT", bound=Page)


class Blocking:
    _http: httpx.Client

    def _run(self, flow: Flow[T]) -> T:
        resume: Callable[[], Step] = partial(next, flow)
        while True:
            try:
                step = resume()
            except StopIteration as end:
                return end.value  # type: ignore[no-any-return]
            try:
                resume = partial(flow.send, self._take(step))
            except BaseException as error:  # Ctrl-C too, so that a flow can cancel its job.
                resume = partial(flow.throw, error)

    def _take(self, step: Step) -> Any:
        if not isinstance(step, Request):
            return step() if callable(step) else time.sleep(step)
        reply = self._http.send(_built(self._http, step), stream=True)
        try:
            if step.sink is None or not reply.is_success:
                reply.read()
            else:
                try:
                    for chunk in reply.iter_bytes():
                        step.sink.write(chunk)
                except httpx.HTTPError as error:
                    raise Interrupted(error) from error
        finally:
            reply.close()
        return reply


class Awaiting:
    _http: httpx.AsyncClient

    async def _run(self, flow: Flow[T]) -> T:
        resume: Callable[[], Step] = partial(next, flow)
        while True:
            try:
                step = resume()
            except StopIteration as end:
                return end.value  # type: ignore[no-any-return]
            try:
                resume = partial(flow.send, await self._take(step))
            except BaseException as error:
                resume = partial(flow.throw, error)

    async def _take(self, step: Step) -> Any:
        if not isinstance(step, Request):
            return await (asyncio.to_thread(step) if callable(step) else asyncio.sleep(step))
        reply = await self._http.send(_built(self._http, step), stream=True)
        try:
            if step.sink is None or not reply.is_success:
                await reply.aread()
            else:
                try:
                    async for chunk in reply.aiter_bytes():
                        await asyncio.to_thread(step.sink.write, chunk)
                except httpx.HTTPError as error:
                    raise Interrupted(error) from error
        finally:
            await reply.aclose()
        return reply


def _built(http: httpx.Client | httpx.AsyncClient, request: Request) -> httpx.Request:
    try:
        return http.build_request(
            request.method,
            request.path,
            params=given(request.query),
            content=request.body,
            files=request.files,
            headers=request.headers,
        )
    except (UnicodeEncodeError, httpx.InvalidURL) as error:
        raise InvalidInput(
            "invalid_option", f"an argument is not valid text, or too long: {error}"
        ) from error


class operation(Generic[P, T]):
    """Makes a flow a plain method of a `Blocking` class, and a coroutine of an `Awaiting` one."""

    def __init__(self, flow: Callable[Concatenate[Any, P], Flow[T]]) -> None:
        self._flow, self.__doc__ = flow, flow.__doc__

    @overload
    def __get__(self, instance: Blocking, owner: type) -> Callable[P, T]: ...
    @overload
    def __get__(self, instance: Awaiting, owner: type) -> Callable[P, Coroutine[Any, Any, T]]: ...
    def __get__(self, instance: Any, owner: type) -> Any:
        return _method(self._flow, instance, lambda flow: instance._run(flow))


@dataclass(frozen=True)
class PageFlows(Generic[PageT, T]):
    """A route that gives its entries a page at a time."""

    caller: Caller
    kind: type[PageT]
    request: Request
    entries: Callable[[PageT], list[T]]

    def page(self, limit: int | None, offset: int) -> Flow[PageT]:
        query = {**self.request.query, "limit": limit, "offset": offset}
        return self.caller.call(self.kind, replace(self.request, query=query))


class Pages(Generic[PageT, T]):
    """Iterating gives the entries, and asks for each page only when it is reached."""

    def __init__(self, driver: Blocking, flows: PageFlows[PageT, T]) -> None:
        self._driver, self._flows = driver, flows

    def page(self, limit: int | None = None, offset: int = 0) -> PageT:
        """One page, with the `total` of all."""
        return self._driver._run(self._flows.page(limit, offset))

    def __iter__(self) -> Iterator[T]:
        offset: int | None = 0
        while offset is not None:
            page = self.page(offset=offset)
            yield from self._flows.entries(page)
            offset = page.next_offset


class AsyncPages(Generic[PageT, T]):
    """The same, for `async for`."""

    def __init__(self, driver: Awaiting, flows: PageFlows[PageT, T]) -> None:
        self._driver, self._flows = driver, flows

    async def page(self, limit: int | None = None, offset: int = 0) -> PageT:
        return await self._driver._run(self._flows.page(limit, offset))

    async def __aiter__(self) -> AsyncIterator[T]:
        offset: int | None = 0
        while offset is not None:
            page = await self.page(offset=offset)
            for entry in self._flows.entries(page):
                yield entry
            offset = page.next_offset


class paged(Generic[P, PageT, T]):
    """Like `operation`, for a method that gives `Pages` or `AsyncPages`."""

    def __init__(self, flows: Callable[Concatenate[Any, P], PageFlows[PageT, T]]) -> None:
        self._flows, self.__doc__ = flows, flows.__doc__

    @overload
    def __get__(self, instance: Blocking, owner: type) -> Callable[P, Pages[PageT, T]]: ...
    @overload
    def __get__(self, instance: Awaiting, owner: type) -> Callable[P, AsyncPages[PageT, T]]: ...
    def __get__(self, instance: Any, owner: type) -> Any:
        pages = Pages if isinstance(instance, Blocking) else AsyncPages
        return _method(self._flows, instance, lambda flows: pages(instance, flows))


def _method(function: Callable[..., Any], instance: Any, finish: Callable[[Any], Any]) -> Any:
    """`function` bound to the instance, with its name, signature and docstring, then passed to `finish`."""
    if instance is None:
        return function
    bound = function.__get__(instance)
    return wraps(bound)(lambda *arguments, **options: finish(bound(*arguments, **options)))
