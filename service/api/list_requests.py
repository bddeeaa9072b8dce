"""Answers validated requests for lists. The routes and the Python library both come through here."""

from collections.abc import Iterator
from typing import Any

from rankfill.errors import ServiceError
from service.api.checks import check_k, check_length, read_ids
from service.api.schemas import lists as schemas
from service.ingest import read_id, read_value, read_visitor_events
from service.limits import Limits
from service.serving.dataset import Dataset
from service.serving.lists import answers, suggestions
from service.serving.lists.answers import Answer
from service.serving.lists.listing import Paging
from service.serving.lists.popular import Popularity
from service.serving.lists.rules import Plan, Rules
from service.serving.lists.suggestions import QueryOptions
from service.serving.recommender import Recommender, Subject
from service.serving.sessions import Visit
from solver.types import COLS, ROWS

_NO_RULES = Rules()
_RULES = frozenset(vars(_NO_RULES))


def recommend(recommender: Recommender, asked: schemas.RecommendIn, limits: Limits) -> Answer:
    user = None if asked.user is None else read_id(asked.user, limits, "user")
    options, plan = _options(asked, recommender, limits)
    suggested = _suggested(recommender, _subject(user, asked, recommender, limits), options, plan)
    return Answer({"model": recommender.version, **suggested}, plan.warnings)


def recommend_in_batch(
    recommender: Recommender, asked: schemas.BatchIn, limits: Limits
) -> tuple[Iterator[dict[str, Any]], list[str]]:
    """The users' lists, which are made as they are read, and the warnings."""
    users, (options, plan) = read_ids(asked.users, "users", limits), _options(asked, recommender, limits)
    return (
        _suggested(recommender, recommender.subject(user), options, plan) for user in users
    ), plan.warnings


def popular(
    data: Dataset,
    popularity: Popularity,
    recommender: Recommender | None,
    asked: schemas.PopularIn,
    limits: Limits,
) -> Answer:
    event = None if asked.event is None else read_id(asked.event, limits, "event")
    window = asked.window if "window" in asked.model_fields_set else None
    rules, paging = _rules(asked, limits), _paging(asked, limits)
    return answers.popular(data, popularity, window, event, rules, paging, recommender)


def related(recommender: Recommender, asked: schemas.RelatedIn, limits: Limits) -> Answer:
    if (asked.item is None) == ((items := asked.items) is None):
        raise ServiceError("invalid_request", "give either item or items, and not both")
    cart = [read_id(asked.item, limits, "item")] if items is None else read_ids(items, "items", limits)
    return answers.related(recommender, cart, _rules(asked, limits), _paging(asked, limits))


def similar(recommender: Recommender, asked: schemas.SimilarIn, limits: Limits) -> Answer:
    if (asked.user is None) == (asked.item is None):
        raise ServiceError("invalid_request", "give either item or user, and not both")
    side, given = (COLS, asked.item) if asked.user is None else (ROWS, asked.user)
    name = read_id(given, limits, answers.ID_KEYS[side])
    return answers.similar(recommender, side, name, _rules(asked, limits), _paging(asked, limits))


def _suggested(
    recommender: Recommender, subject: Subject, options: QueryOptions, plan: Plan
) -> dict[str, Any]:
    basis, items = suggestions.suggest(recommender, subject, options, plan)
    return {"user": subject.user, "user_basis": basis, "items": items}


def _subject(
    user: str | None, asked: schemas.RecommendIn, recommender: Recommender, limits: Limits
) -> Subject:
    if user is not None and not (asked.ratings or asked.events or asked.features):
        return recommender.subject(user)
    check_length(asked.ratings or (), "ratings", limits)
    check_length(asked.events or (), "events", limits)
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
    return options, suggestions.plan_for(recommender, _rules(asked, limits), options)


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
