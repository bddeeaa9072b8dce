"""The front door: checks the request, picks the method, and refuses a model that is not finite."""

import time
from collections.abc import Callable
from copy import copy
from dataclasses import replace
from functools import partial
from typing import Any, Literal, Protocol

import numpy as np
from threadpoolctl import ThreadpoolController

from solver.evaluation.scale import Scale
from solver.gauss_newton.context import Context
from solver.gauss_newton.exact import recover_exact
from solver.gauss_newton.fitting import MethodFit
from solver.gauss_newton.method import load_method
from solver.gauss_newton.sample import Normalisation
from solver.linalg.communicator import total
from solver.linalg.transform import LogTransform
from solver.memory import rank_limit
from solver.methods.gnimc import gap_rank
from solver.methods.optspace import trim
from solver.model import Fit, Model, WarmStart
from solver.model.from_factors import constant_model
from solver.model.log_scale import fit_transformed, log_transform, scale_of, transforms_to_try
from solver.options import Options
from solver.problem import Problem
from solver.ranking.fitting import fit_ranking
from solver.registry import shardable_methods
from solver.report import OnStep, Progress, Report
from solver.types import COLS, Diverged, InvalidProblem
from solver.variational.estimator import fit_variational

FEWEST_STEPS_TO_COMPARE = 8
"""With fewer left, skewed values are fitted under the logarithm alone."""
_libraries = ThreadpoolController()


def fit(
    problem: Problem,
    options: Options | None = None,
    *,
    warm: WarmStart | Model | None = None,
    on_step: OnStep | None = None,
) -> Fit:
    """Complete a matrix.

    Parameters
    ----------
    problem : The observed entries.
    options : By default, the method, rank and regularisation are chosen from the data.
    warm : An earlier model to start from. Its indices must have kept their meaning.
    on_step : Called with a `Step` after each one. Whatever it raises cancels the fit.

    Raises `InvalidProblem` if the data cannot be fitted with these options, and `Diverged` in place of
    returning a model that is not finite.

    Examples
    --------
    >>> problem = Problem([0, 0, 0, 1, 1, 2, 2], [0, 1, 2, 0, 1, 0, 2], [1, 2, 3, 2, 4, 3, 9])
    >>> fit(problem).model.predict([1, 2], [2, 1]).round(3)
    array([6., 6.])
    """
    # The dense products are small, and idle BLAS threads would spin on the cores that the kernels need.
    with _libraries.limit(limits=1, user_api="blas"):
        return _checked(_fit_values_and_ranking, problem, options or Options(), warm, on_step)


def fit_values(problem: Problem, options: Options, on_step: OnStep | None = None) -> Fit:
    """The same without the ranking."""
    with _libraries.limit(limits=1, user_api="blas"):
        return _checked(_fit_values, problem, options, None, on_step)


def estimate_rank(problem: Problem) -> int:
    """The rank at the widest gap of the observed matrix's singular values, without fitting anything.

    Parameters
    ----------
    problem : With features, the estimate is GNIMC's. Without, the matrix is first trimmed as in OptSpace.

    Examples
    --------
    >>> rows, cols = np.indices((6, 5)).reshape(2, -1)
    >>> estimate_rank(Problem(rows, cols, (rows + 1) * (cols + 1)))
    1
    """
    _check(problem, Options())
    sample = Normalisation(problem, use_features=True).sample
    return gap_rank(sample if sample.confined else trim(sample))


class MethodFunction(Protocol):
    def __call__(self, problem: Problem, rank: int | Literal["auto"] = "auto", **settings: Any) -> Fit: ...


