"""The items most like an item, and the users most like a user."""

from collections.abc import Callable
from typing import Any

import numpy as np

from service.serving.live import LiveIndex
from service.serving.recommender import Basis, Recommender
from solver.kernels.top_k import largest
from solver.types import COLS, ROWS, Array

ID_KEYS = ("user", "item")

_CONTENT_SHARE = 0.8
"""Of the similarity of an item that no one has taken. It falls with the square of one plus its users."""


def similar(
    recommender: Recommender, side: int, name: str, k: int, offset: int
) -> tuple[Basis, list[dict[str, Any]]]:
    """Neighbours in the model as it was fitted. An id that it does not know has none."""
    index, ids = recommender.index, recommender.alignment.ids[side]
    name_of: Callable[[int], str]
    if index and side == COLS:
        at, hidden, name_of = int(index.find([name])[0]), index.hidden.copy(), index.name
    else:
        at, hidden, name_of = ids.index.get(name, -1), ~_present(recommender, side), ids.names.__getitem__
    if at < 0 or hidden[at]:
        return "none", []
    if index and side == COLS:
        basis, scores = _like_item(recommender, index, at)
    else:
        scores = recommender.predictor.similarities(side, at)
        has_history = recommender.alignment.model.stored.rating_fingerprints[at] if side == ROWS else False
        has_history = has_history or (side == ROWS and recommender.data.events.find(ROWS, name) >= 0)
        basis = recommender.item_basis(at) if side == COLS else "ratings" if has_history else "features"
    if basis == "none":
        return basis, []
    hidden[at] = True
    found, best = (part[offset:].tolist() for part in largest(scores, hidden, min(offset + k, len(scores))))
    return basis, [
        {ID_KEYS[side]: name_of(each), "score": score} for each, score in zip(found, best, strict=True)
    ]


def _present(recommender: Recommender, side: int) -> Array:
    """For users, those with events count too."""
    present, events = recommender.present(side), recommender.data.events
    return (
        present | recommender.alignment.model.has_events(events) if side == ROWS and len(events) else present
    )


def _like_item(recommender: Recommender, index: LiveIndex, col: int) -> tuple[Basis, Array]:
    facts, value_cols = index.model.tables.facts, recommender.value_cols(np.arange(len(index)))
    users, row = facts[col, 0] if col < len(facts) else 0, index.ranker.arrays.token_rows[col]
    value_basis = recommender.item_basis(recommender.column(index.name(col)))
    scores = np.zeros(len(index), np.float32)
    if users or value_basis != "none":
        scores = np.append(recommender.predictor.similarities(COLS, value_cols[col]), np.float32(0))[
            value_cols
        ]
    if row >= 0:
        tokens, share = index.ranker.tokens(), np.float32(_CONTENT_SHARE / (1 + users) ** 2)
        scores += share * ((tokens @ tokens[[row]].toarray()[0])[index.ranker.arrays.token_rows] - scores)
    return "ratings" if users else "features" if row >= 0 and value_basis == "none" else value_basis, scores
