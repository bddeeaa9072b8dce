"""Recognises a matrix that is exactly of low rank, outliers aside, at little cost to one that is not."""

from dataclasses import replace

import numpy as np

from solver.gauss_newton import path
from solver.gauss_newton.fitting import Fitting
from solver.gauss_newton.run import Run
from solver.gauss_newton.warm import SETTINGS
from solver.gauss_newton.weights import quantile, spread
from solver.linalg.communicator import total
from solver.model import Fit, WarmStart
from solver.options import Options
from solver.problem import Problem
from solver.report import OnStep
from solver.types import COLS, ROWS

NEARLY = 0.01
"""A fit is nearly exact when its typical error is below this share of the baseline's."""
PROBE_DEGREE = 120
"""The probe takes only enough rows to give the average column this many entries."""
PROBE_STEPS = 80
INTO_NOISE = 0.7
"""On exact data the ridge stays above this share of the residual's noise edge."""
WIDEST_FEATURES = 500


def recover_exact(
    problem: Problem, options: Options, warm: WarmStart | None = None, on_step: OnStep | None = None
) -> Fit | None:
    """RGNMR's fit if it is exact or nearly so, and otherwise None. The fit needs no further check."""
    robust = replace(options, method="rgnmr", variant=None)
    widths = [features.matrix.shape[1] for features in problem.features if features]
    part = _some_rows(problem)
    warm = warm if warm and SETTINGS in warm.model.warm else None
    for features in (True, False) if widths and max(widths) <= WIDEST_FEATURES else (False,):
        probe = replace(robust, rank="auto", outliers="auto", max_iterations=None)
        if not _looks_exact(Run(part, probe, on_step, features=features)):
            continue
        fitting = Fitting(Run(problem, robust, on_step, features=features), warm)
        if fitting.ending.exact or _nearly_exact(fitting):
            fit = fitting.result()
            return Fit(replace(fit.model, method=options.method), replace(fit.report, method=options.method))
    return None


def _some_rows(problem: Problem) -> Problem:
    comm = problem.comm
    share = max(PROBE_DEGREE * problem.shape[COLS], 10_000) / total(comm, len(problem.values))
    if share > 0.7:
        return problem
    draws = (np.asarray(problem.keys[ROWS]).astype(np.uint64) * np.uint64(0x9E3779B97F4A7C15)) / 2.0**64
    chosen = (draws < share)[problem.rows]
    if not total(comm, chosen.sum()):
        return problem
    return Problem(
        problem.rows[chosen],
        problem.cols[chosen],
        problem.values[chosen],
        problem.shape,
        row_features=problem.features[ROWS],
        col_features=problem.features[COLS],
        comm=comm,
    )


def _looks_exact(run: Run) -> bool:
    """Follow the path until the residual vanishes, turns out to be noise, or the unknowns run out."""
    sample = run.sample
    deviation = spread(sample.entries, sample.values)[1]
    if not deviation or sample.oversampling(1) <= 1:
        return False
    descent, level = run.cold(sample)
    for point in path.follow(descent, level, run.most, PROBE_STEPS):
        run.tell("checking", descent)
        if sample.oversampling(descent.rank) < 1.1:
            return False
        error = quantile(sample.entries, np.abs(descent.residual), 0.7) / (1 - descent.leverage)
        if error < 2 * NEARLY * deviation:
            return True
        if descent.steps > 3 and point.level < INTO_NOISE * path.noise_level(descent):
            return False
    return path.is_exact(descent)


def _nearly_exact(fitting: Fitting) -> bool:
    holdout, choice = fitting.holdout, fitting.choice
    if holdout is None or choice is None or choice.centred:
        return False
    ours, baseline = (
        quantile(holdout.held.entries, np.abs(errors), 0.7)
        for errors in (holdout.errors(choice.factors), holdout.baseline_errors)
    )
    return ours < NEARLY * min(baseline, spread(holdout.train.entries, holdout.train.values)[1])
