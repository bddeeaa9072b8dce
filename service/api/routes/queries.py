"""Queries of a dataset's active model."""

from collections.abc import Iterator, Sequence
from typing import Annotated, Any

import orjson
from fastapi import APIRouter, Query, Request
from starlette.responses import Response, StreamingResponse

from service.api.bodies import read_json
from service.api.context import Shared
from service.api.openapi import json_body
from service.api.replies import Json
from service.api.schemas import queries as schemas
from service.api.schemas.common import DATASET, Name
from service.errors import ServiceError
from service.ingest import read_id, read_value, read_visitor_events
from service.limits import Limits
from service.serving import suggestions
from service.serving.dataset import SIDE_NAMES
from service.serving.outliers import outliers
from service.serving.predictions import predict, predict_one
from service.serving.recommender import Recommender, Subject
from service.serving.sessions import Visit
from service.serving.similar import ID_KEYS, similar
from service.serving.suggestions import QueryOptions
from solver.types import COLS, ROWS, Array

router = APIRouter(tags=["Predictions and suggestions"])

_INLINE_ITEMS = 50_000
_INLINE_K = 200
"""Within both, a list takes about a millisecond at most, and a thread would only slow it down."""
_HEAVY_PAIRS = 10_000
_ENTRIES_PER_CHUNK = 2000


@router.get(f"{DATASET}/predictions", response_model=schemas.Predictions)
async def predict_pair(name: Name, query: Annotated[schemas.PairQuery, Query()], context: Shared) -> Response:
    """The value that a user would give an item, with an interval. An unknown id gets the best fallback."""
    user, item = read_id(query.user, context.limits, "user"), read_id(query.item, context.limits, "item")
    recommender = await context.cache.recommender(name)
    if recommender.is_quick_for(user):
        prediction = predict_one(recommender, user, item, query.level)
    else:
        prediction = await context.run(predict_one, recommender, user, item, query.level)
    return Json({"model": recommender.version, "predictions": [prediction]})


@router.post(
    f"{DATASET}/predictions", response_model=schemas.Predictions, openapi_extra=json_body(schemas.PairsIn)
)
async def predict_pairs(name: Name, request: Request, context: Shared) -> Response:
    """The same for many pairs, in the order given."""
    body, limits = await read_json(request, context, schemas.PairsIn), context.limits
    _check_length(body.pairs, "pairs", limits)
    recommender = await context.cache.recommender(name)

    def answer() -> Response:
        pairs = [
            (read_id(user, limits, f"pairs[{at}][0]"), read_id(item, limits, f"pairs[{at}][1]"))
            for at, (user, item) in enumerate(body.pairs)
        ]
        return Json({"model": recommender.version, "predictions": predict(recommender, pairs, body.level)})

    return await context.run(answer, heavy=len(body.pairs) > _HEAVY_PAIRS)


@router.get(f"{DATASET}/recommendations", response_model=schemas.Recommendations)
async def recommend(
    name: Name, query: Annotated[schemas.RecommendQuery, Query()], context: Shared
) -> Response:
    """The best items for a user. An unknown user gets those that suit most people."""
    user = read_id(query.user, context.limits, "user")
    _check_k(query.k, context.limits)
    recommender = await context.cache.recommender(name)
    options = _query_options(query, recommender, context.limits)

    def answer() -> Response:
        return Json(
            {"model": recommender.version, **_listed(recommender, recommender.subject(user), options)}
        )

    small = (
        len(recommender.items) <= _INLINE_ITEMS
        and options.offset + options.k <= _INLINE_K
        and not options.details
    )
    return answer() if small and recommender.is_quick_for(user) else await context.run(answer)


@router.post(
    f"{DATASET}/recommendations",
    response_model=schemas.Recommendations,
    openapi_extra=json_body(schemas.RecommendIn),
)
async def recommend_with(name: Name, request: Request, context: Shared) -> Response:
    """The same among chosen items, or for a visitor's events, ratings or features. Nothing is stored."""
    body, limits = await read_json(request, context, schemas.RecommendIn), context.limits
    _check_length(body.ratings or (), "ratings", limits)
    _check_length(body.events or (), "events", limits)
    user = None if body.user is None else read_id(body.user, limits, "user")
    recommender = await context.cache.recommender(name)

    def answer() -> Response:
        options = _filtered_query_options(body, recommender, limits)
        ratings = {
            read_id(item, limits, f"ratings[{at}][0]"): read_value(value, f"ratings[{at}][1]")
            for at, (item, value) in enumerate(body.ratings or ())
        }
        visits = [Visit(*event) for event in read_visitor_events(body.events or [], limits)]
        if user is None or ratings or visits or body.features:
            subject = recommender.visitor(user, ratings, visits, body.features, limits)
        else:
            subject = recommender.subject(user)
        return Json({"model": recommender.version, **_listed(recommender, subject, options)})

    return await context.run(answer)


