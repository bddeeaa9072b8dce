"""A dataset's model versions."""

import io
from typing import Annotated, Any

import numpy as np
from fastapi import APIRouter, Path, Query, Request
from starlette.responses import Response

from rankfill.replies.jobs import ModelPage, ModelVersion
from service.api.bodies import idempotency
from service.api.context import Shared
from service.api.openapi import FILE
from service.api.replies import Json, attachment, rfc3339
from service.api.schemas.common import DATASET, IdempotencyKey, Name, PageQuery
from service.store import ModelInfo

router = APIRouter(tags=["Models"])

Version = Annotated[int, Path(ge=0, le=2**53, examples=[1])]
_NPZ = "application/octet-stream"


@router.get(f"{DATASET}/models", response_model=ModelPage)
async def list_models(name: Name, query: Annotated[PageQuery, Query()], context: Shared) -> Response:
    """The versions that are kept, newest first, with their scores."""
    active = (await context.run(context.store.datasets.require, name)).model
    versions = await context.run(context.store.models.versions, name)
    await context.cache.refresh(name)
    models = [_described(info, active) for info in versions[query.window]]
    return Json({"active": active, "models": models, **query.page_fields(len(versions))})


@router.get(
    f"{DATASET}/models/{{version}}/factors",
    response_class=Response,
    responses={200: {"content": {_NPZ: {"schema": FILE}}}},
)
async def export_factors(name: Name, version: Version, context: Shared) -> Response:
    """A NumPy `.npz` of the factors, with `user_ids` and `item_ids` in their order. It holds no pickle."""

    def export() -> bytes:
        stored = context.store.models.load(name, version)[1]
        ids = {"user_ids": stored.users, "item_ids": stored.items}
        arrays = {key: np.array(series.to_list(), np.str_) for key, series in ids.items()}
        np.savez(archive := io.BytesIO(), allow_pickle=False, **arrays, **stored.model.factors())
        return archive.getvalue()

    content = await context.run(export, heavy=True)
    return Response(content, media_type=_NPZ, headers=attachment(f"{name}-model-{version}.npz"))


@router.post(f"{DATASET}/models/{{version}}/activate", response_model=ModelVersion)
async def activate_model(
    name: Name, version: Version, request: Request, context: Shared, idempotency_key: IdempotencyKey = None
) -> Response:
    """Serve this version until the next fit succeeds. Ratings written since it was fitted still count."""
    await context.run(context.store.models.activate, name, version, idempotency(request, idempotency_key))
    await context.cache.refresh(name)
    return Json(_described(await context.run(context.store.models.info, name, version), version))


def _described(info: ModelInfo, active: int | None) -> dict[str, Any]:
    return {
        "version": info.version,
        "active": info.version == active,
        "revision": info.revision,
        "created_at": rfc3339(info.created_at),
        "job": info.job,
        "options": info.options,
        "users": info.users,
        "items": info.items,
        "ratings": info.ratings,
        "events": info.events,
        **info.result,
    }
