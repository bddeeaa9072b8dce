"""Ranked lists: what to suggest, why, what is similar, and the outliers."""

from collections.abc import Mapping, Sequence
from typing import Any, Literal, NamedTuple

import numpy as np

from service.errors import ServiceError
from service.features import matching_rows
from service.serving.recommender import Basis, Recommender, UserState
from solver.types import COLS, ROWS, Array

Entry = dict[str, Any]

ID_KEYS = ("user", "item")
_NONE = np.empty(0, np.int32)


class QueryOptions(NamedTuple):
    """The options of a recommendation request, apart from its user."""

    k: int
    offset: int = 0
    exclude_seen: bool = True
    order: Literal["relevance", "value"] = "relevance"
    details: bool = False
    level: float = 0.9
    allowed: Array | None = None
    """From `allowed_items`; None allows every item."""


def allowed_items(
    recommender: Recommender,
    candidates: Sequence[str] | None,
    exclude: Sequence[str],
    conditions: Mapping[str, Any] | None,
) -> Array:
    """A mask of the items that pass a request's candidates, exclusions and filter."""
    allowed = recommender.available.copy()
    if candidates is not None:
        cols = recommender.items.find(candidates)
        allowed &= np.bincount(cols[cols >= 0], minlength=len(allowed)) > 0
    cols = recommender.items.find(exclude)
    allowed[cols[cols >= 0]] = False
    if conditions:
        catalog = recommender.alignment.catalog
        if catalog.table is None:
            raise ServiceError("invalid_filter", "filter: this dataset has no item features to filter on")
        # Row -1, an item without features, reads the appended False.
        allowed &= np.append(matching_rows(catalog.table, conditions), False)[catalog.table_rows]
    return allowed


def suggest(
    recommender: Recommender, user: str | None, state: UserState, options: QueryOptions
) -> list[Entry]:
    seen = state.history.cols
    if user is not None and len(recommender.data.events):
        seen = np.concatenate([seen, recommender.touched(user)])
    cols, scores = recommender.predictor.top(
        state.profile,
        state.history,
        min(options.offset + options.k, len(recommender.items)),
        order=options.order,
        allowed=recommender.available if options.allowed is None else options.allowed,
        excluded=seen if options.exclude_seen else _NONE,
    )
    cols, scores, names = cols[options.offset :], scores[options.offset :], recommender.items.names
    values = recommender.values(state.profile, cols)
    entries = [
        {"item": names[col], "score": score, "value": value}
        for col, score, value in zip(cols.tolist(), scores.tolist(), values, strict=True)
    ]
    if options.details:
        _, *bars = recommender.estimates(state.profile, 0, cols, options.level)
        for entry, std, low, high in zip(entries, *bars, strict=True):
            entry.update(std=std, low=low, high=high)
        recommender.data.add_features(COLS, entries, "item")
    return entries


def explain(recommender: Recommender, user: str, item: str, k: int) -> list[Entry]:
    """The user's `k` ratings that contribute most to this item's score, strongest first."""
    state, col = recommender.user_state(user), recommender.column(item)
    history, names = state.history, recommender.items.names
    if col < 0 or not len(history.cols):
        return []
    features = recommender.features_of(user)
    weights = recommender.predictor.influence(history, col, row=state.row, features=features)
    return [
        {"item": names[history.cols[at]], "value": float(history.values[at]), "weight": float(weights[at])}
        for at in np.argsort(-weights, kind="stable")[:k]
    ]


def similar(recommender: Recommender, side: int, name: str, k: int, offset: int) -> tuple[Basis, list[Entry]]:
    """Neighbours in the model as it was fitted. An id that it does not know has none."""
    ids, present = recommender.alignment.ids[side], recommender.present(side)
    at = ids.index.get(name, -1)
    if at < 0 or not present[at]:
        return "none", []
    found, scores = recommender.predictor.similar(side, at, min(offset + k, len(ids)), allowed=present)
    entries = [
        {ID_KEYS[side]: ids.names[index], "score": score}
        for index, score in zip(found[offset:].tolist(), scores[offset:].tolist(), strict=True)
    ]
    if side == COLS:
        return recommender.item_basis(at), entries
    return "ratings" if recommender.alignment.model.stored.rating_fingerprints[at] else "features", entries


def outliers(recommender: Recommender, window: slice) -> tuple[int, list[Entry]]:
    """How many there are, and those in `window`. One that has since been deleted or corrected is left out."""
    found, alignment, view = (
        recommender.alignment.model.stored.model.outliers,
        recommender.alignment,
        recommender.data.feedback,
    )
    users, items = recommender.users.names, recommender.items.names
    stored = alignment.base.values_at(
        alignment.in_base[ROWS][found.rows], alignment.in_base[COLS][found.cols]
    )
    for at in np.flatnonzero(np.isin(found.rows, recommender.users.find(view.overlay))).tolist():
        cell = view.overlay[users[found.rows[at]]].get(items[found.cols[at]], (stored[at],))
        stored[at] = np.nan if cell is None else cell[0]
    # A model may hold its values in single precision.
    standing = np.flatnonzero(np.isclose(stored, found.values, rtol=1e-5, atol=0))
    columns = (found.rows, found.cols, stored, found.expected)
    return len(standing), [
        {"user": users[row], "item": items[col], "value": value, "expected": expected}
        for row, col, value, expected in zip(*(c[standing[window]].tolist() for c in columns), strict=True)
    ]
