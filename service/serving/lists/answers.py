"""Whole answers for the popular, related and similar lists, from plain arguments."""

from collections.abc import Sequence
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from service.ingest.messages import listing
from service.serving.dataset import SIDE_NAMES, Dataset
from service.serving.lists.choices import Ranking
from service.serving.lists.listing import Entry, Paging, item_choices, unknown_types
from service.serving.lists.pipeline import arrange
from service.serving.lists.popular import DEFAULT_WINDOW, Popularity, window_seconds
from service.serving.lists.rules import Plan, Rules
from service.serving.lists.similar import SHARPNESS, item_similarities, neighbours, user_choices
from service.serving.recommender import Recommender
from solver.ranking.related import related_odds
from solver.types import COLS

ID_KEYS = ("user", "item")


class Answer(NamedTuple):
    fields: dict[str, Any]
    warnings: list[str]


def popular(
    data: Dataset,
    popularity: Popularity,
    window: str | None,
    event: str | None,
    rules: Rules,
    paging: Paging,
    recommender: Recommender | None = None,
) -> Answer:
    """A `recommender` only tells `diversity` which items are alike."""
    seconds = window_seconds(window or DEFAULT_WINDOW)
    found = popularity.at(data, seconds, event)
    directions = partial(recommender.directions, COLS) if recommender else None
    plan = Plan.of(rules, found.choices._replace(directions=directions))
    items = _entries(data, COLS, found.ranking, plan, paging)
    for entry, col in zip(items, plan.choices.find([entry["item"] for entry in items]), strict=True):
        count = entry["count"] = int(found.counts[col])
        entry["score"] = round(entry["score"] * count / float(found.odds[col]), 5)
    warnings = [*plan.warnings, *unknown_types(data, "event", [event] if event else [])]
    if window and seconds < np.inf and not found.span:
        warnings.append("window did nothing: no event or rating here has a date, so all were counted")
    since, until = found.span or (None, None)
    window = (window or DEFAULT_WINDOW) if found.span else "all"
    return Answer({"window": window, "since": since, "until": until, "items": items}, warnings)


def related(recommender: Recommender, cart: Sequence[str], rules: Rules, paging: Paging) -> Answer:
    """With no known item it gives what is trending. A model without a ranker gives what is like the cart."""
    index = recommender.index
    plan = Plan.of(rules, choices := item_choices(recommender, index))
    given = choices.find(cart)
    known, excluded = (given >= 0) & ~choices.hidden[given], given[given >= 0]
    cols = np.unique(given[known])
    if index:
        ranking = Ranking.of(
            related_odds(index.model, index.ranker, index.trends, cols), index.hidden, excluded
        )
    else:
        scores = sum((item_similarities(recommender, col)[1] for col in cols), np.zeros(len(choices.hidden)))
        ranking = Ranking.of(scores / max(len(cols), 1), choices.hidden, excluded, SHARPNESS)
    if unknown := [name for name, is_known in zip(cart, known.tolist(), strict=True) if not is_known]:
        plan.warnings.append(f"too little is known of {listing(unknown)} to shape the list")
    items = _entries(recommender.data, COLS, ranking, plan, paging)
    return Answer({"model": recommender.version, "items": items}, plan.warnings)


def similar(recommender: Recommender, side: int, name: str, rules: Rules, paging: Paging) -> Answer:
    choices = (
        item_choices(recommender, recommender.index) if side == COLS else user_choices(recommender, rules)
    )
    plan, key = Plan.of(rules, choices), ID_KEYS[side]
    basis, ranking = neighbours(recommender, side, choices, name)
    found = _entries(recommender.data, side, ranking, plan, paging)
    fields = {"model": recommender.version, key: name, f"{key}_basis": basis, SIDE_NAMES[side]: found}
    return Answer(fields, plan.warnings)


def _entries(data: Dataset, side: int, ranking: Ranking, plan: Plan, paging: Paging) -> list[Entry]:
    entries = arrange(ranking, plan, paging.offset, paging.k).entries(plan, paging.details, ID_KEYS[side])
    if paging.details:
        data.add_features(side, entries, ID_KEYS[side])
    return entries
