"""Exact relations between the columns of a small table, such as a total and its parts.

The base models find these by themselves once they have some fifteen rows to learn from.
"""

import numpy as np

from solver.evaluation.scale import read_scale
from solver.gauss_newton.context import Context
from solver.gauss_newton.fitting import MethodFit
from solver.methods import gnmr
from solver.options import Options
from solver.problem import Problem
from solver.report import Progress
from solver.tables.settings import SETTINGS
from solver.types import Array


def implied_cells(table: Array) -> Array:
    """The holes that an exactly low-rank table settles, and NaN everywhere else."""
    given, implied = ~np.isnan(table), np.full(table.shape, np.nan)
    if given.all() or min(table.shape) < 2:
        return implied
    sizes = np.abs(table).max(axis=0, where=given, initial=1e-300)
    at = np.nonzero(given)
    problem = Problem(at[0], at[1], (table / sizes)[at], table.shape)
    context = Context(problem, gnmr.METHOD, Options(method="gnmr", regularization=0), Progress())
    fitting = MethodFit(context, read_scale(problem.values, problem.comm))
    rank = fitting.solution.descent.rank
    spare = given.sum() - context.sample.degrees_of_freedom(rank)
    if not fitting.solution.exact or spare < SETTINGS.spare_cells:
        return implied
    u, v = fitting.result().model.low_rank()
    rows, cols = (
        [np.linalg.matrix_rank(other[each], rtol=1e-6) == rank if each.any() else False for each in mask]
        for other, mask in ((v, given), (u, given.T))
    )
    return np.where(~given & np.outer(rows, cols), u @ v.T * sizes, implied)
