"""The two clients, and their handles on a dataset."""

import os
import re
from contextlib import suppress
from typing import Any, Self

import httpx

from rankfill.client.datasets import DatasetOperations
from rankfill.client.drivers import Awaiting, Blocking
from rankfill.client.flows import Caller
from rankfill.client.service import ServiceOperations
from rankfill.errors import InvalidInput
from rankfill.replies.common import NAME_PATTERN

DEFAULT_URL = "http://127.0.0.1:8000"

_LOOPBACK = ("127.0.0.1", "localhost", "::1")


class _Connected(ServiceOperations):
    def __init__(
        self, url: str = DEFAULT_URL, api_key: str | None = None, *, timeout: float = 600, retries: int = 4
    ) -> None:
        address, key = _address(url), (api_key or os.environ.get("RANKFILL_API_KEY", "")).strip()
        if not (key.isascii() and key.isprintable()):
            raise InvalidInput("invalid_option", "the API key must be printable ASCII")
        self.url = str(address.copy_with(userinfo=b"")).rstrip("/")
        self._caller = Caller(self.url, max(retries, 0), timeout)
        self._open(
            base_url=address,
            headers={"Authorization": f"Bearer {key}"} if key else {},
            timeout=httpx.Timeout(timeout, connect=min(timeout, 10)),
            trust_env=address.host not in _LOOPBACK,  # A proxy could not reach this machine's loopback.
        )

    def _open(self, **options: Any) -> None:
        raise NotImplementedError

    def __repr__(self) -> str:
        return f"{type(self).__name__}({self.url!r})"


class _Handle(DatasetOperations):
    def __init__(self, client: Any, name: str) -> None:
        if not re.fullmatch(NAME_PATTERN, name):
            detail = f"{name!r} cannot name a dataset: use up to 128 letters, digits, '.', '_' and '-'"
            raise InvalidInput("invalid_name", detail)
        self._http, self._caller, self.name = client._http, client._caller, name
        self.url: str = client.url

    def __repr__(self) -> str:
        return f"<dataset {self.name!r} at {self.url}>"


class Dataset(_Handle, Blocking):
    """One dataset of a service. The first write creates it."""


class AsyncDataset(_Handle, Awaiting):
    """One dataset of a service, with methods to await."""


class Client(_Connected, Blocking):
    """Talks to a running service. It is safe to share between threads.

    A refusal is raised as a `ServiceError`. A request that meets a broken connection, a 429, 502, 503 or 504
    is repeated, and every write carries an idempotency key, so none is stored twice.

    Parameters
    ----------
    url : Where the service listens, with any path that a proxy puts before it.
    api_key : By default, the variable RANKFILL_API_KEY.
    timeout : Seconds that a reply may stay silent.
    retries : How often to repeat a request, after a growing pause or the one that Retry-After asks for.

    Examples
    --------
    >>> shop = Client("http://127.0.0.1:8000").dataset("shop")
    >>> shop.add_events([{"user": "ann", "item": "jam"}])  # doctest: +SKIP
    >>> [entry.item for entry in shop.popular()]  # doctest: +SKIP
    ['jam']
    """

    def dataset(self, name: str) -> Dataset:
        return Dataset(self, name)

    def close(self) -> None:
        self._http.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def _open(self, **options: Any) -> None:
        self._http = httpx.Client(**options)


class AsyncClient(_Connected, Awaiting):
    """`Client` for asyncio, with the same parameters. Await its methods, and page with `async for`."""

    def dataset(self, name: str) -> AsyncDataset:
        return AsyncDataset(self, name)

    async def aclose(self) -> None:
        await self._http.aclose()

    async def __aenter__(self) -> Self:
        return self

    async def __aexit__(self, *_: object) -> None:
        await self.aclose()

    def _open(self, **options: Any) -> None:
        self._http = httpx.AsyncClient(**options)


def _address(text: str) -> httpx.URL:
    with suppress(httpx.InvalidURL, UnicodeError):
        url = httpx.URL(text if "://" in text else f"http://{text}")
        if url.scheme in ("http", "https") and url.host and (url.port or 0) < 2**16:
            return url
    raise InvalidInput("invalid_url", f"the address must look like {DEFAULT_URL}")
