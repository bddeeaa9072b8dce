"""Reads request bodies within the limits, keeping the parsing of large ones off the event loop.

FastAPI would parse them on the loop, round long numeric ids, and refuse JSON sent with curl's default
content type. Routes therefore read their own bodies, and describe them with `service.api.openapi`.
"""

import hashlib
from collections.abc import AsyncGenerator, Collection, Mapping
from dataclasses import dataclass
from functools import cache, partial
from typing import Any, Generic, TypeVar

from fastapi import Request
from pydantic import BaseModel, ValidationError
from starlette.datastructures import UploadFile
from starlette.formparsers import MultiPartException, MultiPartParser
from starlette.types import Scope

from rankfill.errors import ServiceError
from service.api.context import Context
from service.api.problems import invalid_request
from service.api.query_strings import known_pairs, query_pairs, query_values
from service.imputation import Upload
from service.ingest import decompress, parse_json
from service.limits import Limits
from service.store import Idempotency

M = TypeVar("M", bound=BaseModel)

MAIN_PART = "file"
_SMALL_BYTES = 2**13
_LARGE_BYTES = 2**20
_HELD_BODIES = 4
_HELD_BYTES = 2**30
_FORM_FIELDS = 64


@dataclass(frozen=True)
class Received(Generic[M]):
    """An uploaded file, and the options given with it in the query or the form."""

    file: Upload
    options: M
    others: Mapping[str, Upload]

    @property
    def large(self) -> bool:
        return any(_is_large(upload.data) for upload in (self.file, *self.others.values()))

    def contents(self) -> list[bytes]:
        """The bytes that identify an upload for idempotency, whatever its multipart boundary."""
        others = [part for name in sorted(self.others) for part in (name.encode(), self.others[name].data)]
        return [self.options.model_dump_json(exclude_defaults=True).encode(), self.file.data, *others]


def validated(model: type[M], given: object) -> M:
    try:
        return model.model_validate(given)
    except ValidationError as error:
        raise invalid_request(error.errors(include_url=False, include_input=False)) from None


def read_query(scope: Scope, model: type[M], limits: Limits) -> M:
    """Unlike a body's, a query's unknown parameters only get a warning."""
    return validated(model, query_values(known_pairs(query_pairs(scope), _fields(model)), model, limits))


@cache
def _fields(model: type[BaseModel]) -> frozenset[str]:
    return frozenset(model.model_fields)


def idempotency(request: Request, key: str | None, *contents: bytes) -> Idempotency | None:
    if key is None:
        return None
    digest = hashlib.sha256(f"{request.method} {request.scope['path']}".encode())
    for content in contents:
        digest.update(hashlib.sha256(content).digest())
    return Idempotency(key, digest.hexdigest())


async def read_json(request: Request, context: Context, model: type[M]) -> M:
    """An empty body counts as an empty object. Options in the query count too, unless the body has them."""
    data = await _whole(request, context)
    query = query_values(query_pairs(request.scope), model, context.limits)
    parse = partial(_parsed, data, query, model, context.limits)
    large = _is_large(data)
    return await context.run(parse, heavy=large) if large or len(data) > _SMALL_BYTES else parse()


def _is_large(data: bytes) -> bool:
    """Whether reading it may take much time or memory. A small archive can hold a large file."""
    return len(data) > _LARGE_BYTES or data.startswith((b"\x1f\x8b", b"PK", b"PAR1"))


def _parsed(data: bytes, query: dict[str, Any], model: type[M], limits: Limits) -> M:
    data = decompress(data, limits)
    # A parsed value takes many times its text, so a body with far too many is refused unparsed.
    values = sum(map(data.count, (b",", b"[", b"{")))
    if values > 8 * limits.max_pairs + 2 * limits.max_feature_width:
        limits.check("max_pairs", values, f"a list of about {values:,} JSON values")
    document = parse_json(data, limits) if data.strip() else {}
    if not isinstance(document, dict):
        raise ServiceError("invalid_request", "the body must be a JSON object")
    return validated(model, query | document)


async def read_upload(
    request: Request, context: Context, query: M, others: Collection[str] = ()
) -> Received[M]:
    """A file as the body or in a form. A form may also hold options, and the files named in `others`."""
    content_type = request.headers.get("content-type")
    if not (content_type or "").lower().startswith("multipart/form-data"):
        return Received(Upload(await _whole(request, context), content_type), query, {})

    parser = MultiPartParser(
        request.headers,
        _chunks(request, context),
        max_files=_FORM_FIELDS,
        max_fields=_FORM_FIELDS,
        max_part_size=context.limits.max_body_bytes,
    )
    try:
        form = await parser.parse()
    except MultiPartException as error:
        raise ServiceError(
            "invalid_form", f"the multipart form cannot be read: {error.message}", 400
        ) from None
    options, main, extra = query.model_dump(exclude_defaults=True), [], {}
    try:
        for name, part in form.multi_items():
            if isinstance(part, UploadFile):
                upload = Upload(await part.read(), part.content_type, part.filename)
            elif name == MAIN_PART or name in others:
                upload = Upload(part.encode())
            else:
                options[name] = part
                continue
            if name in others:
                extra[name] = upload
            else:
                main.append(upload)
    finally:
        await form.close()
    if len(main) != 1:
        detail = f"the form must hold one file to read, in the field {MAIN_PART!r}, but it holds {len(main)}"
        raise ServiceError("invalid_form", detail)
    return Received(main[0], validated(type(query), options), extra)


async def _whole(request: Request, context: Context) -> bytes:
    chunks = [chunk async for chunk in _chunks(request, context)]
    if sum(map(len, chunks)) <= _LARGE_BYTES:
        return b"".join(chunks)
    return await context.run(b"".join, chunks)


async def _chunks(request: Request, context: Context) -> AsyncGenerator[bytes, None]:
    """The gateway takes the bytes off `context.body_bytes` when the request ends."""
    limits, headers = context.limits, request.headers
    # The readers recognise gzip by its first bytes, so the header needs no more than a check.
    if (encoding := headers.get("content-encoding", "").lower()) not in ("", "identity", "gzip", "x-gzip"):
        raise ServiceError(
            "unsupported_encoding", f"Content-Encoding {encoding!r} is not read; use gzip", 415
        )
    declared = int(headers.get("content-length", 0))
    limits.check("max_body_bytes", declared, f"a body of {declared:,} bytes", 413)
    size = 0
    async for chunk in request.stream():
        size = request.scope["body_bytes"] = size + len(chunk)
        context.body_bytes += len(chunk)
        limits.check("max_body_bytes", size, "the body's size in bytes", 413)
        if size > _LARGE_BYTES and context.body_bytes > max(
            _HELD_BYTES, _HELD_BODIES * limits.max_body_bytes
        ):
            raise ServiceError(
                "busy", "too many large uploads are in progress; send this one again soon", 429
            )
        yield chunk
