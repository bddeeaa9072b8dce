"""Predicted values for pairs of a user and an item."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from rankfill.replies.common import Basis
from service.serving.recommender import Recommender
from solver.model.predictor import Profiles
from solver.types import ROWS, Array

_PAIRS_AT_ONCE = 2048
"""A long request is answered in parts, which bounds the factors that are gathered at once."""
_FIELDS = ("user", "item", "value", "std", "low", "high", "user_basis", "item_basis")


def predict_one(recommender: Recommender, user: str, item: str, level: float) -> dict[str, Any]:
    (profile, basis), col = recommender.profile(user), recommender.column(item)
    value, std, low, high = recommender.estimates(profile, 0, col, level)
    row = (user, item, value[0], std[0], low[0], high[0], basis, recommender.item_basis(col))
    return dict(zip(_FIELDS, row, strict=True))


def predict(recommender: Recommender, pairs: Sequence[tuple[str, str]], level: float) -> list[dict[str, Any]]:
    """In the order of `pairs`."""
    cols = np.array([recommender.column(item) for _, item in pairs], np.int32)
    answers: list[dict[str, Any]] = [{}] * len(pairs)
    for at, profiles, user_at, basis in _groups(recommender, [user for user, _ in pairs]):
        estimates = zip(*recommender.estimates(profiles, user_at, cols[at], level), strict=True)
        for place, col, numbers in zip(at.tolist(), cols[at].tolist(), estimates, strict=True):
            row = (*pairs[place], *numbers, basis, recommender.item_basis(col))
            answers[place] = dict(zip(_FIELDS, row, strict=True))
    return answers


def _groups(recommender: Recommender, users: list[str]) -> Iterator[tuple[Array, Profiles, Array, Basis]]:
    """Yield positions in `users`, profiles, and each position's profile. Unchanged users are batched."""
    rows = recommender.unchanged_rows(users)
    for at in _parts(np.flatnonzero(rows >= 0)[np.argsort(rows[rows >= 0], kind="stable")]):
        distinct, user_at = np.unique(rows[at], return_inverse=True)
        yield at, recommender.predictor.fitted(ROWS, distinct), user_at.astype(np.int32), "ratings"

    others: dict[str, list[int]] = {}
    for place in np.flatnonzero(rows < 0).tolist():
        others.setdefault(users[place], []).append(place)
    for user, places in others.items():
        profile, basis = recommender.profile(user)
        for at in _parts(np.array(places)):
            yield at, profile, np.zeros(len(at), np.int32), basis


def _parts(places: Array) -> Iterator[Array]:
    return (places[start : start + _PAIRS_AT_ONCE] for start in range(0, len(places), _PAIRS_AT_ONCE))
