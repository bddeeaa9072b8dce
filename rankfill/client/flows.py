"""Requests as generators that do no input or output themselves: retries, refusals and typed replies."""

import random
import time
import uuid
from collections.abc import Callable, Generator, Mapping
from contextlib import suppress
from dataclasses import dataclass, field, replace
from email.utils import parsedate_to_datetime
from typing import Any, Protocol, TypeAlias, TypeVar

import httpx
import orjson
from pydantic import ValidationError

from rankfill.errors import InvalidInput, ServiceError
from rankfill.replies.common import Reply

T = TypeVar("T")
R = TypeVar("R", bound=Reply)

_PASSING = (429, 502, 503, 504)
_FIRST_PAUSE, _LONGEST_PAUSE = 0.2, 60.0


class Sink(Protocol):
    def write(self, data: bytes, /) -> object: ...


@dataclass(frozen=True)
class Request:
    method: str
    path: str
    query: Mapping[str, Any] = field(default_factory=dict)
    """What is None is left out."""
    body: bytes | None = None
    files: Mapping[str, bytes] | None = None
    headers: Mapping[str, str] = field(default_factory=dict)
    sink: Sink | None = None
    """Takes the body of a successful reply as it arrives."""

    def once(self, key: str | None = None) -> "Request":
        """With an idempotency key, so that a retry of this write changes nothing."""
        return replace(self, headers={**self.headers, "Idempotency-Key": key or uuid.uuid4().hex})


Step: TypeAlias = Request | float | Callable[[], Any]
"""Something to send, seconds to pause, or slow work that an event loop must not do itself."""
Flow: TypeAlias = Generator[Step, Any, T]


class Interrupted(Exception):
    """The connection broke while a reply was going to its sink, which a retry would fill twice."""


@dataclass(frozen=True)
class Caller:
    """Every request that it is given must be safe to repeat: a read, or a write that is made `once`."""

    url: str
    retries: int
    timeout: float

    def call(self, kind: type[R], request: Request) -> Flow[R]:
        reply = yield from self.send(request)
        try:
            return kind.model_validate_json(reply.content)
        except ValidationError as error:
            raise self._unexpected(reply) from error

    def send(self, request: Request) -> Flow[httpx.Response]:
        for attempt in range(self.retries + 1):
            pause = _FIRST_PAUSE * 2 ** min(attempt, 6) * random.uniform(0.75, 1.25)
            try:
                reply: httpx.Response = yield request
            except (httpx.HTTPError, Interrupted) as error:
                if attempt == self.retries or not isinstance(error, httpx.TransportError):
                    raise self._broken(error) from error
            else:
                if reply.is_success:
                    return reply
                pause = max(pause, _retry_after(reply))
                if attempt == self.retries or reply.status_code not in _PASSING or pause > _LONGEST_PAUSE:
                    raise self._refusal(reply)
            yield pause
        raise AssertionError("the last attempt returns or raises")

    def _broken(self, error: Exception) -> ServiceError:
        if isinstance(error, httpx.ConnectError | httpx.ConnectTimeout):
            return ServiceError("unreachable", f"cannot reach {self.url} ({error})", 503)
        return ServiceError("connection_lost", f"lost the connection to {self.url}: {error!r}", 503)

    def _refusal(self, reply: httpx.Response) -> ServiceError:
        try:
            problem = orjson.loads(reply.content)
            code, detail = str(problem["code"]), str(problem["detail"])
        except (ValueError, KeyError, TypeError):
            return self._unexpected(reply)
        kind = InvalidInput if reply.status_code in InvalidInput.STATUSES else ServiceError
        refusal = kind(code, detail, reply.status_code)
        refusal.request_id = problem.get("request_id")
        return refusal

    def _unexpected(self, reply: httpx.Response) -> ServiceError:
        detail = f"{self.url} answered {reply.status_code} {reply.reason_phrase}, and not as rankfill would"
        return ServiceError("unexpected_reply", detail, 502)


def _retry_after(reply: httpx.Response) -> float:
    """The header holds seconds or a date."""
    text = reply.headers.get("retry-after", "")
    if text.isdecimal():
        return float(text)
    with suppress(ValueError):
        return float(parsedate_to_datetime(text).timestamp() - time.time())
    return 0.0
