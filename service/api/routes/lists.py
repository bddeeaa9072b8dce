"""The four lists, each by GET and by POST."""

from collections.abc import Awaitable, Callable, Iterator
from itertools import islice
from typing import Any, TypeVar

import orjson
from fastapi import APIRouter, Request
from starlette.responses import Response, StreamingResponse

from rankfill.errors import ServiceError
from rankfill.replies.lists import (
    BatchResults,
    PopularItems,
    Recommendations,
    RelatedItems,
    SimilarItems,
    SimilarUsers,
)
from service.api import list_requests, warnings
from service.api.bodies import read_json, read_query
from service.api.context import Context, Shared
from service.api.gateway import HotRoute
from service.api.openapi import json_body, query_parameters
from service.api.replies import Json
from service.api.schemas import lists as schemas
from service.api.schemas.common import DATASET, Name
from service.serving.lists import answers

M = TypeVar("M", bound=schemas.ListIn)
Answer = Callable[[str, M, Context], Awaitable[Response]]

router = APIRouter(tags=["Lists"])
HOT: dict[str, HotRoute] = {}

_INLINE_ITEMS = 50_000
_INLINE_K = 200
"""Within both, a plain list takes about a millisecond at most, and a thread would only slow it down."""
_PLAIN = frozenset({"user", "k", "offset", "exclude_seen", "order", "level"})
_VISITOR = ("events", "ratings", "features")
_ENTRIES_PER_CHUNK = 2000


def _route(path: str, query: type[M], body: type[M], reply: Any) -> Callable[[Answer[M]], Answer[M]]:
    """Serve a list by GET and by POST, under its function's name and that name with `_with`."""

    def register(answer: Answer[M]) -> Answer[M]:
        async def by_get(name: Name, request: Request, context: Shared) -> Response:
            return await answer(name, read_query(request.scope, query, context.limits), context)

        async def by_post(name: Name, request: Request, context: Shared) -> Response:
            return await answer(name, await read_json(request, context, body), context)

        for method, endpoint, suffix, extra in (
            ("GET", by_get, "", query_parameters(query)),
            ("POST", by_post, "_with", json_body(body, required=False)),
        ):
            router.add_api_route(
                f"{DATASET}/{path}",
                endpoint,
                methods=[method],
                name=answer.__name__ + suffix,
                description=answer.__doc__,
                response_model=reply,
                openapi_extra=extra,
            )
        HOT[path] = query, answer
        return answer

    return register


@_route("recommendations", schemas.RecommendQuery, schemas.RecommendIn, Recommendations)
async def recommend(name: str, asked: schemas.RecommendIn, context: Context) -> Response:
    """The best items for a user, or for a visitor's events, ratings or features, which are not stored.

    An unknown user gets those that suit most people.
    """
    user = asked.user
    if (
        isinstance(asked, schemas.RecommendQuery)
        and user is None
        and asked.model_fields_set.isdisjoint(_VISITOR)
    ):
        raise ServiceError("invalid_request", "user: give one, or a visitor's events, ratings or features")
    recommender = await context.cache.recommender(name)
    small = len(recommender.items) <= _INLINE_ITEMS and asked.offset + asked.k <= _INLINE_K
    if (
        small
        and isinstance(user, str)
        and asked.model_fields_set <= _PLAIN
        and recommender.is_quick_for(user)
    ):
        return _reply(list_requests.recommend, recommender, asked, context.limits)
    return await context.run(_reply, list_requests.recommend, recommender, asked, context.limits)


@router.post(
    f"{DATASET}/recommendations/batch",
    response_model=BatchResults,
    openapi_extra=json_body(schemas.BatchIn),
)
async def recommend_in_batch(name: Name, request: Request, context: Shared) -> Response:
    """A list for each user, in the order given and all from one model. The reply is sent as it is made."""
    body = await read_json(request, context, schemas.BatchIn)
    recommender = await context.cache.recommender(name)
    lists, warned = await context.run(list_requests.recommend_in_batch, recommender, body, context.limits)
    warnings.warn(warned)
    head = bytes(Json({"model": recommender.version}).body)

    def chunks() -> Iterator[bytes]:
        yield head[:-1] + b',"results":['
        step = max(_ENTRIES_PER_CHUNK // max(body.k, 10), 1)
        for start in range(0, len(body.users), step):
            yield (b"," if start else b"") + orjson.dumps(list(islice(lists, step)))[1:-1]
        yield b"]}"

    return StreamingResponse(chunks(), media_type=Json.media_type)


@_route("popular", schemas.PopularIn, schemas.PopularIn, PopularItems)
async def find_popular(name: str, asked: schemas.PopularIn, context: Context) -> Response:
    """The items that were taken most in a window of time. It follows every write, and needs no model."""
    data, popularity = await context.cache.popularity(name)
    recommender = await context.cache.recommender(name) if asked.diversity and data.metadata.model else None
    return await context.run(
        _reply, list_requests.popular, data, popularity, recommender, asked, context.limits
    )


@_route("related", schemas.RelatedIn, schemas.RelatedIn, RelatedItems)
async def find_related(name: str, asked: schemas.RelatedIn, context: Context) -> Response:
    """What is taken with or after an item, or the items of a cart."""
    recommender = await context.cache.recommender(name)
    return await context.run(_reply, list_requests.related, recommender, asked, context.limits)


@_route("similar", schemas.SimilarQuery, schemas.SimilarIn, SimilarItems | SimilarUsers)
async def find_similar(name: str, asked: schemas.SimilarIn, context: Context) -> Response:
    """The items most like an item, or the users most like a user. An unknown id has no neighbours."""
    recommender = await context.cache.recommender(name)
    return await context.run(_reply, list_requests.similar, recommender, asked, context.limits)


def _reply(answer: Callable[..., answers.Answer], *arguments: Any) -> Response:
    fields, warned = answer(*arguments)
    if warned:
        warnings.warn(warned)
    return Json(fields)
