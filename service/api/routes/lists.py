"""The four lists, each by GET and by POST."""

from collections.abc import Awaitable, Callable, Iterator
from typing import Any, TypeVar

import orjson
from fastapi import APIRouter, Request
from starlette.responses import Response, StreamingResponse

from service.api import warnings
from service.api.bodies import read_json, read_query
from service.api.checks import check_k, check_length, read_ids
from service.api.context import Context, Shared
from service.api.gateway import HotRoute
from service.api.openapi import json_body, query_parameters
from service.api.replies import Json
from service.api.schemas import lists as schemas
from service.api.schemas.common import DATASET, Name
from service.errors import ServiceError
from service.ingest import read_id, read_value, read_visitor_events
from service.limits import Limits
from service.serving.lists import answers, suggestions
from service.serving.lists.listing import Paging
from service.serving.lists.rules import Plan, Rules
from service.serving.lists.suggestions import QueryOptions
from service.serving.recommender import Recommender, Subject
from service.serving.sessions import Visit
from solver.types import COLS, ROWS

M = TypeVar("M", bound=schemas.ListIn)
Answer = Callable[[str, M, Context], Awaitable[Response]]

router = APIRouter(tags=["Lists"])
HOT: dict[str, HotRoute] = {}

_INLINE_ITEMS = 50_000
_INLINE_K = 200
"""Within both, a plain list takes about a millisecond at most, and a thread would only slow it down."""
_PLAIN = frozenset({"user", "k", "offset", "exclude_seen", "order", "level"})
_NO_RULES = Rules()
_RULES = frozenset(vars(_NO_RULES))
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


@_route("recommendations", schemas.RecommendQuery, schemas.RecommendIn, schemas.Recommendations)
async def recommend(name: str, asked: schemas.RecommendIn, context: Context) -> Response:
    """The best items for a user, or for a visitor's events, ratings or features, which are not stored.

    An unknown user gets those that suit most people.
    """
    limits, paging = context.limits, _paging(asked, context.limits)
    user = None if asked.user is None else read_id(asked.user, limits, "user")
    if isinstance(asked, schemas.RecommendQuery) and user is None and not _describes_visitor(asked):
        raise ServiceError("invalid_request", "user: give one, or a visitor's events, ratings or features")
    check_length(asked.ratings or (), "ratings", limits)
    check_length(asked.events or (), "events", limits)
    recommender = await context.cache.recommender(name)

    def answer() -> Response:
        options, plan = _options(asked, recommender, limits)
        subject = _subject(user, asked, recommender, limits)
        return Json({"model": recommender.version, **_suggested(recommender, subject, options, plan)})

    small = len(recommender.items) <= _INLINE_ITEMS and paging.offset + paging.k <= _INLINE_K
    quick = small and user is not None and asked.model_fields_set <= _PLAIN and recommender.is_quick_for(user)
    return answer() if quick else await context.run(answer)


