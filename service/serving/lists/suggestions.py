"""What to suggest to a user, and why."""

from collections.abc import Sequence
from typing import Literal, NamedTuple

import numpy as np

from rankfill.replies.common import Basis
from service.serving.lists.choices import Ranking
from service.serving.lists.listing import Entry, Paging, item_choices, unknown_types
from service.serving.lists.pipeline import arrange
from service.serving.lists.rules import Plan, Rules
from service.serving.live import LiveIndex
from service.serving.recommender import Recommender, Subject
from service.serving.sessions import session_of
from solver.ranking.lists import Request
from solver.types import COLS, Array

Order = Literal["relevance", "value"]

_VALUE_SHARPNESS = 3.0
"""For rules, a value greater by the ratings' standard deviation counts as so much more in log odds."""


class QueryOptions(NamedTuple):
    """The options of a recommendation request, apart from its user and its rules."""

    paging: Paging = Paging()
    exclude_seen: bool = True
    exclude_events: Sequence[str] | None = None
    """In place of `exclude_seen`, the types of event whose items are left out."""
    order: Order = "relevance"
    level: float = 0.9


def plan_for(recommender: Recommender, rules: Rules, options: QueryOptions) -> Plan:
    plan = Plan.of(rules, item_choices(recommender, _index_for(recommender, options.order)))
    if options.exclude_events:
        plan.warnings.extend(unknown_types(recommender.data, "exclude_events", options.exclude_events))
    return plan


def suggest(
    recommender: Recommender, subject: Subject, options: QueryOptions, plan: Plan
) -> tuple[Basis, list[Entry]]:
    state, basis, (k, offset, details) = subject.state, subject.state.basis, options.paging
    excluded = None if options.exclude_seen else np.zeros(0, np.int32)
    if options.exclude_events is not None:
        excluded = plan.choices.find(recommender.taken(subject, options.exclude_events))
        excluded = excluded[excluded >= 0]
    if index := _index_for(recommender, options.order):
        request, excluded = _request(recommender, index, subject, excluded)
        page = arrange(Ranking(request.top, excluded), plan, offset, k)
        cols = recommender.value_cols(page.cols)
        basis = "ratings" if len(request.session.cols) else "features" if subject.profile.any() else basis
    else:
        excluded = recommender.seen(subject) if excluded is None else excluded
        page = arrange(
            _by_value(recommender, subject, options.order, excluded[excluded >= 0]), plan, offset, k
        )
        cols = page.cols
    entries = page.entries(plan, details)
    for entry, value in zip(entries, recommender.values(state.profile, cols), strict=True):
        entry["value"] = value
    if details:
        _, *bars = recommender.estimates(state.profile, 0, cols, options.level)
        for entry, std, low, high in zip(entries, *bars, strict=True):
            entry.update(std=std, low=low, high=high)
        recommender.data.add_features(COLS, entries, "item")
    return basis, entries


def _by_value(recommender: Recommender, subject: Subject, order: Order, excluded: Array) -> Ranking:
    """The value model's own order. In a model of release 0.1.0, that includes its relevance."""
    predictor, state, available = recommender.predictor, subject.state, recommender.available
    model = predictor.model
    # Counts on a log scale are multiplied by a boost, as odds are.
    are_odds = model.transform is not None or (order == "relevance" and model.relevance is not None)
    sharpness = None if are_odds else _VALUE_SHARPNESS / model.unit

    def best(count: int, allowed: Array | None, boosts: Array | None) -> tuple[Array, Array]:
        cols, scores = predictor.top(
            state.profile,
            state.read_history(),
            count if boosts is None else len(available),
            order=order,
            allowed=available if allowed is None else available & allowed,
            excluded=excluded,
        )
        if boosts is None:
            return cols, scores
        plain = Ranking.of(scores, np.zeros(len(cols), bool), excluded[:0], sharpness)
        at, boosted = plain.best(count, None, boosts[cols])
        return cols[at], boosted

    return Ranking(best, excluded, sharpness)


def explain(recommender: Recommender, user: str, item: str, k: int) -> tuple[list[Entry], dict[str, float]]:
    """The `k` items of the user's that do most for this item's score, and what each kind of signal does."""
    subject, col, index = recommender.subject(user), recommender.column(item), recommender.index
    history, names = subject.state.read_history(), recommender.items.names
    weights, kinds = dict[str, float](), dict[str, float]()
    if col >= 0 and len(history.cols):
        effects = recommender.predictor.influence(
            history, col, row=subject.state.row, features=recommender.features_of(user)
        )
        weights = {
            names[own]: effect for own, effect in zip(history.cols.tolist(), effects.tolist(), strict=True)
        }
    if index and (live_col := int(index.find([item])[0])) >= 0 and not index.hidden[live_col]:
        excluded = None if index.data.metadata.settings.exclude_seen else np.zeros(0, np.int32)
        items, effects, kinds = _request(recommender, index, subject, excluded)[0].explain(live_col)
        for name, effect in zip(map(index.name, items.tolist()), effects.tolist(), strict=True):
            weights[name] = weights.get(name, 0.0) + effect
    rated, strongest = (
        recommender.data.ratings.of_user(user),
        sorted(weights, key=lambda name: -weights[name])[:k],
    )
    values = dict(zip(rated.items, rated.values.tolist(), strict=True))
    return [
        {"item": name, "value": values.get(name, 1.0), "weight": weights[name]} for name in strongest
    ], kinds


def _index_for(recommender: Recommender, order: Order) -> LiveIndex | None:
    """None when the list is the value model's. Where there are no values, there is no order by them."""
    return recommender.index if order == "relevance" or recommender.predictor.model.implicit else None


def _request(
    recommender: Recommender, index: LiveIndex, subject: Subject, excluded: Array | None
) -> tuple[Request, Array]:
    """Also gives the columns that are `excluded`, which by default are all that the subject has seen."""
    session, seen = session_of(index, subject.user, subject.profile, subject.rated, subject.visits)
    hidden, shows_repeats = index.hidden.copy(), excluded is not None
    excluded = seen if excluded is None else excluded
    hidden[excluded] = True

    def log_like(cols: Array) -> Array:
        return recommender.predictor.log_like(subject.state.profile, recommender.value_cols(cols))

    likes = None if index.model.reading.like_threshold is None else log_like
    ranker, scorer = index.ranker, index.model.scorer
    return Request(ranker, scorer, index.trends, session, hidden, shows_repeats, likes), excluded
