"""The items most like an item, and the users most like a user."""

from functools import partial

import numpy as np

from rankfill.replies.common import Basis
from service.serving.lists.choices import Choices, Ranking
from service.serving.lists.rules import Rules
from service.serving.recommender import Recommender
from solver.types import COLS, ROWS, Array

SHARPNESS = 10.0
"""For rules, a similarity greater by 0.1 counts as e times the odds."""

_CONTENT_SHARE = 0.8
"""Of the similarity of an item that no one has taken. It falls with the square of one plus its users."""


def neighbours(recommender: Recommender, side: int, choices: Choices, name: str) -> tuple[Basis, Ranking]:
    """In the model as it was fitted. An id that it does not know has none."""
    at, hidden = choices.find([name]), choices.hidden
    basis: Basis = "none"
    if at[0] >= 0 and not hidden[at[0]]:
        basis, scores = (item_similarities if side == COLS else _user_similarities)(recommender, int(at[0]))
    if basis == "none":
        scores, hidden = np.zeros(len(hidden)), np.ones(len(hidden), bool)
    return basis, Ranking.of(scores, hidden, at[at >= 0], SHARPNESS)


def user_choices(recommender: Recommender, rules: Rules) -> Choices:
    """The model's users that still have ratings, events or features."""
    users, data, alignment = recommender.users, recommender.data, recommender.alignment
    present, table = recommender.present(ROWS), data.features[ROWS]
    if len(data.events):
        present = present | alignment.model.has_events(data.events)
    rows = np.full(len(users), -1) if table is None or rules == Rules() else table.positions(users.names)
    counts = np.append(alignment.base.counts[ROWS], 0)[alignment.in_base[ROWS]]
    directions = partial(recommender.directions, ROWS)
    return Choices(users.find, users.names.__getitem__, ~present, table, rows, counts, directions)


def item_similarities(recommender: Recommender, col: int) -> tuple[Basis, Array]:
    """`col` is the live index's, if there is one."""
    if not (index := recommender.index):
        return recommender.item_basis(col), recommender.predictor.similarities(COLS, col)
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


def _user_similarities(recommender: Recommender, row: int) -> tuple[Basis, Array]:
    rated = recommender.alignment.model.stored.rating_fingerprints[row]
    has_history = rated or recommender.data.events.find(ROWS, recommender.users.names[row]) >= 0
    return "ratings" if has_history else "features", recommender.predictor.similarities(ROWS, row)
