"""Builds a `Relevance` from scratch, or brings one up to date."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np
import scipy.sparse as sp

from solver.evaluation.scale import Scale
from solver.linalg.entries import Entries
from solver.linalg.index_map import IndexMap
from solver.options import Options
from solver.ranking.exposure import factor_ridge, neighbour_graph, random_factors, sweep_factors
from solver.ranking.relevance import Blend, Graph, Relevance
from solver.types import COLS, ROWS, Array

SWEEPS = 6


def like_threshold(scale: Scale, centre: float, unit: float) -> float | None:
    """A little under the lowest liked value, in the units of a model's embeddings."""
    return (scale.liked - 0.25 * scale.deviation - centre) / unit if scale.deviation else None


def fit_relevance(
    entries: Entries,
    times: Array | None,
    draws: Array,
    threshold: float | None,
    options: Options,
    on_sweep: Callable[[], None],
) -> Relevance:
    factors, ridge = random_factors(entries, options.seed), factor_ridge(entries)
    for _ in range(min(SWEEPS, options.max_iterations or SWEEPS)):
        factors = sweep_factors(entries, factors, ridge)
        on_sweep()
    return Relevance(*factors, ridge, neighbour_graph(entries, times, draws), Blend(), threshold)


def refresh_relevance(
    relevance: Relevance, entries: Entries, sweeps: int, order: tuple[Array | None, Array] | None = None
) -> Relevance:
    """Improve the factors on `entries`. Given their times and draws as `order`, rebuild the graph too."""
    rows, cols = relevance.row_factors, relevance.col_factors
    for _ in range(sweeps):
        rows, cols = sweep_factors(entries, (rows, cols), relevance.ridge)
    graph = neighbour_graph(entries, *order) if order else relevance.graph
    return replace(relevance, row_factors=rows, col_factors=cols, graph=graph)


def move_relevance(relevance: Relevance, moved: IndexMap) -> Relevance:
    """Renumber an earlier model's relevance for the new rows and columns."""
    graph, old_count, count = relevance.graph, len(relevance.col_factors), len(moved.cols)
    if not np.array_equal(moved.cols, np.arange(old_count)):
        kept = np.flatnonzero(moved.cols >= 0)
        places = np.full(old_count, -1, np.int32)
        places[moved.cols[kept]] = kept
        index = places[graph.index]
        old = sp.csr_array(
            (graph.weight * (index >= 0), np.maximum(index, 0), graph.indptr), (old_count, count)
        )
        picked = old[moved.cols[kept]]
        sizes = np.zeros(count, np.int64)
        sizes[kept] = np.diff(picked.indptr)
        graph = Graph(np.r_[0, sizes.cumsum()], picked.indices.astype(np.int32), picked.data)
    rows, cols = moved.apply(ROWS, relevance.row_factors), moved.apply(COLS, relevance.col_factors)
    return replace(relevance, row_factors=rows, col_factors=cols, graph=graph)
