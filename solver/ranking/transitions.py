"""Which items follow which, or share baskets: each item's strongest neighbours, and a low-rank summary."""

from functools import partial

import numpy as np
import scipy.sparse as sp

from solver.kernels.item_tables import transitions
from solver.kernels.signals import WIDTH
from solver.kernels.threads import over_entries
from solver.linalg.entries import Entries
from solver.linalg.sparse import strongest
from solver.linalg.svd import sparse_svd
from solver.ranking.log import Log
from solver.ranking.settings import SETTINGS
from solver.types import COLS, ROWS, Array, Pair

ITEMS_AT_ONCE = 1024


def neighbours(log: Log, weights: Array, degrees: Array, direction: int) -> sp.csr_array:
    """Row j weighs the items taken just after j (`direction` 1) or before it (-1). `log` has no dislikes."""
    closeness = np.r_[SETTINGS.same_moment, 1 / np.arange(1, SETTINGS.reach + 1)]
    discounts = _discounts(degrees, SETTINGS.degree_exponents)
    return _links(log.entries, log.times, weights, discounts, direction, closeness, SETTINGS.most_visits)


def basket_neighbours(log: Log, weights: Array) -> sp.csr_array:
    """Row j weighs the items taken in one moment with j. Large baskets say less. `log` has no dislikes."""
    opens = np.r_[True, (np.diff(log.rows) != 0) | (log.times[1:] != log.times[:-1])][: len(log.rows)]
    moments = np.cumsum(opens, dtype=np.int32) - 1
    sizes = np.bincount(moments)[moments].astype(np.float32)
    shares, shared = sizes**-0.5, np.flatnonzero(sizes > 1)
    weights = weights * shares / np.float32(log.entries.mean(shares) or 1)
    baskets = np.cumsum(opens[shared], dtype=np.int32) - 1
    entries = Entries(baskets, log.cols[shared], (int(baskets.max(initial=0)) + 1, log.shape[COLS]), log.comm)
    discounts = _discounts(log.entries.totals(COLS, weights), SETTINGS.basket_exponents)
    reach, most_visits = SETTINGS.basket_sample
    return _links(entries, log.times[shared], weights[shared], discounts, 0, np.ones(reach + 1), most_visits)


def _discounts(degrees: Array, exponents: tuple[float, float]) -> Pair:
    source, target = (((degrees + 3.0) ** -exponent).astype(np.float32) for exponent in exponents)
    return source, target


def _links(
    entries: Entries,
    times: Array,
    weights: Array,
    discounts: Pair,
    direction: int,
    closeness: Array,
    most_visits: int,
) -> sp.csr_array:
    """Each item's strongest totals from `item_tables.transitions`, across the shards."""
    reach, count, comm = (len(closeness) - 1) * (2 - abs(direction)), entries.shape[COLS], entries.comm
    visits = np.diff(entries.by_column[0])
    most_found = np.bincount(entries.cols, np.minimum(entries.degrees[ROWS] - 1, reach)[entries.rows], count)
    starts = np.r_[
        0, np.minimum(np.maximum(most_found, visits > 0), SETTINGS.neighbours).astype(np.int64).cumsum()
    ]
    out = starts, np.zeros(starts[-1], np.int32), np.zeros(starts[-1], np.float32)
    source, target = discounts
    count_transitions = partial(
        transitions,
        by_column=entries.by_column,
        log=(entries.indptr, entries.cols, times, weights),
        direction=direction,
        closeness=closeness.astype(np.float32),
        discount=target,
        most_visits=most_visits,
        out=out,
    )
    over_entries(
        count_transitions, np.r_[0, np.minimum(visits, most_visits).cumsum()], 5 * reach, row_cost=50
    )
    graph = sp.csr_array((out[2] * np.repeat(source, np.diff(starts)), out[1], starts), shape=(count, count))
    graph.eliminate_zeros()
    if comm.size == 1:
        return graph
    blocks = (comm.all_gather(graph[at : at + ITEMS_AT_ONCE]) for at in range(0, count, ITEMS_AT_ONCE))
    return sp.vstack([strongest(sum(parts[1:], parts[0]), SETTINGS.neighbours) for parts in blocks], "csr")


def sequence_factors(after: sp.csr_array, before: sp.csr_array, seed: int, start: Array | None) -> Pair:
    """(A, B) such that A[i] . B[j] smooths the links from i to j, and so reaches past the neighbours.

    They are singular vectors of the links, after the usual normalisation by the roots of their sums.
    """
    links = after + 0.5 * before
    entries = Entries(np.repeat(np.arange(links.shape[0]), np.diff(links.indptr)), links.indices, links.shape)
    left, right = (
        (sums + 0.2 * sums.mean() + 1e-9) ** -0.5 for sums in (links.sum(axis=1), links.sum(axis=0))
    )
    values = links.data * left[entries.rows] * right[entries.cols]
    u, s, v = sparse_svd(
        entries,
        values,
        WIDTH,
        seed=seed,
        passes=3 if start is None else 1,
        oversamples=0,
        start=start,
        dtype=np.float32,
    )
    return u * s.astype(np.float32) * left[:, None], v
