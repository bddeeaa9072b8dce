"""What a process needs before it fits or serves: its kernels, compiled."""

import numpy as np

from solver.fitting import fit
from solver.kernels.fold_in import Noise, Prior, RowEntries, posterior
from solver.kernels.masks import choose_by_row
from solver.kernels.shortlist import log_likes
from solver.kernels.signals import FITTED_FACTS, WIDTH
from solver.kernels.top_k import largest
from solver.options import Options
from solver.problem import Problem
from solver.ranking.lists import Request
from solver.ranking.ranker import Ranker, Session
from solver.ranking.scorer import Scorer
from solver.ranking.tables import Graph, ItemTables, Quantised
from solver.ranking.trends import Trends
from solver.tables import impute


def compile_kernels() -> None:
    """Run every kind of fit on a toy matrix, which compiles its kernels or loads them from the cache."""
    rng = np.random.default_rng(0)
    matrix = rng.standard_normal((30, 2)) @ rng.standard_normal((2, 20))
    rows, cols = np.nonzero(rng.random(matrix.shape) < 0.7)
    values = matrix[rows, cols]
    fit(Problem(rows, cols, values.round().clip(-2, 2)), Options(max_iterations=3))
    fit(Problem(rows, cols, values), Options(method="rgnmr", rank=2, max_iterations=3))
    impute(np.array([[1, 2], [2, np.nan], [3, 5], [4, 9]]))
    compile_serving()


def compile_serving() -> None:
    """The same for the kernels that answer requests."""
    one, hidden, index = np.ones(1, np.float32), np.zeros(1, bool), np.zeros(1, np.int32)
    for values in (one, np.ones(1)):
        largest(values, hidden, 1)
    for outcomes in (hidden, one):
        choose_by_row(hidden, np.zeros(1, np.int64), outcomes, outcomes.copy())
    for embeddings_type in (np.float32, np.float64):
        log_likes(np.ones((1, 1), embeddings_type), np.zeros(1, np.int64), np.ones(2), 1.0)
    ones = np.ones((1, 1))
    entries = RowEntries(ones, ones[0], ones[0], ones)
    posterior(entries, Prior(ones[0], ones, ones), Noise(1.0, 1.0, 1.0, 1.0), 1)
    empty = Graph(np.zeros(2, np.int64), index[:0], one[:0])
    embeddings, profiles = Quantised.of(np.zeros((3, 1, WIDTH))), np.zeros((0, WIDTH), np.float32)
    tables = ItemTables(
        empty,
        empty,
        embeddings,
        np.eye(WIDTH, dtype=np.float32),
        np.ones((1, FITTED_FACTS), np.float32),
        profiles,
        embeddings,
    )
    ranker, trends = Ranker.of(tables, None, np.ones(4)), Trends(np.ones(4), np.ones(1))
    trends.add(index, np.zeros(1))
    Request(ranker, Scorer.prior(), trends, Session(index, np.ones(1), one), hidden, True).top(1)
