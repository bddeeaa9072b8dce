"""The feature tables of users and of items."""

from typing import Annotated, Any

import polars as pl
from fastapi import APIRouter, Query, Request
from starlette.responses import Response

from rankfill.replies.datasets import FeaturesAccepted, FeaturesDeleted, FeaturesPage
from service.api.bodies import idempotency, read_upload
from service.api.context import Context, Shared
from service.api.openapi import CSV, upload_body
from service.api.replies import Json, attachment, wants_csv
from service.api.schemas.common import DATASET, IdempotencyKey, Name, Side
from service.api.schemas.datasets import (
    PREVIEW_ROWS,
    FeaturesDeleteQuery,
    FeaturesIn,
    FeaturesQuery,
    UploadQuery,
)
from service.features import FeatureTable, features_csv, read_features
from service.ingest import KnownIds
from service.serving.dataset import SIDE_NAMES, Dataset
from service.store import DatasetMetadata, Store

router = APIRouter(tags=["Features"])

_PATH = f"{DATASET}/features/{{side}}"
_BODY = upload_body(FeaturesIn, "id,title,year,genres\nheat,Heat,1995,Crime|Drama\nalien,Alien,1979,Horror\n")
_CELLS_PER_PAGE = 2_000_000

Changed = tuple[FeatureTable | None, dict[str, Any]]


@router.put(_PATH, response_model=FeaturesAccepted, openapi_extra=_BODY)
async def replace_features(
    name: Name,
    side: Side,
    query: Annotated[UploadQuery, Query()],
    request: Request,
    context: Shared,
    idempotency_key: IdempotencyKey = None,
) -> Response:
    """Replace the table. Rows are matched to ratings by id, and may cover only some ids."""
    return await _write(name, side, query, request, context, idempotency_key)


@router.post(_PATH, response_model=FeaturesAccepted, openapi_extra=_BODY)
async def merge_features(
    name: Name,
    side: Side,
    query: Annotated[UploadQuery, Query()],
    request: Request,
    context: Shared,
    idempotency_key: IdempotencyKey = None,
) -> Response:
    """Add rows and columns to the table. The cells given replace those stored, and the rest are kept."""
    return await _write(name, side, query, request, context, idempotency_key)


async def _write(
    name: str, side: Side, query: UploadQuery, request: Request, context: Context, key: str | None
) -> Response:
    received = await read_upload(request, context, query)
    file, options, limits = received.file, received.options, context.limits
    known = await context.cache.features(name, side)
    held = None if known is None else await context.cache.dataset(name)

    def write() -> Response:
        ids = _known_ids(context.store, name, SIDE_NAMES.index(side), held)
        given, read_as = read_features(
            file.data, options, limits, content_type=file.content_type, filename=file.filename, known=ids
        )

        def describe(table: FeatureTable) -> dict[str, Any]:
            return {**_summary(table), "matched": read_as["matched"], "read_as": read_as}

        if options.dry_run:
            return Json({**describe(given), "preview": _rows(given, given.ids[:PREVIEW_ROWS])})

        features, once = context.store.features, idempotency(request, key, *received.contents())
        if request.method == "POST":
            return Json(features.merge(name, side, given, limits, describe, once, known).reply)
        return Json(
            features.update(
                name, side, lambda _: (given, describe(given)), len(given), once, replace=True
            ).reply
        )

    return await context.run(write, heavy=received.large)


def _known_ids(store: Store, name: str, side: int, held: Dataset | None) -> KnownIds:
    """From the dataset if this process has `held` it in memory, and otherwise without loading its rows."""
    if held is not None:
        return held.known_ids(side)

    def stored(metadata: DatasetMetadata) -> pl.Series:
        return pl.concat([kind.extent(metadata)[:2][side] for kind in (store.ratings, store.events)])

    exists = store.datasets.metadata(name) is not None
    ids = store.datasets.consistently(name, stored) if exists else pl.Series(dtype=pl.String)
    return KnownIds(lambda: ids)


@router.get(_PATH, response_model=FeaturesPage, responses=CSV)
async def list_features(
    name: Name, side: Side, query: Annotated[FeaturesQuery, Query()], request: Request, context: Shared
) -> Response:
    """A page of rows. With `Accept: text/csv`, the whole table as a file that loads back."""
    table = (await context.cache.dataset(name)).features[SIDE_NAMES.index(side)] or FeatureTable([], {})

    def reply() -> Response:
        chosen = table
        if query.id is not None:
            at = table.positions([query.id])
            chosen = table.take(at[at >= 0])
        if wants_csv(request.headers.get("accept")):
            return Response(
                features_csv(chosen), media_type="text/csv", headers=attachment(f"{name}-{side}.csv")
            )
        most = max(_CELLS_PER_PAGE // max(len(table.names), 1), 1)
        page = query.model_copy(update={"limit": min(query.limit, most)})
        return Json(
            {
                **_summary(table),
                "features": _rows(table, chosen.ids[page.window]),
                **page.page_fields(len(chosen)),
            }
        )

    return await context.run(reply)


@router.delete(_PATH, response_model=FeaturesDeleted)
async def delete_features(
    name: Name,
    side: Side,
    query: Annotated[FeaturesDeleteQuery, Query()],
    request: Request,
    context: Shared,
    idempotency_key: IdempotencyKey = None,
) -> Response:
    """Delete the table, or one id's row. Ratings stay."""

    def change(stored: FeatureTable | None) -> Changed:
        left = stored.without([query.id]) if stored and query.id is not None else None
        deleted = len(stored or ()) - len(left or ())
        return left or None, {**_summary(left or FeatureTable([], {})), "deleted": deleted}

    once = idempotency(request, idempotency_key, query.model_dump_json().encode())
    return Json((await context.run(context.store.features.update, name, side, change, 1, once)).reply)


def _summary(table: FeatureTable) -> dict[str, Any]:
    return {"rows": len(table), "columns": len(table.names), "schema": table.describe()}


def _rows(table: FeatureTable, ids: list[str]) -> list[dict[str, Any]]:
    return [{"id": key, "features": row} for key, row in zip(ids, table.rows(ids), strict=True)]
