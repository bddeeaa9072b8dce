"""What to suggest to a user, and why."""

from collections.abc import Mapping, Sequence
from typing import Any, Literal, NamedTuple

import numpy as np

from service.errors import ServiceError
from service.features import matching_rows
from service.serving.live import LiveIndex
from service.serving.recommender import Basis, Recommender, Subject
from service.serving.sessions import session_of
from solver.ranking.lists import Request
from solver.types import COLS, Array

Entry = dict[str, Any]
Order = Literal["relevance", "value"]


class QueryOptions(NamedTuple):
    """The options of a recommendation request, apart from its user."""

    k: int
    offset: int = 0
    exclude_seen: bool = True
    order: Order = "relevance"
    details: bool = False
    level: float = 0.9
    allowed: Array | None = None
    """From `allowed_items`; None allows every item."""


def allowed_items(
    recommender: Recommender,
    order: Order,
    candidates: Sequence[str] | None,
    exclude: Sequence[str],
    conditions: Mapping[str, Any] | None,
) -> Array | None:
    """A mask of the items that pass a request's candidates, exclusions and filter, if it has any."""
    if candidates is None and not exclude and not conditions:
        return None
    index, catalog = _index_for(recommender, order), recommender.alignment.catalog
    find, table_rows = (
        (index.find, index.table_rows) if index else (recommender.items.find, catalog.table_rows)
    )
    allowed = np.full(len(table_rows), candidates is None)
    for names, passes in ((candidates or (), True), (exclude, False)):
        cols = find(names)
        allowed[cols[cols >= 0]] = passes
    if conditions:
        if (table := index.data.features[COLS] if index else catalog.table) is None:
            raise ServiceError("invalid_filter", "filter: this dataset has no item features to filter on")
        # An item without features, or with newer ones than this table, reads the appended False.
        allowed &= np.append(matching_rows(table, conditions), False)[np.minimum(table_rows, len(table))]
    return allowed


def suggest(recommender: Recommender, subject: Subject, options: QueryOptions) -> tuple[Basis, list[Entry]]:
    state, basis, end = subject.state, subject.state.basis, options.offset + options.k
    if index := _index_for(recommender, options.order):
        request = _request(recommender, index, subject, options.exclude_seen)
        found, scores = (part[options.offset :] for part in request.top(end, options.allowed))
        names, cols = [index.name(col) for col in found.tolist()], recommender.value_cols(found)
        basis = "ratings" if len(request.session.cols) else "features" if subject.profile.any() else basis
    else:
        allowed = (
            recommender.available if options.allowed is None else recommender.available & options.allowed
        )
        seen = recommender.seen(subject) if options.exclude_seen else None
        top = recommender.predictor.top(
            state.profile, state.read_history(), end, order=options.order, allowed=allowed, excluded=seen
        )
        cols, scores = (part[options.offset :] for part in top)
        names = [recommender.items.names[col] for col in cols.tolist()]
    entries = [
        {"item": name, "score": score, "value": value}
        for name, score, value in zip(
            names, scores.tolist(), recommender.values(state.profile, cols), strict=True
        )
    ]
    if options.details:
        _, *bars = recommender.estimates(state.profile, 0, cols, options.level)
        for entry, std, low, high in zip(entries, *bars, strict=True):
            entry.update(std=std, low=low, high=high)
        recommender.data.add_features(COLS, entries, "item")
    return basis, entries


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
        items, effects, kinds = _request(
            recommender, index, subject, index.data.metadata.settings.exclude_seen
        ).explain(live_col)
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


def _request(recommender: Recommender, index: LiveIndex, subject: Subject, exclude_seen: bool) -> Request:
    session, seen = session_of(index, subject.user, subject.profile, subject.rated, subject.visits)
    hidden = index.hidden.copy()
    if exclude_seen:
        hidden[seen] = True

    def log_like(cols: Array) -> Array:
        return recommender.predictor.log_like(subject.state.profile, recommender.value_cols(cols))

    has_values = index.model.reading.like_threshold is not None
    return Request(
        index.ranker,
        index.model.scorer,
        index.trends,
        session,
        hidden,
        not exclude_seen,
        log_like if has_values else None,
    )
