"""Predictions, explanations and outliers from a dataset's active model."""

from typing import Annotated

from fastapi import APIRouter, Query, Request
from starlette.responses import Response

from rankfill.replies.predictions import Explanation, Outliers, Predictions
from service.api.bodies import read_json
from service.api.checks import check_k, check_length, read_pairs
from service.api.context import Shared
from service.api.openapi import json_body
from service.api.replies import Json
from service.api.schemas import queries as schemas
from service.api.schemas.common import DATASET, Name
from service.ingest import read_id
from service.serving.lists import suggestions
from service.serving.outliers import outliers
from service.serving.predictions import predict, predict_one
from solver.types import COLS

router = APIRouter(tags=["Predictions"])

_HEAVY_PAIRS = 10_000


@router.get(f"{DATASET}/predictions", response_model=Predictions)
async def predict_pair(name: Name, query: Annotated[schemas.PairQuery, Query()], context: Shared) -> Response:
    """The value that a user would give an item, with an interval. An unknown id gets the best fallback."""
    user, item = read_id(query.user, context.limits, "user"), read_id(query.item, context.limits, "item")
    recommender = await context.cache.recommender(name)
    if recommender.is_quick_for(user):
        prediction = predict_one(recommender, user, item, query.level)
    else:
        prediction = await context.run(predict_one, recommender, user, item, query.level)
    return Json({"model": recommender.version, "predictions": [prediction]})


@router.post(f"{DATASET}/predictions", response_model=Predictions, openapi_extra=json_body(schemas.PairsIn))
async def predict_pairs(name: Name, request: Request, context: Shared) -> Response:
    """The same for many pairs, in the order given."""
    body, limits = await read_json(request, context, schemas.PairsIn), context.limits
    check_length(body.pairs, "pairs", limits)
    recommender = await context.cache.recommender(name)

    def answer() -> Response:
        pairs = read_pairs(body.pairs, limits)
        return Json({"model": recommender.version, "predictions": predict(recommender, pairs, body.level)})

    return await context.run(answer, heavy=len(body.pairs) > _HEAVY_PAIRS)


@router.get(f"{DATASET}/explanations", response_model=Explanation)
async def explain(name: Name, query: Annotated[schemas.ExplainQuery, Query()], context: Shared) -> Response:
    """Which of a user's items do the most to suggest an item, strongest first, and which kinds of signal."""
    user, item = read_id(query.user, context.limits, "user"), read_id(query.item, context.limits, "item")
    check_k(query.k, context.limits)
    recommender = await context.cache.recommender(name)

    def answer() -> Response:
        reasons, signals = suggestions.explain(recommender, user, item, query.k)
        if query.details:
            recommender.data.add_features(COLS, reasons, "item")
        return Json(
            {"model": recommender.version, "user": user, "item": item, "ratings": reasons, "signals": signals}
        )

    return await context.run(answer)


@router.get(f"{DATASET}/outliers", response_model=Outliers)
async def list_outliers(
    name: Name, query: Annotated[schemas.OutliersQuery, Query()], context: Shared
) -> Response:
    """The ratings that the fit set aside, worst first, unless they have been corrected or deleted since."""
    recommender = await context.cache.recommender(name)

    def answer() -> Response:
        total, found = outliers(recommender, query.window)
        if query.details:
            recommender.data.add_features(COLS, found, "item")
        return Json({"model": recommender.version, "outliers": found, **query.page_fields(total)})

    return await context.run(answer)
