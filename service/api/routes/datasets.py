"""Datasets, their settings, and their users and items."""

from typing import Annotated

from fastapi import APIRouter, Query, Request
from starlette.responses import Response

from rankfill.errors import ServiceError
from rankfill.replies.datasets import Dataset, DatasetPage, ItemsPage, UsersPage
from service.api.bodies import idempotency, read_json
from service.api.context import Context, Shared
from service.api.openapi import json_body
from service.api.replies import Json
from service.api.schemas.common import DATASET, IdempotencyKey, Name
from service.api.schemas.datasets import DatasetQuery, DatasetSettings, DirectoryQuery
from service.serving import directory
from service.serving.dataset import SIDE_NAMES
from service.serving.dataset import Dataset as CachedDataset
from service.store import EventDeletion
from solver.types import COLS, ROWS

router = APIRouter(tags=["Datasets"])


@router.get("/v1/datasets", response_model=DatasetPage)
async def list_datasets(query: Annotated[DatasetQuery, Query()], context: Shared) -> Response:
    """By name."""
    datasets, found = await context.run(context.store.datasets.all_metadata), []
    for metadata in datasets[query.window]:
        try:
            found.append(await context.cache.summary(metadata))
        except ServiceError as error:
            if error.code != "dataset_not_found":
                raise
    return Json({"datasets": found, **query.page_fields(len(datasets))})


@router.get(DATASET, response_model=Dataset)
async def get_dataset(name: Name, context: Shared) -> Response:
    """Its counts, its settings, and which model is serving."""
    data = await context.cache.dataset(name)
    await context.cache.refresh(name)
    return Json(await context.cache.summary(data.metadata))


@router.put(DATASET, response_model=Dataset, openapi_extra=json_body(DatasetSettings, required=False))
async def configure_dataset(
    name: Name, request: Request, context: Shared, idempotency_key: IdempotencyKey = None
) -> Response:
    """Change settings, creating the dataset if it is new."""
    settings = await read_json(request, context, DatasetSettings)
    once = idempotency(request, idempotency_key, settings.model_dump_json(exclude_unset=True).encode())
    await context.run(context.store.datasets.configure, name, settings.model_dump(exclude_unset=True), once)
    if settings.keep_events_days is not None:
        await context.run(_expire_events, await context.cache.dataset(name), context)
    return await get_dataset(name, context)


def _expire_events(data: CachedDataset, context: Context) -> None:
    """Apply a new `keep_events_days` at once. From then on, a worker does."""
    if (cutoff := data.metadata.settings.events_kept_from()) is not None:
        expired = EventDeletion(before=cutoff)
        if count := len(data.events.matching(expired)):
            context.store.events.delete(data.metadata.name, expired, count)


@router.delete(DATASET, status_code=204)
async def delete_dataset(
    name: Name, request: Request, context: Shared, idempotency_key: IdempotencyKey = None
) -> Response:
    """Remove its ratings, events, features, models and ended jobs, and cancel its other jobs."""
    if request.query_params:
        # Someone who sends ?user= here meant to delete far less.
        detail = f"this deletes the whole dataset, and takes no query; see DELETE /v1/datasets/{name}/ratings"
        raise ServiceError("invalid_request", detail)
    await context.run(context.store.delete_dataset, name, idempotency(request, idempotency_key))
    context.cache.evict(name)
    return Response(status_code=204)


@router.get(f"{DATASET}/users", response_model=UsersPage)
async def list_users(name: Name, query: Annotated[DirectoryQuery, Query()], context: Shared) -> Response:
    """Everyone with ratings, events or features."""
    return await _listed(name, ROWS, query, context)


@router.get(f"{DATASET}/items", response_model=ItemsPage)
async def list_items(name: Name, query: Annotated[DirectoryQuery, Query()], context: Shared) -> Response:
    """Everything with ratings, events or features."""
    return await _listed(name, COLS, query, context)


async def _listed(name: str, side: int, query: DirectoryQuery, context: Context) -> Response:
    data = await context.cache.dataset(name)

    def page() -> Response:
        total, entries = directory.search(data, side, query.search, query.order, query.window)
        if query.details:
            data.add_features(side, entries, "id")
        return Json({SIDE_NAMES[side]: entries, **query.page_fields(total)})

    return await context.run(page)
