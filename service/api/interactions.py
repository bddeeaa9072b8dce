"""What the routes of ratings and of events share: storing an upload, exporting, and erasing."""

import re
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import polars as pl
from fastapi import Request
from starlette.responses import Response, StreamingResponse

from service.api.bodies import idempotency, read_upload
from service.api.context import Context
from service.api.replies import Json, attachment
from service.api.schemas.datasets import PREVIEW_ROWS, UploadQuery
from service.ingest import Interactions, Kind, interactions_csv, read_id, read_interactions
from service.store import INLINE_ROWS, Idempotency, SmallWrite, inline_rows

_API_BODY = re.compile(rb'\s*\{\s*"(ratings|events)"')
_INLINE_BYTES = 2048
"""The API's own JSON of this size is read on the event loop, sooner than a thread could be woken."""
_BULK_ROWS = 10_000
_ROWS_PER_CHUNK = 2**16


async def store_upload(
    kind: Kind, name: str, query: UploadQuery, request: Request, context: Context, key: str | None
) -> Response:
    received = await read_upload(request, context, query)
    file, options = received.file, received.options

    def read() -> tuple[Interactions, Idempotency | None]:
        found = read_interactions(
            kind, file.data, options, context.limits, content_type=file.content_type, filename=file.filename
        )
        once = None if key is None else idempotency(request, key, *received.contents())
        return found.without_repeats() if kind == "ratings" else found, once

    small = len(file.data) <= _INLINE_BYTES and _API_BODY.match(file.data)
    found, once = read() if small else await context.run(read, heavy=received.large)
    may_expire = found.dated and (kind == "events" or found.unrated is not None)
    if may_expire and (cutoff := (await context.cache.settings(name)).events_kept_from()) is not None:
        found = found.kept_from(cutoff) if small else await context.run(found.kept_from, cutoff)
    unrated = () if found.unrated is None else found.unrated.rows
    reply: dict[str, Any] = {"accepted": len(found.rows) + found.merged, "skipped": found.skipped}
    if kind == "ratings":
        reply |= {"merged": found.merged, "unrated": len(unrated)}
    reply["read_as"] = found.read_as
    if options.dry_run:
        return Json({**reply, "revision": None, "preview": found.frame.head(PREVIEW_ROWS).to_dicts()})
    write = partial(context.store.log.append, name, kind, found.rows, reply, once, events=unrated)
    if len(found.rows) <= INLINE_ROWS and not len(unrated):
        receipt = await context.small_writes.submit(
            name, SmallWrite(inline_rows(kind, found.rows), reply, once)
        )
    # With a key, a retry through another replica could acknowledge the write before this request does.
    elif len(found.rows) >= _BULK_ROWS and once is None:
        receipt = await context.cache.write_in_bulk(name, write)
    else:
        receipt = await context.run(write)
    return Json({**receipt.reply, "revision": receipt.revision})


def export(filename: str, count: int, rows: Callable[[slice], pl.DataFrame]) -> Response:
    """A download of `count` rows, which are fetched a slice at a time."""

    def chunks() -> Iterator[bytes]:
        for start in range(0, max(count, 1), _ROWS_PER_CHUNK):
            yield interactions_csv(rows(slice(start, start + _ROWS_PER_CHUNK)), header=start == 0)

    return StreamingResponse(chunks(), media_type="text/csv", headers=attachment(filename))


def deleted_ids(context: Context, user: str | None, item: str | None) -> tuple[str | None, str | None]:
    """The ids of a deletion, checked like those of an upload."""
    user, item = (None if given is None else read_id(given, context.limits) for given in (user, item))
    return user, item


async def erase(name: str, context: Context) -> None:
    """Call after deleting a user, to take the bytes of their events out of the store."""
    await context.run(context.store.compaction.erase_now, name, heavy=True)
