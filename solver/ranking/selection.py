"""Learns the relevance score's few parameters from held-out entries, and scores the result.

Each sampled row's liked held-out columns are explained by a softmax over its best candidates.
"""

from dataclasses import astuple, dataclass, replace

import numpy as np
from scipy.optimize import minimize
from scipy.special import log_expit, log_softmax

from solver.evaluation.metrics import ndcg
from solver.kernels import ranking
from solver.linalg.entries import Entries
from solver.ranking.relevance import DEGREE_SHIFT, Blend, Ranker, Relevance, Signals
from solver.types import COLS, ROWS, Array, Pair

CANDIDATES = 100
MOST_ROWS, FEWEST_ROWS, MOST_SCORES = 1000, 50, 6_000_000
ROWS_PER_STEP = 50
BOUNDS = [(-5, 2), (-5, 2), (-5, 3), (0, 1), (-0.4, 0.5), (0.05, 3), (0.5, 8)]


@dataclass(frozen=True)
class Query:
    """One row to rank for: what it has seen, and which held-out columns it liked."""

    signals: Signals
    like_weights: Array
    hidden: Array
    liked: Array


def select_blend(
    relevance: Relevance, train: Entries, liked: Entries, embeddings: Pair, noise: Array, steps: int | None
) -> tuple[Blend, float | None, float | None]:
    """Return the blend, its NDCG@10, and the NDCG@10 of the most-rated list.

    `noise` is per row. A fit that is limited to a few `steps` samples fewer rows.
    """
    comm, degrees = train.comm, train.degrees[COLS]
    ranker = Ranker(relevance, embeddings[COLS], degrees)
    rows = np.flatnonzero((train.degrees[ROWS] > 0) & (liked.degrees[ROWS] > 0))
    most = min(MOST_ROWS, MOST_SCORES // len(degrees), ROWS_PER_STEP * steps if steps else MOST_ROWS)
    wanted = max(most, FEWEST_ROWS) // comm.size
    rows = np.random.default_rng(0).permutation(rows)[: max(wanted, 1)]
    queries = []
    for row, affinity in zip(
        rows.tolist(), relevance.row_factors[rows] @ relevance.col_factors.T, strict=True
    ):
        seen, hidden = _columns(train, row), np.zeros(len(degrees), bool)
        hidden[seen] = True
        like_weights = ranker.like_weights(embeddings[ROWS][row], noise[row])
        queries.append(Query(ranker.signals(affinity, seen), like_weights, hidden, _columns(liked, row)))
    if sum(comm.all_gather(len(queries))) < 10:
        return relevance.blend, None, None

    tables = [table for query in queries if (table := _candidates(ranker, query, degrees)) is not None]
    tables = [table for part in comm.all_gather(tables) for table in part]
    blend = _maximise_likelihood(np.stack(tables, axis=1), relevance.blend) if tables else relevance.blend
    ranker = Ranker(replace(relevance, blend=blend), embeddings[COLS], degrees)
    gains = [
        (
            ndcg(ranker.top(query.signals, query.like_weights, query.hidden, 10)[0], query.liked),
            ndcg(ranking.largest(ranker.popularity, query.hidden, 10)[0], query.liked),
        )
        for query in queries
    ]
    ours, most_rated = np.mean([gain for part in comm.all_gather(gains) for gain in part], axis=0)
    return blend, float(ours), float(most_rated)


def _columns(entries: Entries, row: int) -> Array:
    return entries.cols[entries.indptr[row] : entries.indptr[row + 1]]


def _candidates(ranker: Ranker, query: Query, degrees: Array) -> Array | None:
    """The terms of the score for a row's best columns, or None when it liked none of them."""
    cols = ranker.top(query.signals, 0 * query.like_weights, query.hidden, CANDIDATES)[0]
    hits = (cols[:, None] == query.liked).any(axis=1)
    if not hits.any():
        return None
    table = np.zeros((8, CANDIDATES))
    table[2] = 1
    table[:, : len(cols)] = [
        *(part[cols] * scale for part, scale in zip(query.signals.parts, query.signals.scales, strict=True)),
        np.full(len(cols), np.log(query.signals.history_size + 1)),
        np.log(degrees[cols] + DEGREE_SHIFT),
        log_expit(ranker.embeddings[cols] @ query.like_weights[:-1] + query.like_weights[-1]),
        hits / np.sqrt(min(len(query.liked), 10)),
        np.ones(len(cols)),
    ]
    return table


def _maximise_likelihood(tables: Array, default: Blend) -> Blend:
    parts, (history, degree, log_like, hits, real) = tables[:3], tables[3:]
    numbers = np.array(astuple(default))
    start = np.r_[np.log(numbers[:3]), numbers[3:], 2.5]
    ridge = np.array([1, 1, 1, 10, 100, 10, 1])  # Keeps a small sample near the defaults.
    padding, mass = np.where(real > 0, 0, -1e3), hits.sum(axis=1, keepdims=True)

    def loss(x: Array) -> tuple[float, Array]:
        terms = parts * np.exp(x[:3, None, None])
        terms[2] *= np.exp(-x[3] * history[:, :1])
        exposure = terms.sum(axis=0)
        score = np.log(exposure) + x[4] * degree + x[5] * log_like
        logs = log_softmax(x[6] * score + padding, axis=1)
        error = mass * np.exp(logs) - hits
        shares = (terms * (error / exposure)).sum(axis=2)
        slopes = [
            *shares.sum(axis=1),
            -shares[2] @ history[:, 0],
            np.vdot(error, degree),
            np.vdot(error, log_like),
        ]
        gradient = np.r_[x[6] * np.array(slopes), np.vdot(error, score)]
        deviation = x - start
        return 0.5 * ridge @ deviation**2 - np.vdot(hits, logs), gradient + ridge * deviation

    reach = 1 / np.sqrt(ridge)  # Puts the parameters on one scale for the optimiser.

    def scaled_loss(y: Array) -> tuple[float, Array]:
        value, gradient = loss(y * reach)
        return value, gradient * reach

    bounds = np.array(BOUNDS) / reach[:, None]
    found = minimize(
        scaled_loss, start / reach, jac=True, bounds=bounds, options={"maxiter": 25, "ftol": 1e-5}
    ).x
    best = found * reach
    return Blend(*np.exp(best[:3]).tolist(), *best[3:6].tolist())
