"""Merging users."""

import asyncio

from fastapi import APIRouter, Request
from starlette.responses import Response

from rankfill.errors import ServiceError
from rankfill.replies.datasets import Merged
from service.api.bodies import idempotency, read_json
from service.api.context import Shared
from service.api.openapi import json_body
from service.api.replies import Json
from service.api.schemas.common import DATASET, IdempotencyKey, Name
from service.api.schemas.users import MergeIn
from service.ingest import read_id
from service.serving.merging import user_merge
from service.store import UserMerge

router = APIRouter(tags=["Datasets"])


@router.post(f"{DATASET}/users/merge", response_model=Merged, openapi_extra=json_body(MergeIn))
async def merge_users(
    name: Name, request: Request, context: Shared, idempotency_key: IdempotencyKey = None
) -> Response:
    """Move one user's ratings, events and features to another, as when a visitor signs in.

    It is all or nothing, and a repeat finds nothing left to move.
    """
    body, loop = await read_json(request, context, MergeIn), asyncio.get_running_loop()
    source, target = read_id(body.source, context.limits, "from"), read_id(body.into, context.limits, "into")
    if source == target:
        raise ServiceError("invalid_request", "from and into are the same user")
    once = idempotency(request, idempotency_key, source.encode(), target.encode())

    def prepare() -> UserMerge:
        data = asyncio.run_coroutine_threadsafe(context.cache.dataset(name), loop).result()
        return user_merge(data, source, target)

    # The thread waits for the cache, which needs threads too, so only a few merges may run at once.
    receipt = await context.run(context.store.users.merge, name, prepare, once, heavy=True)
    return Json({**receipt.reply, "revision": receipt.revision})
