"""Recognises a matrix that is exactly of low rank, outliers aside, at little cost to one that is not."""

from dataclasses import replace

import numpy as np

from solver.evaluation.scale import Scale
from solver.gauss_newton import path
from solver.gauss_newton.context import CHECKING, Context
from solver.gauss_newton.fitting import MethodFit
from solver.gauss_newton.method import Method
from solver.gauss_newton.warm import STORED_SETTINGS
from solver.linalg.communicator import total
from solver.linalg.hashing import key_draws
from solver.linalg.order_statistics import median_and_deviation, quantile
from solver.model import Fit, WarmStart
from solver.options import Options
from solver.problem import Problem
from solver.report import Progress
from solver.types import COLS, ROWS

NEARLY_EXACT = 0.01
"""A fit is nearly exact when its typical error is below this fraction of the baseline's."""
PROBE_DEGREE, PROBE_STEPS = 120, 80
"""The probe takes only enough rows to give the average column so many entries, and only so many steps."""
INTO_NOISE = 0.7
"""On exact data the ridge stays above this fraction of `path.noise_ridge`."""
WIDEST_FEATURES = 500


def recover_exact(
    problem: Problem,
    scale: Scale,
    method: Method,
    options: Options,
    warm: WarmStart | None,
    progress: Progress,
) -> Fit | None:
    """The robust `method`'s fit if it is exact or nearly so, else None. A quick probe comes first.

    That takes at most half of `max_iterations`. If the method then uses up the rest, its fit has to do.
    """
    widths = [features.matrix.shape[1] for features in problem.features if features]
    part, limit = _some_rows(problem), options.max_iterations
    probe = replace(options, rank="auto", outliers="auto", max_iterations=limit and limit // 2 + 1)
    warm = warm if warm and STORED_SETTINGS in warm.model.warm else None
    for features in (True, False) if widths and max(widths) <= WIDEST_FEATURES else (False,):
        if _looks_exact(Context(part, method, probe, progress, features=features)):
            fitted = MethodFit(Context(problem, method, options, progress, features=features), scale, warm)
            if fitted.solution.exact or _is_nearly_exact(fitted) or progress.iterations == limit:
                return fitted.result()
    return None


def _some_rows(problem: Problem) -> Problem:
    fraction = max(PROBE_DEGREE * problem.shape[COLS], 10_000) / total(problem.comm, len(problem.values))
    if fraction > 0.7:
        return problem
    chosen = (key_draws(problem.keys[ROWS]) < fraction)[problem.rows]
    if not total(problem.comm, chosen.sum()):
        return problem
    rows, cols, values = (part[chosen] for part in (problem.rows, problem.cols, problem.values))
    row_features, col_features = problem.features
    return Problem(
        rows,
        cols,
        values,
        problem.shape,
        row_features=row_features,
        col_features=col_features,
        comm=problem.comm,
    )


def _looks_exact(context: Context) -> bool:
    """Follow the path until the residual vanishes, proves to be noise, or the rank outgrows the data."""
    sample, verdict = context.sample, None
    deviation = median_and_deviation(sample.entries, sample.values)[1]
    if not deviation or sample.oversampling(1) <= 1:
        return False
    descent, start = context.cold_start(sample)

    def should_stop(ridge: float, _: bool) -> bool:
        nonlocal verdict
        context.report_step(CHECKING, descent)
        error = quantile(sample.entries, np.abs(descent.residual), 0.7) / (1 - descent.leverage)
        if sample.oversampling(descent.rank) < 1.1:
            verdict = False
        elif error < 2 * NEARLY_EXACT * deviation:
            verdict = True
        elif descent.steps > 3 and ridge < INTO_NOISE * path.noise_ridge(descent):
            verdict = False
        return verdict is not None

    descent.run(
        path.shrinking_ridge(
            descent, start, context.max_rank, context.budget(descent, PROBE_STEPS), should_stop
        )
    )
    return path.is_exact(descent) if verdict is None else verdict


def _is_nearly_exact(fitted: MethodFit) -> bool:
    validator, choice = fitted.validator, fitted.choice
    if validator is None or choice is None or choice.centred:
        return False
    ours, baseline = (
        quantile(validator.held.entries, np.abs(errors), 0.7)
        for errors in (validator.errors(choice.factors), validator.baseline_errors)
    )
    deviation = median_and_deviation(validator.train.entries, validator.train.values)[1]
    return ours < NEARLY_EXACT * min(baseline, deviation)
