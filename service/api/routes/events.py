"""Writing, reading and deleting events."""

from typing import Annotated

import numpy as np
from fastapi import APIRouter, Query, Request
from starlette.responses import Response

from rankfill.errors import ServiceError
from rankfill.replies.events import EventsAccepted, EventsDeleted, EventsPage, Timeline
from service.api.bodies import idempotency
from service.api.context import Shared
from service.api.interactions import deleted_ids, erase, export, store_upload
from service.api.openapi import CSV, upload_body
from service.api.replies import Json, wants_csv
from service.api.schemas.common import DATASET, IdempotencyKey, Name
from service.api.schemas.datasets import UploadQuery
from service.api.schemas.events import EventsDeleteQuery, EventsIn, EventsQuery, TimelineQuery
from service.serving import directory
from service.serving.lists.popular import window_seconds
from service.serving.timeline import timeline
from service.store import EventDeletion
from solver.types import COLS

router = APIRouter(tags=["Events"])

_PATH = f"{DATASET}/events"
_EXAMPLE = "user,item,event,timestamp\nann,heat,view,1700000000\nann,heat,purchase,1700000060\n"


@router.post(_PATH, response_model=EventsAccepted, openapi_extra=upload_body(EventsIn, _EXAMPLE))
async def add_events(
    name: Name,
    query: Annotated[UploadQuery, Query()],
    request: Request,
    context: Shared,
    idempotency_key: IdempotencyKey = None,
) -> Response:
    """Store all of them or none, creating the dataset if it is new. Every repeat is kept."""
    return await store_upload("events", name, query, request, context, idempotency_key)


@router.get(_PATH, response_model=EventsPage, responses=CSV)
async def list_events(
    name: Name, query: Annotated[EventsQuery, Query()], request: Request, context: Shared
) -> Response:
    """A page, newest first. With `Accept: text/csv`, all in order of arrival, as a file that loads back."""
    data = await context.cache.dataset(name)
    events, wanted = data.events, EventDeletion(query.user, query.item, query.event)

    def reply() -> Response:
        if not wants_csv(request.headers.get("accept")):
            total, page = directory.newest_events(events, wanted, query.window)
            entries = page.to_dicts()
            if query.details:
                data.add_features(COLS, entries, "item")
            return Json({"events": entries, **query.page_fields(total)})
        if wanted == EventDeletion():
            return export(f"{name}-events.csv", len(events), events.table.to_frame)
        found = np.sort(events.matching(wanted))
        return export(f"{name}-events.csv", len(found), lambda part: events.table.to_frame(found[part]))

    return await context.run(reply)


@router.get(f"{_PATH}/timeline", response_model=Timeline)
async def count_events_over_time(
    name: Name, query: Annotated[TimelineQuery, Query()], context: Shared
) -> Response:
    """How many events of each type there were in each interval, up to the newest plausible time."""
    events = (await context.cache.dataset(name)).events
    return Json(await context.run(lambda: timeline(events.table, window_seconds(query.window))))


@router.delete(_PATH, response_model=EventsDeleted)
async def delete_events(
    name: Name,
    query: Annotated[EventsDeleteQuery, Query()],
    request: Request,
    context: Shared,
    idempotency_key: IdempotencyKey = None,
) -> Response:
    """Delete the events that match all that is given. Ratings and features stay."""
    if query == EventsDeleteQuery():
        raise ServiceError("invalid_request", "say what to delete: give user, item, event, or several")
    deletion = EventDeletion(*deleted_ids(context, query.user, query.item), query.event)
    events = (await context.cache.dataset(name)).events
    once = idempotency(request, idempotency_key, query.model_dump_json().encode())
    receipt = await context.run(
        lambda: context.store.events.delete(name, deletion, len(events.matching(deletion)), once)
    )
    if deletion == EventDeletion(query.user):
        await erase(name, context)
    return Json(receipt.reply)
