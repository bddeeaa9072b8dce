"""Learns the relevance score's few parameters from held-out entries, and scores the result.

Each sampled row's liked held-out columns are explained by a softmax over its best candidates.
"""

from dataclasses import astuple, dataclass, replace

import numpy as np
from scipy.optimize import minimize
from scipy.special import log_expit, log_softmax

from solver.kernels import ranking
from solver.linalg.entries import Entries
from solver.ranking.relevance import DEGREE_SHIFT, Blend, Ranker, Relevance, Signals
from solver.types import COLS, ROWS, Array, Pair

CANDIDATES = 100
MOST_ROWS, FEWEST_ROWS, MOST_SCORES = 1000, 50, 6_000_000
ROWS_PER_STEP = 50
DISCOUNTS = 1 / np.log2(np.arange(2, 12))
BOUNDS = [(-5, 2), (-5, 2), (-5, 3), (0, 1), (-0.4, 0.5), (0.05, 3), (0.5, 8)]


@dataclass(frozen=True)
class Case:
    """One row to rank for: what it has seen, and which held-out columns it liked."""

    signals: Signals
    liking: Array
    hidden: Array
    liked: Array


def select_blend(
    relevance: Relevance, train: Entries, liked: Entries, lines: Pair, noise: Array, steps: int | None
) -> tuple[Blend, float | None, float | None]:
    """Return the blend, its NDCG@10, and the NDCG@10 of the most-rated list.

    `noise` is per row. A fit that is limited to a few `steps` is in a hurry, and samples fewer rows.
    """
    comm, degrees = train.comm, train.degrees[COLS]
    ranker = Ranker(relevance, lines[COLS], degrees)
    rows = np.flatnonzero((train.degrees[ROWS] > 0) & (liked.degrees[ROWS] > 0))
    most = min(MOST_ROWS, MOST_SCORES // len(degrees), ROWS_PER_STEP * steps if steps else MOST_ROWS)
    wanted = max(most, FEWEST_ROWS) // comm.size
    rows = np.random.default_rng(0).permutation(rows)[: max(wanted, 1)]
    cases = []
    for row, affinity in zip(
        rows.tolist(), relevance.row_factors[rows] @ relevance.col_factors.T, strict=True
    ):
        seen, hidden = _columns(train, row), np.zeros(len(degrees), bool)
        hidden[seen] = True
        liking = ranker.liking(lines[ROWS][row], noise[row])
        cases.append(Case(ranker.signals(affinity, seen), liking, hidden, _columns(liked, row)))
    if sum(comm.all_gather(len(cases))) < 10:
        return relevance.blend, None, None

    tables = [table for case in cases if (table := _candidates(ranker, case, degrees)) is not None]
    tables = [table for part in comm.all_gather(tables) for table in part]
    blend = _maximise_likelihood(np.stack(tables, axis=1), relevance.blend) if tables else relevance.blend
    ranker = Ranker(replace(relevance, blend=blend), lines[COLS], degrees)
    gains = [
        (
            ndcg(ranker.top(case.signals, case.liking, case.hidden, 10)[0], case.liked),
            ndcg(ranking.largest(ranker.popularity, case.hidden, 10)[0], case.liked),
        )
        for case in cases
    ]
    ours, most_rated = np.mean([gain for part in comm.all_gather(gains) for gain in part], axis=0)
    return blend, float(ours), float(most_rated)


def ndcg(listed: Array, liked: Array) -> float:
    """NDCG@10 of a list, with gain 1 for each of the `liked`."""
    hits = (listed[:10, None] == liked).any(axis=1)
    return float(DISCOUNTS[: len(hits)] @ hits / DISCOUNTS[: len(liked)].sum())


def _columns(entries: Entries, row: int) -> Array:
    return entries.cols[entries.indptr[row] : entries.indptr[row + 1]]


def _candidates(ranker: Ranker, case: Case, degrees: Array) -> Array | None:
    """The terms of the score for a row's best columns, or None when it liked none of them."""
    cols = ranker.top(case.signals, 0 * case.liking, case.hidden, CANDIDATES)[0]
    hits = (cols[:, None] == case.liked).any(axis=1)
    if not hits.any():
        return None
    table = np.zeros((8, CANDIDATES))
    table[2] = 1
    table[:, : len(cols)] = [
        *(part[cols] * scale for part, scale in zip(case.signals.parts, case.signals.scales, strict=True)),
        np.full(len(cols), np.log(case.signals.history_size + 1)),
        np.log(degrees[cols] + DEGREE_SHIFT),
        log_expit(ranker.lines[cols] @ case.liking[:-1] + case.liking[-1]),
        hits / np.sqrt(min(len(case.liked), 10)),
        np.ones(len(cols)),
    ]
    return table


def _maximise_likelihood(tables: Array, default: Blend) -> Blend:
    parts, (history, degree, liking, hits, real) = tables[:3], tables[3:]
    numbers = np.array(astuple(default))
    start = np.r_[np.log(numbers[:3]), numbers[3:], 2.5]
    stiffness = np.array([1, 1, 1, 10, 100, 10, 1])  # Keeps a small sample near the defaults.
    padding, mass = np.where(real > 0, 0, -1e3), hits.sum(axis=1, keepdims=True)

    def loss(x: Array) -> tuple[float, Array]:
        terms = parts * np.exp(x[:3, None, None])
        terms[2] *= np.exp(-x[3] * history[:, :1])
        bracket = terms.sum(axis=0)
        score = np.log(bracket) + x[4] * degree + x[5] * liking
        logs = log_softmax(x[6] * score + padding, axis=1)
        error = mass * np.exp(logs) - hits
        shares = (terms * (error / bracket)).sum(axis=2)
        slopes = [
            *shares.sum(axis=1),
            -shares[2] @ history[:, 0],
            np.vdot(error, degree),
            np.vdot(error, liking),
        ]
        gradient = np.r_[x[6] * np.array(slopes), np.vdot(error, score)]
        away = x - start
        return 0.5 * stiffness @ away**2 - np.vdot(hits, logs), gradient + stiffness * away

    reach = 1 / np.sqrt(stiffness)  # Puts the parameters on one scale for the optimiser.

    def scaled_loss(y: Array) -> tuple[float, Array]:
        value, gradient = loss(y * reach)
        return value, gradient * reach

    bounds = np.array(BOUNDS) / reach[:, None]
    found = minimize(
        scaled_loss, start / reach, jac=True, bounds=bounds, options={"maxiter": 25, "ftol": 1e-5}
    ).x
    best = found * reach
    return Blend(*np.exp(best[:3]).tolist(), *best[3:6].tolist())
