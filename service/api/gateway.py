"""The one ASGI middleware: request ids, access, metrics, logs, and a fast path for hot routes.

FastAPI's routing and dependency injection cost more than a prediction does. So the gateway calls the
functions of the hot routes itself, with the same query models. An upload with options in its query
goes through FastAPI.
"""

import logging
import os
import re
import time
from collections.abc import Awaitable, Callable, Mapping
from typing import Any

from pydantic import BaseModel
from starlette.exceptions import HTTPException
from starlette.requests import Request
from starlette.responses import Response
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from rankfill.replies.common import NAME_PATTERN
from service.api import warnings
from service.api.access import Access
from service.api.bodies import read_query
from service.api.context import Context
from service.api.interactions import store_upload
from service.api.problems import EXPECTED, problem
from service.api.root_path import with_root, without_root
from service.api.schemas.common import DATASET, LONGEST_KEY
from service.api.schemas.datasets import UploadQuery
from service.ingest import Kind
from service.logs import log_context

logger = logging.getLogger(__name__)

HotRoute = tuple[type[BaseModel], Callable[[str, Any, Context], Awaitable[Response]]]

_HOT_PATH = re.compile(f"/v1/datasets/({NAME_PATTERN})/([a-z]+)")
_REQUEST_ID = re.compile(rb"[A-Za-z0-9._:=-]{1,128}")
_UPLOADS: dict[str, Kind] = {"ratings": "ratings", "events": "events"}
_NO_OPTIONS = UploadQuery()
_SLOW_SECONDS = 1.0
_POLICY = (
    b"default-src 'none'; script-src 'self'; style-src 'self'; img-src 'self' data: blob:; font-src 'self'; "
    b"connect-src 'self'; base-uri 'self'; form-action 'none'; frame-ancestors 'none'"
)
_DATA_HEADERS = ((b"x-content-type-options", b"nosniff"),)
_PAGE_HEADERS = (
    *_DATA_HEADERS,
    (b"content-security-policy", _POLICY),
    (b"referrer-policy", b"same-origin"),
    (b"cache-control", b"no-cache"),
)


class Gateway:
    def __init__(self, app: ASGIApp, context: Context, hot: Mapping[str, HotRoute]) -> None:
        self.app = app
        self._context = context
        self._hot = hot
        settings = context.settings
        self._root = settings.root_path
        self._access = Access(settings.api_key, settings.read_key, (settings.host, *settings.allowed_hosts))

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        if scope["type"] != "http":
            await self.app(scope, receive, send)
            return
        began, method, headers = time.perf_counter(), scope["method"], dict(scope["headers"])
        given = headers.get(b"x-request-id", b"")
        traced = _REQUEST_ID.fullmatch(given) is not None
        request_id = given.decode() if traced else os.urandom(8).hex()
        # The server reads its own scope to leave out the body of a reply to HEAD.
        scope = {**scope, "request_id": request_id, "method": "GET" if method == "HEAD" else method}
        scope["path"] = without_root(scope, self._root)
        added = _DATA_HEADERS if scope["path"].startswith("/v1/") else _PAGE_HEADERS
        status, warned = 0, list[str]()
        warnings.current.set(warned)

        async def reply(message: Message) -> None:
            nonlocal status
            if message["type"] == "http.response.start":
                status = message["status"]
                own = with_root(message["headers"], self._root)
                message["headers"] = [*own, *added, (b"x-request-id", request_id.encode())]
                if warned:
                    message["headers"] += warnings.as_headers(warned)
            await send(message)

        with log_context(request_id=request_id):
            try:
                self._access.check(method, scope["path"], headers)
                await (await self._fast_path(scope, receive) or self.app)(scope, receive, reply)
            except Exception as error:
                if not isinstance(error, EXPECTED):
                    logger.exception("a request failed")
                # Once a reply has begun, leaving it unfinished is the only way to tell the client.
                if not status:
                    await problem(error, scope)(scope, receive, reply)
            finally:
                self._context.body_bytes -= scope.get("body_bytes", 0)
                self._record(scope, method, status, time.perf_counter() - began, traced)

    async def _fast_path(self, scope: Scope, receive: Receive) -> Response | None:
        if b"%2f" in (scope.get("raw_path") or b"").lower():
            # Decoded, it would turn a dataset's name into the route of another dataset.
            raise HTTPException(404)
        if (found := _HOT_PATH.fullmatch(scope["path"])) is None:
            return None
        if scope["method"] == "POST" and (kind := _UPLOADS.get(found[2])) and not scope["query_string"]:
            request = Request(scope, receive)
            key = request.headers.get("idempotency-key")
            if key is None or 0 < len(key) <= LONGEST_KEY:
                scope["template"] = f"{DATASET}/{kind}"
                return await store_upload(kind, found[1], _NO_OPTIONS, request, self._context, key)
        if scope["method"] != "GET" or found[2] not in self._hot:
            return None
        model, endpoint = self._hot[found[2]]
        scope["template"] = f"{DATASET}/{found[2]}"
        return await endpoint(found[1], read_query(scope, model, self._context.limits), self._context)

    def _record(self, scope: Scope, method: str, status: int, seconds: float, traced: bool) -> None:
        route = scope.get("template") or getattr(scope.get("route"), "path", "other")
        self._context.metrics.observe(method, route, status, seconds)
        # A line for each read would cost as much as the read, and bury the rest.
        routine = scope["method"] == "GET" and status < 400 and seconds < _SLOW_SECONDS and not traced
        level = logging.DEBUG if routine else logging.WARNING if status >= 500 else logging.INFO
        if logger.isEnabledFor(level):
            # The query stays out of the log: it holds users' ids, and sometimes a misplaced key.
            fields = {"method": method, "path": scope["path"][:200], "status": status}
            if "problem" in scope:
                code, detail = scope["problem"]
                fields |= {"code": code, "detail": detail if status >= 500 else None}
            logger.log(level, "request", extra={**fields, "ms": round(1000 * seconds, 1)})