def _method_function(name: str, summary: str) -> MethodFunction:
    def function(problem: Problem, rank: int | Literal["auto"] = "auto", **settings: Any) -> Fit:
        warm, on_step = settings.pop("warm", None), settings.pop("on_step", None)
        options = Options(method=name, rank=rank, **settings)
        return _checked(partial(_fit_named, validate=False), problem, options, warm, on_step)

    function.__name__ = function.__qualname__ = name
    function.__doc__ = f"""{summary}

    Parameters
    ----------
    problem : The observed entries.
    rank : The number of factors, or "auto".
    **settings : The other fields of `Options`, and `warm` and `on_step` as for `fit`. With numbers for
        both `rank` and `regularization` nothing is held out, so the report has no validation scores.

    Examples
    --------
    >>> problem = Problem([0, 0, 0, 1, 1, 2, 2], [0, 1, 2, 0, 1, 0, 2], [1, 2, 3, 2, 4, 3, 9])
    >>> {name}(problem, rank=1, regularization=0).model.predict([1, 2], [2, 1]).round(3)
    array([6., 6.])
    """
    return function


gnmr = _method_function("gnmr", "Complete a matrix from as few entries as possible.")
gnimc = _method_function("gnimc", "Complete a matrix whose rows or columns are linear in known features.")
rgnmr = _method_function("rgnmr", "Complete a matrix with gross outliers, which `model.outliers` then lists.")
risro = _method_function("risro", "Complete a matrix, or do robust PCA, by importance sketching.")
optspace = _method_function("optspace", "Complete a matrix by trimming, projecting and Grassmann descent.")


def _check(problem: Problem, options: Options) -> None:
    comm, shardable = problem.comm, shardable_methods()
    if comm.size > 1 and options.method not in ("auto", *shardable):
        others = f"{', '.join(shardable[:-1])} and {shardable[-1]}"
        raise InvalidProblem(f"{options.method} cannot be split into shards; {others} can")
    shape = int(total(comm, problem.shape[0])), problem.shape[1]
    events = len(problem.events.rows) if problem.events else 0
    options.check_against(shape, int(total(comm, len(problem.values)) or total(comm, events)))


def _checked(
    solve: Callable[[Problem, Options, WarmStart | None, Progress], Fit],
    problem: Problem,
    options: Options,
    warm: WarmStart | Model | None,
    on_step: OnStep | None,
) -> Fit:
    started = time.perf_counter()
    _check(problem, options)
    problem = copy(problem)
    problem.rank_limit = limit = rank_limit(problem, options)
    result = solve(problem, options, WarmStart.of(warm, problem.shape), Progress(on_step))
    warnings = result.report.warnings
    if limit and result.report.rank >= limit:
        warnings += (
            f"Memory limited the automatic rank to {limit}. With more memory or more shards, a fit with no "
            "warm start may find a higher and more accurate one.",
        )
    finite = all(
        np.isfinite(array).all() for array in result.model.to_arrays().values() if array.dtype.kind == "f"
    )
    if not all(problem.comm.all_gather(finite)):
        raise Diverged(f"{options.method} ended on numbers that are not finite; try more regularization")
    return replace(
        result, report=replace(result.report, warnings=warnings, seconds=time.perf_counter() - started)
    )


def _fit_values(
    problem: Problem, options: Options, warm: WarmStart | None, progress: Progress, scale: Scale | None = None
) -> Fit:
    scale = scale or _read_scale(problem, options)
    if scale is None or (options.method == "auto" and not scale.deviation):
        return _without_values(problem, scale.centre if scale else 1.0, options)
    if options.method == "auto":
        return _fit_auto(problem, scale, options, warm, progress)
    result = _fit_named(problem, options, warm, progress)
    if scale.is_open_ended:
        return result
    # Where all values are equal, the signs of unconnected parts are arbitrary, and clipping settles them.
    model = replace(result.model, value_range=(scale.low, scale.high), implicit=not scale.deviation)
    return Fit(model, replace(result.report, has_values=bool(scale.deviation)))


def _fit_named(
    problem: Problem, options: Options, warm: WarmStart | None, progress: Progress, validate: bool = True
) -> Fit:
    def solve(part: Problem, scale: Scale, start: WarmStart | None) -> Fit:
        context = Context(part, load_method(options.method), options, progress)
        return MethodFit(context, scale, start, validate=validate).result()

    transform = log_transform(problem, warm) if options.transform == "log" else None
    result = fit_transformed(problem, transform, options, warm, progress, solve)
    assert result is not None
    return result


