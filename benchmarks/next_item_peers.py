"""Other ways to suggest the next item. Each scores every item, from the log as it is at a question."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import polars as pl
import scipy.linalg
import scipy.sparse as sp
from threadpoolctl import threadpool_limits

from benchmarks.logs import Log, Round
from solver.evaluation.metrics import ndcg
from solver.types import Array

DAY = 86_400
EASE_ITEMS = 6000
"""EASE inverts an items by items matrix, so it gets the most-taken items only."""


class Coded(NamedTuple):
    users: Array
    items: Array
    times: Array
    shape: tuple[int, int]

    def pattern(self, rows: int) -> sp.csr_matrix:
        ones = np.ones(rows, np.float32)
        return sp.csr_matrix((ones, (self.users[:rows], self.items[:rows])), self.shape).sign()


Scorer = Callable[[int, Array, Array], Array]
"""From the number of visible rows, the user's items in order, and their weights."""


def recent_popularity(log: Coded, _: int, days: float) -> Scorer:
    def scores(visible: int, *_: Array) -> Array:
        first = log.times[:visible].searchsorted(log.times[visible - 1] - days * DAY) if days < np.inf else 0
        if (first, visible) not in counts:
            counts.clear()
            counts[first, visible] = np.bincount(log.items[first:visible], minlength=log.shape[1])
        return counts[first, visible]

    counts: dict[tuple[int, int], Array] = {}
    return scores


def own_repeats(log: Coded, fitted: int, **_: float) -> Scorer:
    """Recent popularity fills the rest of the list."""
    popular = recent_popularity(log, fitted, 7)
    return lambda visible, items, weights: np.bincount(items, weights, log.shape[1]) + 1e-9 * popular(visible)


def fit_als(pattern: sp.csr_matrix, **settings: Any) -> Array:
    from implicit.cpu.als import AlternatingLeastSquares

    with threadpool_limits(1, "blas"):
        model = AlternatingLeastSquares(factors=64, random_state=0, **settings)
        model.fit(pattern, show_progress=False)
    return model.item_factors


def implicit_als(log: Coded, fitted: int, **settings: Any) -> Scorer:
    factors = fit_als(log.pattern(fitted), **settings)
    gram = factors.T @ factors + settings["regularization"] * np.eye(64)

    def scores(_: int, items: Array, weights: Array) -> Array:
        distinct, at = np.unique(items, return_inverse=True)
        own, confidence = factors[distinct], settings["alpha"] * np.minimum(np.bincount(at, weights), 1)
        user = np.linalg.solve(gram + (own.T * np.maximum(confidence - 1, 0)) @ own, confidence @ own)
        return factors @ user.astype(np.float32)

    return scores


def item_knn(log: Coded, fitted: int, neighbours: int, **_: float) -> Scorer:
    from implicit.nearest_neighbours import CosineRecommender

    model = CosineRecommender(K=neighbours)
    model.fit(log.pattern(fitted).astype(float), show_progress=False)
    return lambda _, items, weights: weights @ model.similarity[items]


def ease(log: Coded, fitted: int, ridge: float, **_: float) -> Scorer:
    """Steck (2019). Embarrassingly shallow autoencoders for sparse data. WWW."""
    pattern = log.pattern(fitted)
    kept = np.argsort(-pattern.getnnz(axis=0), kind="stable")[:EASE_ITEMS]
    gram = (pattern[:, kept].T @ pattern[:, kept]).toarray() + ridge * np.eye(len(kept), dtype=np.float32)
    inverse = scipy.linalg.inv(gram, overwrite_a=True, check_finite=False)
    links = np.ascontiguousarray(np.eye(len(kept), dtype=np.float32) - inverse / np.diag(inverse))
    places = np.full(log.shape[1], -1)
    places[kept] = np.arange(len(kept))

    def scores(_: int, items: Array, weights: Array) -> Array:
        at, out = places[items], np.full(log.shape[1], -1.0)
        out[kept] = weights[at >= 0].astype(np.float32) @ links[at[at >= 0]]
        return out

    return scores


@dataclass(frozen=True)
class Peer:
    fit: Callable[..., Scorer]
    grid: Callable[[Log], list[dict[str, Any]]]
    """`decay` is no setting of the model: the kth newest item of a history weighs k^-decay."""


def _with_decays(*grid: dict[str, Any]) -> list[dict[str, Any]]:
    return [settings | {"decay": decay} for settings in grid for decay in (0, 1)]


PEERS = {
    "Recent popularity": Peer(
        recent_popularity,
        lambda log: [{"days": days} for days in ((1, 7, 30) if log.has_clock else (np.inf,))],
    ),
    "Own repeats": Peer(own_repeats, lambda log: _with_decays({}) if log.repeats else []),
    "implicit ALS": Peer(
        implicit_als,
        lambda _: _with_decays({"regularization": 20, "alpha": 3}, {"regularization": 60, "alpha": 30}),
    ),
    "implicit item-kNN": Peer(item_knn, lambda _: _with_decays({"neighbours": 20}, {"neighbours": 200})),
    "EASE": Peer(ease, lambda _: _with_decays({"ridge": 50}, {"ridge": 500})),
}


def peer_gains(
    peer: str, settings: dict[str, Any], log: Log, rows: pl.DataFrame, rounds: list[Round]
) -> list[float]:
    """A user with no history gets the last week's most-taken items."""
    (user_ids, users), (item_ids, items) = (
        np.unique(rows[name].to_numpy().astype(str), return_inverse=True) for name in ("user", "item")
    )
    coded = Coded(users, items, rows["timestamp"].to_numpy(), (len(user_ids), len(item_ids)))
    by_user = dict(
        zip(
            user_ids,
            np.split(np.argsort(users, kind="stable"), np.bincount(users).cumsum()[:-1]),
            strict=True,
        )
    )
    model_settings, gains = {name: value for name, value in settings.items() if name != "decay"}, []
    for fitted, questions in rounds:
        scorer, fallback = (
            PEERS[peer].fit(coded, fitted, **model_settings),
            recent_popularity(coded, fitted, 7),
        )
        for visible, user, wanted in questions:
            history = items[by_user[user][by_user[user] < visible]]
            weights = np.arange(len(history), 0, -1.0) ** -settings.get("decay", 0)
            uses_history = "decay" in settings
            scores = np.array(
                (fallback if uses_history and not len(history) else scorer)(visible, history, weights), float
            )
            if not log.repeats:
                scores[history] = -np.inf
            best = np.argpartition(-scores, 10)[:10]
            gains.append(ndcg(item_ids[best[np.argsort(-scores[best])]].tolist(), wanted))
    return gains