@router.post(
    f"{DATASET}/recommendations/batch",
    response_model=schemas.BatchResults,
    openapi_extra=json_body(schemas.BatchIn),
)
async def recommend_in_batch(name: Name, request: Request, context: Shared) -> Response:
    """A list for each user, in the order given and all from one model. The reply is sent as it is made."""
    body = await read_json(request, context, schemas.BatchIn)
    users = await context.run(_ids, body.users, "users", context.limits)
    recommender = await context.cache.recommender(name)
    options = await context.run(_filtered_query_options, body, recommender, context.limits)
    return StreamingResponse(_batch_chunks(recommender, users, options), media_type=Json.media_type)


def _batch_chunks(recommender: Recommender, users: list[str], options: QueryOptions) -> Iterator[bytes]:
    yield b'{"model":%d,"results":[' % recommender.version
    step = max(_ENTRIES_PER_CHUNK // max(options.k, 10), 1)
    for start in range(0, len(users), step):
        lists = [
            _listed(recommender, recommender.subject(user), options) for user in users[start : start + step]
        ]
        yield (b"," if start else b"") + orjson.dumps(lists)[1:-1]
    yield b"]}"


@router.get(f"{DATASET}/explanations", response_model=schemas.Explanation)
async def explain(name: Name, query: Annotated[schemas.ExplainQuery, Query()], context: Shared) -> Response:
    """Which of a user's items do the most to suggest an item, strongest first, and which kinds of signal."""
    user, item = read_id(query.user, context.limits, "user"), read_id(query.item, context.limits, "item")
    _check_k(query.k, context.limits)
    recommender = await context.cache.recommender(name)

    def answer() -> Response:
        reasons, signals = suggestions.explain(recommender, user, item, query.k)
        if query.details:
            recommender.data.add_features(COLS, reasons, "item")
        return Json(
            {"model": recommender.version, "user": user, "item": item, "ratings": reasons, "signals": signals}
        )

    return await context.run(answer)


@router.get(f"{DATASET}/similar", response_model=schemas.SimilarItems | schemas.SimilarUsers)
async def find_similar(
    name: Name, query: Annotated[schemas.SimilarQuery, Query()], context: Shared
) -> Response:
    """The items most like an item, or the users most like a user. An unknown id has no neighbours."""
    if (query.user is None) == (query.item is None):
        raise ServiceError("invalid_request", "give either item or user, and not both")
    side = COLS if query.user is None else ROWS
    key = ID_KEYS[side]
    subject = read_id(query.user or query.item, context.limits, key)
    _check_k(query.k, context.limits)
    recommender = await context.cache.recommender(name)

    def answer() -> Response:
        basis, found = similar(recommender, side, subject, query.k, query.offset)
        if query.details:
            recommender.data.add_features(side, found, key)
        return Json(
            {"model": recommender.version, key: subject, f"{key}_basis": basis, SIDE_NAMES[side]: found}
        )

    return await context.run(answer)


@router.get(f"{DATASET}/outliers", response_model=schemas.Outliers)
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


def _listed(recommender: Recommender, subject: Subject, options: QueryOptions) -> dict[str, Any]:
    basis, items = suggestions.suggest(recommender, subject, options)
    return {"user": subject.user, "user_basis": basis, "items": items}


def _query_options(
    asked: schemas.Listing, recommender: Recommender, limits: Limits, allowed: Array | None = None
) -> QueryOptions:
    _check_k(asked.k, limits)
    stated = "exclude_seen" in asked.model_fields_set
    exclude_seen = asked.exclude_seen if stated else recommender.data.metadata.settings.exclude_seen
    return QueryOptions(asked.k, asked.offset, exclude_seen, asked.order, asked.details, asked.level, allowed)


def _filtered_query_options(
    asked: schemas.NarrowedListing, recommender: Recommender, limits: Limits
) -> QueryOptions:
    candidates = None if asked.candidates is None else _ids(asked.candidates, "candidates", limits)
    exclude = _ids(asked.exclude, "exclude", limits)
    return _query_options(
        asked,
        recommender,
        limits,
        suggestions.allowed_items(recommender, asked.order, candidates, exclude, asked.filter),
    )


def _ids(given: Sequence[object], field: str, limits: Limits) -> list[str]:
    _check_length(given, field, limits)
    return [read_id(value, limits, f"{field}[{at}]") for at, value in enumerate(given)]


def _check_length(given: Sequence[object], field: str, limits: Limits) -> None:
    limits.check("max_pairs", len(given), f"{field}: a list of {len(given):,}")


def _check_k(k: int, limits: Limits) -> None:
    if k > limits.max_k:
        limits.check("max_k", k, f"k={k}")