def _fit_auto(
    problem: Problem, scale: Scale, options: Options, warm: WarmStart | None, progress: Progress
) -> Fit:
    """Skewed values are fitted both ways, and the fit under which the held-out ones are likelier is kept."""
    transforms, limit = transforms_to_try(problem, scale, options, warm), options.max_iterations

    def variational(transform: LogTransform | None, options: Options, only_quick: bool = False) -> Fit | None:
        def solve(part: Problem, scale: Scale, start: WarmStart | None) -> Fit | None:
            return fit_variational(part, scale, options, start, progress, only_quick=only_quick)

        return fit_transformed(problem, transform, options, warm, progress, solve, scale)

    may_keep_choice = (
        warm and warm.model.error_bars and len(transforms) > 1 and warm.model.transform in transforms
    )
    if warm and may_keep_choice and (quick := variational(warm.model.transform, options, only_quick=True)):
        return quick
    if scale.is_open_ended and options.regularization in ("auto", 0) and None in transforms:
        start = None if warm and warm.model.transform else warm
        if exact := recover_exact(problem, scale, load_method("rgnmr"), options, start, progress):
            return exact
    first, *others = transforms
    if limit and limit - progress.iterations < FEWEST_STEPS_TO_COMPARE:
        others = []
    share = (
        replace(options, max_iterations=(limit + progress.iterations) // 2) if limit and others else options
    )
    best = variational(first, share)
    assert best is not None
    for other in others if (loss := best.report.validation.log_loss) is not None else ():
        rival = variational(other, options)
        assert rival is not None
        rival_loss = rival.report.validation.log_loss
        best = rival if loss is not None and rival_loss is not None and rival_loss < loss else best
    return Fit(best.model, replace(best.report, iterations=progress.iterations))


def _read_scale(problem: Problem, options: Options) -> Scale | None:
    return scale_of(problem, options) if total(problem.comm, len(problem.values)) else None


def _without_values(problem: Problem, value: float, options: Options) -> Fit:
    rank, unused = 1 if options.rank == "auto" else options.rank, options.method != "auto"
    warnings = (f"There are no values to fit, so the method {options.method} was not used.",) * unused
    report = Report(
        method="auto",
        rank=rank,
        iterations=1,
        warm_started=False,
        stop_reason="converged",
        train_rmse=0.0,
        has_values=False,
        warnings=warnings,
        spectrum=(0.0,) * rank,
    )
    return Fit(constant_model(problem, value, rank), report)


def _fit_values_and_ranking(
    problem: Problem, options: Options, warm: WarmStart | None, progress: Progress
) -> Fit:
    scale = _read_scale(problem, options)
    result = _fit_values(problem, options, warm, progress, scale)
    model, report = result.model, result.report
    if not (model.value_range or model.error_bars or problem.events):
        return result  # Measurements that a paper's method fitted are no one's choices.
    earlier = (warm.model.ranking, warm) if warm and warm.model.ranking else None
    factors = warm.model.implicit_factors(COLS) if warm else None
    served = None if warm is None or factors is None else warm.apply(COLS, factors)
    ranking, quick = fit_ranking(problem, scale, options, earlier, served, progress)
    if scores := ranking.scores:
        report = replace(report, validation=replace(report.validation, **vars(scores), carried_over=quick))
        if scores.ndcg < 0.95 * max(scores.popularity_ndcg, scores.recent_ndcg or 0):
            worse = "On held-out data the suggestions are worse than a list of the most popular items."
            report = replace(report, warnings=(*report.warnings, worse))
    warm_started = report.warm_started if report.has_values else served is not None
    return Fit(replace(model, ranking=ranking), replace(report, warm_started=warm_started))
