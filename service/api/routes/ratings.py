"""Writing, reading and deleting ratings."""

from typing import Annotated

from fastapi import APIRouter, Query, Request
from starlette.responses import Response

from rankfill.errors import ServiceError
from rankfill.replies.datasets import Accepted, Deleted, RatingsPage
from service.api.bodies import idempotency
from service.api.context import Shared
from service.api.interactions import deleted_ids, erase, export, store_upload
from service.api.openapi import CSV, upload_body
from service.api.replies import Json, wants_csv
from service.api.schemas.common import DATASET, IdempotencyKey, Name
from service.api.schemas.datasets import DeleteQuery, RatingsIn, RatingsQuery, UploadQuery
from service.serving import directory
from service.store import Deletion, Receipt
from solver.types import COLS

router = APIRouter(tags=["Ratings"])

_PATH = f"{DATASET}/ratings"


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
    """Store all of them or none, creating the dataset if it is new.

    For a repeated pair the last wins; within a file that has times, the latest.
    """
    return await store_upload("ratings", name, query, request, context, idempotency_key)


@router.get(_PATH, response_model=RatingsPage, responses=CSV)
async def list_ratings(
    name: Name, query: Annotated[RatingsQuery, Query()], request: Request, context: Shared
) -> Response:
    """A page, by user and then item. With `Accept: text/csv`, all of them as a file that loads back."""
    data = await context.cache.dataset(name)
    as_csv, filename = wants_csv(request.headers.get("accept")), f"{name}-ratings.csv"

    def reply() -> Response:
        if query.user is None:
            table = data.ratings.table
            if as_csv:
                return export(filename, len(table), table.to_frame)
            total, page = len(table), table.to_frame(query.window)
        else:
            frame = directory.ratings_of(data, query.user, query.order)
            if as_csv:
                return export(filename, len(frame), frame.__getitem__)
            total, page = len(frame), frame[query.window]
        entries = page.to_dicts()
        if query.details:
            data.add_features(COLS, entries, "item")
        return Json({"ratings": entries, **query.page_fields(total)})

    return await context.run(reply)


@router.delete(_PATH, response_model=Deleted)
async def delete_ratings(
    name: Name,
    query: Annotated[DeleteQuery, Query()],
    request: Request,
    context: Shared,
    idempotency_key: IdempotencyKey = None,
) -> Response:
    """Delete one pair; or a whole user or item, with its events and features."""
    if query.user is None and query.item is None:
        raise ServiceError("invalid_request", "say what to delete: give user, item, or both")
    deletion = Deletion(*deleted_ids(context, query.user, query.item))
    data = await context.cache.dataset(name)
    once = idempotency(request, idempotency_key, query.model_dump_json().encode())

    def delete() -> Receipt:
        events = len(data.events.matching(deletion.of_events)) if deletion.of_events else 0
        return context.store.ratings.delete(
            name, deletion, data.ratings.matched_by(deletion), once, events=events
        )

    receipt = await context.run(delete)
    if deletion.item is None:
        await erase(name, context)
    return Json(receipt.reply)
