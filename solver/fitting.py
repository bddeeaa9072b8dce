"""The front door: checks the request, picks the method, and refuses a model that is not finite."""

import time
from dataclasses import replace

import numpy as np
from threadpoolctl import ThreadpoolController

from solver.evaluation.holdout import pair_draws
from solver.evaluation.scale import Scale, read_scale
from solver.gauss_newton.exact import recover_exact
from solver.gauss_newton.fitting import fit_named
from solver.linalg.communicator import total
from solver.linalg.entries import Entries
from solver.model import Fit, Model, WarmStart
from solver.options import Options
from solver.problem import Problem
from solver.progress import Progress
from solver.ranking.fitting import fit_relevance, liking_threshold
from solver.report import OnStep
from solver.types import Diverged
from solver.variational.estimator import fit_auto

_libraries = ThreadpoolController()


def fit(
    problem: Problem,
    options: Options | None = None,
    *,
    warm: WarmStart | Model | None = None,
    on_step: OnStep | None = None,
) -> Fit:
    """Complete the matrix. A plain `Model` as `warm` means that the indices kept their meaning."""
    started, options, comm = time.perf_counter(), options or Options(), problem.comm
    shape = int(total(comm, problem.shape[0])), problem.shape[1]
    options.check_against(shape, int(total(comm, len(problem.values))))
    start = WarmStart.of(warm, problem.shape)
    scale = read_scale(problem.values, comm, screen=options.outliers not in ("none", 0))
    # The dense products are small, and idle BLAS threads would spin on the cores that the kernels need.
    with _libraries.limit(limits=1, user_api="blas"):
        result = _solve(problem, scale, options, start, on_step)
    finite = all(
        np.isfinite(array).all() for array in result.model.to_arrays().values() if array.dtype.kind == "f"
    )
    if not all(comm.all_gather(finite)):
        raise Diverged(f"{options.method} ended on numbers that are not finite; try more regularization")
    return replace(result, report=replace(result.report, seconds=time.perf_counter() - started))


def _solve(
    problem: Problem, scale: Scale, options: Options, warm: WarmStart | None, on_step: OnStep | None
) -> Fit:
    if options.method != "auto":
        return _as_ratings(fit_named(problem, options, warm, on_step), problem, scale, options, on_step)
    if scale.spread and not scale.bounded and options.regularization in ("auto", 0):
        exact = recover_exact(problem, options, warm, on_step)
        if exact:
            return Fit(replace(exact.model, method="auto"), replace(exact.report, method="auto"))
    return fit_auto(problem, scale, options, warm, on_step)


def _as_ratings(result: Fit, problem: Problem, scale: Scale, options: Options, on_step: OnStep | None) -> Fit:
    """Give a named method's model a value range and a relevance order, when it was fitted on ratings."""
    if scale.spread and not scale.bounded:
        return result
    model, progress = result.model, Progress(on_step, result.report.iterations, 0.95)
    threshold = liking_threshold(scale, model.centre, model.unit)
    relevance = fit_relevance(
        Entries.of(problem),
        problem.times,
        pair_draws(problem),
        threshold,
        options,
        lambda: progress.note("ranking", 1.0),
    )
    # Where every value is the same, the signs of unconnected parts are arbitrary, and clipping settles them.
    rated = replace(
        model, relevance=relevance, value_range=(scale.low, scale.high), implicit=not scale.spread
    )
    return replace(result, model=rated)
