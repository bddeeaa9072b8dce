"""What the ranking's kernels compute, in plain NumPy with dense tables. The tests hold both to the same."""

import numpy as np

from solver.kernels.item_tables import TrendArrays
from solver.kernels.signals import (
    DISLIKED,
    FACTORS,
    LEAST,
    RECENT,
    SEQUENCE,
    SEQUENCE_IN,
    SEQUENCE_OUT,
    WHOLE,
    ItemArrays,
    Sparse,
)
from solver.types import Array


def order_by_user(rows: Array, times: Array, draws: Array) -> Array:
    return np.lexsort((draws, times, rows))


def transitions(
    rows: Array, cols: Array, times: Array, weights: Array, closeness: Array, items: int
) -> Array:
    """Every item's totals with those that follow it, before the discount. The log is in users' order."""
    totals = np.zeros((items, items))
    for gap in range(1, len(closeness)):
        near = np.where(times[gap:] == times[:-gap], closeness[0], closeness[gap])
        np.add.at(totals, (cols[:-gap], cols[gap:]), weights[gap:] * near * (rows[gap:] == rows[:-gap]))
    np.fill_diagonal(totals, 0)
    return totals


def trend_shares(cols: Array, ticks: Array, half_lives: Array, items: int) -> Array:
    weights = np.exp2((ticks - ticks.max()) / half_lives[:, None])
    return np.array([np.bincount(cols, row, items) / row.sum() for row in weights])


def weightings(cols: Array, times: Array, weights: Array, items: int) -> Array:
    """A row over all the items for each weighting of a history."""
    back, newest = len(times) - times.searchsorted(times, "right"), np.zeros(items)
    newest[cols] = weights
    liked = weights * (weights > 0) * (newest[cols] >= 0)
    parts = liked * (back == 0), liked / (1 + back), liked, np.maximum(-weights, 0) / (1 + back)
    sums = np.array([np.bincount(cols, part, items) for part in parts])
    sums[WHOLE] = np.sqrt(sums[WHOLE])
    totals = sums.sum(axis=1) + LEAST
    totals[DISLIKED] += totals[RECENT]
    return np.asarray(sums / totals[:, None])


def signals(arrays: ItemArrays, sums: Array, profile: Array) -> Array:
    """Every signal up to the trends, for every item, from a history's `weightings`."""
    embeddings, tokens = arrays.codes * arrays.scales[..., None], _dense(arrays.tokens)[arrays.token_rows]
    factors, items = embeddings[FACTORS], sums.shape[1]
    return np.vstack(
        [
            sums @ _dense(arrays.after, items)[:-1],
            sums @ _dense(arrays.before, items)[:-1],
            sums @ tokens @ tokens.T,
            sums @ factors @ arrays.inverse_gram @ factors.T,
            sums[:WHOLE] @ embeddings[SEQUENCE_IN] @ embeddings[SEQUENCE_OUT].T,
            factors @ profile,
        ]
    )


def rough_scores(arrays: ItemArrays, sums: Array, own: Array, trends: TrendArrays) -> Array:
    """For a user without features. `own` has a row of their summed weights, and one of the same decayed."""
    embeddings, tokens = arrays.codes * arrays.scales[..., None], _dense(arrays.tokens)[arrays.token_rows]
    users = sums[RECENT:DISLIKED] @ embeddings[FACTORS] @ arrays.inverse_gram
    liked, items = sums[:DISLIKED].sum(axis=0), sums.shape[1]
    groups = (
        embeddings[FACTORS] @ (users / np.linalg.norm(users, axis=1, keepdims=True)).sum(axis=0),
        signals(arrays, sums, users[0])[SEQUENCE : SEQUENCE + 2].sum(axis=0),
        liked @ (_dense(arrays.after, items) + _dense(arrays.before, items) / 2)[:-1],
        liked @ tokens @ _dense(arrays.postings, items)[: tokens.shape[1]],
    )
    squares, own = np.maximum(groups, 0) ** 2, np.maximum(own, 0)
    totals = np.maximum(squares[:, ~sums.any(axis=0)].sum(axis=1), 0.01 * squares.sum(axis=1))
    return np.asarray(
        arrays.mix[:4] @ (squares / totals[:, None])
        + arrays.mix[4] * (own / own.sum(axis=1, keepdims=True)).sum(axis=0)
        + arrays.mix[5] * (trends.counts / trends.totals[:, None]).sum(axis=0)
    )


def squash(inputs: Array, used: Array, knees: Array) -> Array:
    mantissas, exponents = np.frexp(1 + np.abs(inputs[used]) / knees[:, None])
    return np.asarray(np.sign(inputs[used]) * (exponents - 2 + 2 * mantissas))


def prior(relative: Array, weights: Array, sharpness: float, last_weights: Array, penalty: float) -> Array:
    sums = weights @ np.maximum(relative[: weights.shape[1]], 0)
    return np.asarray(sharpness * np.log(0.2 + sums[0]) - sums[1] - penalty * (last_weights < 0))


def forward(squashed: Array, hidden: Array, bias: Array, output: Array, linear: Array) -> Array:
    return np.asarray(output @ np.maximum(hidden @ squashed + bias[:, None], 0) + linear @ squashed)


def best_first(
    described: Array, scores: Array, anchors: int, unlisted: Array, boosts: Array, k: int
) -> tuple[Array, Array]:
    odds = np.exp(scores - np.logaddexp.reduce(scores[:anchors])) * (boosts[described] if len(boosts) else 1)
    order = np.argsort(-odds, kind="stable")
    best = order[~unlisted[order]][:k]
    return described[best], odds[best]


def choose_by_row(mask: Array, rows: Array, outcomes: Array) -> Array:
    return np.asarray(outcomes[np.isin(rows, np.flatnonzero(mask)).astype(int)])


def log_likes(embeddings: Array, cols: Array, weights: Array, exponent: float) -> Array:
    return np.asarray(-exponent * np.logaddexp(0, -embeddings[cols] @ weights[:-1] - weights[-1]))


def _dense(matrix: Sparse, width: int | None = None) -> Array:
    """With a last row of zeros, which the index -1 finds."""
    dense = np.zeros((len(matrix.indptr), width or matrix.indices.max(initial=0) + 1))
    dense[np.repeat(np.arange(len(dense) - 1), np.diff(matrix.indptr)), matrix.indices] = matrix.weight
    return dense
