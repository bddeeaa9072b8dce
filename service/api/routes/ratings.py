"""Writing, reading and deleting ratings."""

from collections.abc import Iterator
from functools import partial
from typing import Annotated

from fastapi import APIRouter, Query, Request
from starlette.responses import Response, StreamingResponse

from service.api.bodies import idempotency, read_upload
from service.api.context import Shared
from service.api.openapi import CSV, upload_body
from service.api.replies import Json, attachment, wants_csv
from service.api.schemas.common import DATASET, IdempotencyKey, Name
from service.api.schemas.datasets import (
    PREVIEW_ROWS,
    Accepted,
    Deleted,
    DeleteQuery,
    RatingsIn,
    RatingsPage,
    RatingsQuery,
    UploadQuery,
)
from service.errors import ServiceError
from service.ingest import Ratings, ratings_csv, read_id, read_ratings
from service.serving import directory
from service.store import Deletion, Idempotency, Table
from solver.types import COLS

router = APIRouter(tags=["Ratings"])

_PATH = f"{DATASET}/ratings"
_BULK_ROWS = 10_000
_ROWS_PER_CHUNK = 2**16


@router.post(
    _PATH,
    response_model=Accepted,
    openapi_extra=upload_body(RatingsIn, "user,item,value\nann,heat,4.5\nbo,alien,3\n"),
)
async def add_ratings(
    name: Name,
    query: Annotated[UploadQuery, Query()],
    request: Request,
    context: Shared,
    idempotency_key: IdempotencyKey = None,
) -> Response:
    """Store all of them or none, creating the dataset if it is new. For a repeated pair the last wins."""
    received = await read_upload(request, context, query)
    file, options = received.file, received.options

    def read() -> tuple[Ratings, Idempotency | None]:
        found = read_ratings(
            file.data, options, context.limits, content_type=file.content_type, filename=file.filename
        )
        return found, idempotency(request, idempotency_key, *received.contents())

    ratings, once = await context.run(read, heavy=received.large)
    reply = {"accepted": len(ratings.frame), "read_as": ratings.read_as}
    if options.dry_run:
        return Json({**reply, "revision": None, "preview": ratings.frame.head(PREVIEW_ROWS).to_dicts()})
    write = partial(context.store.ratings.append, name, ratings.frame, reply, once)
    # With a key, a retry through another replica could acknowledge the write before this request does.
    if len(ratings.frame) >= _BULK_ROWS and once is None:
        receipt = await context.cache.write_in_bulk(name, write)
    else:
        receipt = await context.run(write)
    return Json({**receipt.reply, "revision": receipt.revision})


@router.get(_PATH, response_model=RatingsPage, responses=CSV)
async def list_ratings(
    name: Name, query: Annotated[RatingsQuery, Query()], request: Request, context: Shared
) -> Response:
    """A page, by user and then item. With `Accept: text/csv`, all of them as a file that loads back."""
    data = await context.cache.dataset(name)
    as_csv, download = wants_csv(request.headers.get("accept")), attachment(f"{name}-ratings.csv")

    def reply() -> Response:
        if query.user is None:
            table = data.ratings.table
            if as_csv:
                return StreamingResponse(_csv_chunks(table), media_type="text/csv", headers=download)
            total, page = len(table), table.to_frame(query.window)
        else:
            frame = directory.ratings_of(data, query.user, query.order)
            if as_csv:
                return Response(ratings_csv(frame), media_type="text/csv", headers=download)
            total, page = len(frame), frame[query.window]
        entries = page.to_dicts()
        if query.details:
            data.add_features(COLS, entries, "item")
        return Json({"ratings": entries, **query.page_fields(total)})

    return await context.run(reply)


def _csv_chunks(table: Table) -> Iterator[bytes]:
    for start in range(0, max(len(table), 1), _ROWS_PER_CHUNK):
        yield ratings_csv(table.to_frame(slice(start, start + _ROWS_PER_CHUNK)), header=start == 0)


@router.delete(_PATH, response_model=Deleted)
async def delete_ratings(
    name: Name,
    query: Annotated[DeleteQuery, Query()],
    request: Request,
    context: Shared,
    idempotency_key: IdempotencyKey = None,
) -> Response:
    """Delete one pair; or a whole user or item, with its features."""
    if query.user is None and query.item is None:
        raise ServiceError("invalid_request", "say what to delete: give user, item, or both")
    user, item = (
        None if given is None else read_id(given, context.limits) for given in (query.user, query.item)
    )
    deletion, data = Deletion(user, item), await context.cache.dataset(name)
    once = idempotency(request, idempotency_key, query.model_dump_json().encode())
    receipt = await context.run(
        lambda: context.store.ratings.delete(name, deletion, data.ratings.matched_by(deletion), once)
    )
    return Json(receipt.reply)
