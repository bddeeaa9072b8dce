"""Exact relations between the columns of a small table, such as a total and its parts.

The blended models find these by themselves once they have some fifteen rows to learn from.
"""

import numpy as np

from solver.gauss_newton.context import Context
from solver.gauss_newton.fitting import MethodFit
from solver.methods import gnmr
from solver.options import Options
from solver.problem import Problem
from solver.report import Progress
from solver.types import Array

SPARE = 3
"""Cells beyond those that a fit of its rank must match. With fewer, small whole numbers agree by chance."""


def implied_cells(table: Array) -> Array:
    """The holes that an exactly low-rank table settles, and NaN everywhere else."""
    seen, implied = ~np.isnan(table), np.full(table.shape, np.nan)
    if seen.all() or min(table.shape) < 2:
        return implied
    sizes = np.abs(table).max(axis=0, where=seen, initial=1e-300)
    at = np.nonzero(seen)
    problem = Problem(at[0], at[1], (table / sizes)[at], table.shape)
    fitting = MethodFit(Context(problem, gnmr.METHOD, Options(method="gnmr", regularization=0), Progress()))
    rank = fitting.solution.descent.rank
    if not fitting.solution.exact or seen.sum() < fitting.context.sample.degrees_of_freedom(rank) + SPARE:
        return implied
    u, v = fitting.result().model.low_rank()
    rows, cols = (
        [np.linalg.matrix_rank(other[given], rtol=1e-6) == rank if given.any() else False for given in mask]
        for other, mask in ((v, seen), (u, seen.T))
    )
    return np.where(~seen & np.outer(rows, cols), u @ v.T * sizes, implied)
