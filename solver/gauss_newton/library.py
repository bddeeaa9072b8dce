"""The five published methods as plain functions.

Each takes a `Problem` and returns a `Fit`. Keywords are the fields of `Options`, and a `warm` start and
an `on_step` listener as for `solver.fit`. With numbers for both `rank` and `regularization` there is
nothing to choose, so no entries are held out and the report has no validation scores.
"""

from typing import Any, Literal, TypeAlias

from solver.gauss_newton.fitting import Fitting
from solver.gauss_newton.run import Run
from solver.methods.gnimc import gap_rank
from solver.methods.optspace import trim
from solver.model import Fit, Model, WarmStart
from solver.options import Method, Options
from solver.problem import Problem
from solver.report import OnStep

Rank: TypeAlias = int | Literal["auto"]


def gnmr(problem: Problem, rank: Rank = "auto", **settings: Any) -> Fit:
    """Complete a matrix from as few entries as possible. `variant` is setting, averaging or updating."""
    return _fit("gnmr", problem, rank, **settings)


def gnimc(problem: Problem, rank: Rank = "auto", **settings: Any) -> Fit:
    """Complete a matrix whose rows, columns or both are linear in the problem's features."""
    return _fit("gnimc", problem, rank, **settings)


def rgnmr(problem: Problem, rank: Rank = "auto", **settings: Any) -> Fit:
    """Complete a matrix with gross outliers, using features if it has any. See `fit.model.outliers`."""
    return _fit("rgnmr", problem, rank, **settings)


def risro(problem: Problem, rank: Rank = "auto", **settings: Any) -> Fit:
    """Completion and robust PCA by importance sketching."""
    return _fit("risro", problem, rank, **settings)


def optspace(problem: Problem, rank: Rank = "auto", **settings: Any) -> Fit:
    """Trim, project, and clean on the Grassmann manifold."""
    return _fit("optspace", problem, rank, **settings)


def estimate_rank(problem: Problem) -> int:
    """The rank at the widest gap of the observed spectrum, without fitting anything.

    With features this is GNIMC's estimate. Without, rows and columns are first trimmed as in OptSpace.
    """
    sample = Run(problem, Options(method="gnimc"), None).sample
    return gap_rank(sample if sample.confined else trim(sample))


def _fit(
    method: Method,
    problem: Problem,
    rank: Rank,
    *,
    warm: WarmStart | Model | None = None,
    on_step: OnStep | None = None,
    **options: Any,
) -> Fit:
    run = Run(problem, Options(method=method, rank=rank, **options), on_step)
    return Fitting(run, WarmStart.of(warm, problem.shape), validate=False).result()
