"""Learns from the pattern alone which columns a row would rate.

The implicit factors minimise, over all pairs, c (p - x_i . y_j)^2 plus a ridge, where p is 1 and c is
`CONFIDENCE` on observed pairs, and p is 0 and c is 1 elsewhere. A row's
normal matrix lies between G and CONFIDENCE * G, where G is the other side's Gram matrix plus the ridge.
So one gradient step, preconditioned by G with an exact line search, does nearly all that a solve would.

References
----------
Hu, Koren and Volinsky (2008). Collaborative filtering for implicit feedback datasets. ICDM.
"""

import numpy as np
import scipy.sparse as sp

from solver.kernels import ranking
from solver.kernels.threads import over_entries
from solver.linalg.entries import Entries
from solver.ranking.relevance import CONFIDENCE, Graph
from solver.types import COLS, ROWS, Array, Pair

REACH = 16
"""How many places apart in a row's sequence two columns can be and still count as neighbours."""
MOST_NEIGHBOURS = 64
MOST_VISITS = 600
COLUMNS_AT_ONCE = 1024


def factor_ridge(entries: Entries) -> float:
    return float(20 * (entries.count / 1e5) ** 0.4)


def random_factors(entries: Entries, seed: int) -> Pair:
    rank = min(64 if entries.count >= 5 * sum(entries.whole_shape) else 32, *entries.whole_shape)
    cols = np.random.default_rng(seed).standard_normal((entries.shape[COLS], rank), np.float32)
    return np.zeros((entries.shape[ROWS], rank), np.float32), 0.1 * cols


def sweep_factors(entries: Entries, factors: Pair, ridge: float) -> Pair:
    """Improve the rows' factors, then the columns'."""
    rows = _improve(entries, ROWS, factors[ROWS], factors[COLS], ridge)
    return rows, _improve(entries, COLS, factors[COLS], rows, ridge)


def _improve(entries: Entries, side: int, own: Array, other: Array, ridge: float) -> Array:
    def at_entries(factors: Array) -> Array:
        return entries.dots(factors, other) if side == ROWS else entries.dots(other, factors)

    gram = entries.across(1 - side, other.T @ other) + ridge * np.eye(other.shape[1], dtype=np.float32)
    residual = at_entries(own)
    residual *= 1 - CONFIDENCE
    residual += CONFIDENCE
    descent = entries.product(side, residual, other) - own @ gram
    direction = descent @ np.linalg.inv(gram)
    slope = np.einsum("ia,ia->i", descent, direction)
    moved = at_entries(direction)
    curvature = slope + (CONFIDENCE - 1) * entries.totals(side, np.square(moved, out=moved))
    direction *= (slope / np.maximum(curvature, 1e-30)).astype(np.float32)[:, None]
    direction += own
    # Factors that the ridge drives to zero would slow every later pass as denormal numbers.
    return np.asarray(direction * (np.abs(direction) > 1e-9))


def neighbour_graph(entries: Entries, times: Array | None, draws: Array) -> Graph:
    """Link columns that rows rated close together in time.

    Without times the order is random, by `draws`, which samples plain co-occurrence at the same cost.
    """
    graph, comm = _own_neighbours(entries, times, draws), entries.comm
    if comm.size > 1:
        starts = range(0, graph.shape[0], COLUMNS_AT_ONCE)
        graph = sp.vstack(
            [_strongest(comm.all_gather(graph[at : at + COLUMNS_AT_ONCE])) for at in starts], "csr"
        )
    return Graph(graph.indptr.astype(np.int64), graph.indices.astype(np.int32), graph.data)


def _strongest(parts: list[sp.csr_array]) -> sp.csr_array:
    """The sum of the shards' graphs, cut back so that it does not grow with their number."""
    graph = sum(parts[1:], parts[0])
    owners = np.repeat(np.arange(graph.shape[0]), np.diff(graph.indptr))
    order = np.lexsort((-graph.data, owners))
    graph.data[order[np.arange(graph.nnz) - graph.indptr[owners] >= MOST_NEIGHBOURS]] = 0
    graph.eliminate_zeros()
    return graph


def _own_neighbours(entries: Entries, times: Array | None, draws: Array) -> sp.csr_array:
    keys = draws.astype(np.float64)
    if times is not None:
        keys = np.where(np.isnan(times), keys, times + 1e-3 * keys)
    sequence, indptr, count = np.empty_like(entries.cols), entries.indptr, entries.shape[COLS]
    over_entries(lambda a, b: ranking.sequences(a, b, indptr, entries.cols, keys, sequence), indptr, 100)
    by_column = Entries(entries.rows, sequence, entries.shape).by_column

    room = np.minimum(
        entries.totals(COLS, np.minimum(entries.degrees[ROWS] - 1.0, 2 * REACH)[entries.rows]),
        MOST_NEIGHBOURS,
    )
    starts = np.r_[0, np.maximum(room.astype(np.int64), entries.degrees[COLS] > 0).cumsum()]
    out = starts, np.zeros(starts[-1], np.int32), np.zeros(starts[-1], np.float32)
    closeness = np.maximum(np.arange(REACH + 1, dtype=np.float32), 1) ** (0 if times is None else -0.7)
    degrees = (entries.degrees[COLS] + 3).astype(np.float32)
    visits = np.r_[0, np.minimum(np.diff(by_column[0]), MOST_VISITS).cumsum()]
    over_entries(
        lambda a, b: ranking.neighbours(
            a, b, by_column, indptr, sequence, closeness, degrees**-0.3, MOST_VISITS, out
        ),
        visits,
        10 * REACH,
        row_cost=50,
    )
    own = sp.csr_array(
        (out[2] * np.repeat(degrees**-0.7, np.diff(starts)), out[1], starts), shape=(count, count)
    )
    own.eliminate_zeros()
    return own