@router.post(
    f"{DATASET}/recommendations/batch",
    response_model=schemas.BatchResults,
    openapi_extra=json_body(schemas.BatchIn),
)
async def recommend_in_batch(name: Name, request: Request, context: Shared) -> Response:
    """A list for each user, in the order given and all from one model. The reply is sent as it is made."""
    body = await read_json(request, context, schemas.BatchIn)
    users = await context.run(read_ids, body.users, "users", context.limits)
    recommender = await context.cache.recommender(name)
    options, plan = await context.run(_options, body, recommender, context.limits)
    head = bytes(Json({"model": recommender.version}).body)

    def chunks() -> Iterator[bytes]:
        yield head[:-1] + b',"results":['
        step = max(_ENTRIES_PER_CHUNK // max(body.k, 10), 1)
        for start in range(0, len(users), step):
            subjects = map(recommender.subject, users[start : start + step])
            lists = [_suggested(recommender, subject, options, plan) for subject in subjects]
            yield (b"," if start else b"") + orjson.dumps(lists)[1:-1]
        yield b"]}"

    return StreamingResponse(chunks(), media_type=Json.media_type)


@_route("popular", schemas.PopularIn, schemas.PopularIn, schemas.PopularItems)
async def find_popular(name: str, asked: schemas.PopularIn, context: Context) -> Response:
    """The items that were taken most in a window of time. It follows every write, and needs no model."""
    limits, paging = context.limits, _paging(asked, context.limits)
    event = None if asked.event is None else read_id(asked.event, limits, "event")
    window = asked.window if "window" in asked.model_fields_set else None
    data, popularity = await context.cache.popularity(name)
    recommender = await context.cache.recommender(name) if asked.diversity and data.metadata.model else None
    return await context.run(
        lambda: _reply(
            answers.popular(data, popularity, window, event, _rules(asked, limits), paging, recommender)
        )
    )


@_route("related", schemas.RelatedIn, schemas.RelatedIn, schemas.RelatedItems)
async def find_related(name: str, asked: schemas.RelatedIn, context: Context) -> Response:
    """What is taken with or after an item, or the items of a cart."""
    if (asked.item is None) == (asked.items is None):
        raise ServiceError("invalid_request", "give either item or items, and not both")
    limits, paging = context.limits, _paging(asked, context.limits)
    recommender = await context.cache.recommender(name)

    def answer() -> Response:
        given = asked.items
        cart = [read_id(asked.item, limits, "item")] if given is None else read_ids(given, "items", limits)
        return _reply(answers.related(recommender, cart, _rules(asked, limits), paging))

    return await context.run(answer)


@_route("similar", schemas.SimilarQuery, schemas.SimilarIn, schemas.SimilarItems | schemas.SimilarUsers)
async def find_similar(name: str, asked: schemas.SimilarIn, context: Context) -> Response:
    """The items most like an item, or the users most like a user. An unknown id has no neighbours."""
    if (asked.user is None) == (asked.item is None):
        raise ServiceError("invalid_request", "give either item or user, and not both")
    limits, paging = context.limits, _paging(asked, context.limits)
    side, given = (COLS, asked.item) if asked.user is None else (ROWS, asked.user)
    subject = read_id(given, limits, answers.ID_KEYS[side])
    recommender = await context.cache.recommender(name)
    return await context.run(
        lambda: _reply(answers.similar(recommender, side, subject, _rules(asked, limits), paging))
    )


def _reply(answer: answers.Answer) -> Response:
    warnings.warn(answer.warnings)
    return Json(answer.fields)


def _suggested(
    recommender: Recommender, subject: Subject, options: QueryOptions, plan: Plan
) -> dict[str, Any]:
    basis, items = suggestions.suggest(recommender, subject, options, plan)
    return {"user": subject.user, "user_basis": basis, "items": items}


def _describes_visitor(asked: schemas.RecommendIn) -> bool:
    return not asked.model_fields_set.isdisjoint(("events", "ratings", "features"))


def _subject(
    user: str | None, asked: schemas.RecommendIn, recommender: Recommender, limits: Limits
) -> Subject:
    if user is not None and not (asked.ratings or asked.events or asked.features):
        return recommender.subject(user)
    ratings = {
        read_id(item, limits, f"ratings[{at}][0]"): read_value(value, f"ratings[{at}][1]")
        for at, (item, value) in enumerate(asked.ratings or ())
    }
    visits = [Visit(*event) for event in read_visitor_events(asked.events or [], limits)]
    return recommender.visitor(user, ratings, visits, asked.features, limits)


def _options(
    asked: schemas.SuggestionsIn, recommender: Recommender, limits: Limits
) -> tuple[QueryOptions, Plan]:
    stated, types = "exclude_seen" in asked.model_fields_set, asked.exclude_events
    options = QueryOptions(
        _paging(asked, limits),
        asked.exclude_seen if stated else recommender.data.metadata.settings.exclude_seen,
        None if types is None else read_ids(types, "exclude_events", limits),
        asked.order,
        asked.level,
    )
    plan = suggestions.plan_for(recommender, _rules(asked, limits), options)
    if plan.warnings:
        warnings.warn(plan.warnings)
    return options, plan


def _paging(asked: schemas.ListIn, limits: Limits) -> Paging:
    check_k(asked.k, limits)
    return Paging(asked.k, asked.offset, asked.details)


def _rules(asked: schemas.ListIn, limits: Limits) -> Rules:
    if _RULES.isdisjoint(asked.model_fields_set):
        return _NO_RULES
    return Rules(
        None if asked.candidates is None else read_ids(asked.candidates, "candidates", limits),
        read_ids(asked.exclude, "exclude", limits),
        asked.filter,
        tuple((boost.filter, boost.by) for boost in asked.boost or ()),
        read_ids(asked.pin or (), "pin", limits),
        asked.max_per or {},
        asked.diversity,
        asked.explore,
    )
