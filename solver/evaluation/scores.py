"""The figures of a report, from the held-out entries. Every one counts, however badly it was predicted."""

from dataclasses import replace

import numpy as np

from solver.evaluation.calibration import Calibration, Tilt, cross_fitted_hits
from solver.evaluation.metrics import gross_errors, root_mean_square
from solver.evaluation.scale import Scale
from solver.linalg.hashing import key_draws
from solver.problem import Problem
from solver.report import Validation
from solver.types import ROWS, Array

GROUP_FRACTION = 0.2
"""Of the held-out entries, those of the least and of the most active rows."""
FEWEST_IN_GROUP = 30


def score_values(
    problem: Problem, scale: Scale, mask: Array, predicted: Array, baseline: Array
) -> Validation:
    """Score predictions of the entries that `mask` marks, clipped as served, in the units given to `fit`."""

    def in_given_units(values: Array) -> Array:
        values = np.concatenate(problem.comm.all_gather(values))
        return problem.transform.inverse(values) if problem.transform else values

    truth, limits = in_given_units(problem.values[mask]), scale.value_range or (None, None)
    ours, theirs = (
        truth - in_given_units(np.clip(values, *limits) if scale.value_range else values)
        for values in (predicted, baseline)
    )
    return Validation(
        count=len(truth),
        rmse=root_mean_square(ours),
        robust_rmse=root_mean_square(ours[~gross_errors(ours)]),
        baseline_rmse=root_mean_square(theirs),
        robust_baseline_rmse=root_mean_square(theirs[~gross_errors(theirs)]),
    )


def score_intervals(
    validation: Validation, problem: Problem, scale: Scale, mask: Array, predicted: Array, std: Array
) -> tuple[Validation, Calibration]:
    """Calibrate the deviations, and add the coverage that each row gets from other rows' calibration."""
    truth, rows = problem.values[mask], problem.rows[mask]
    z_scores, possible = np.abs(truth - predicted) / std, np.ones(len(truth), bool)
    if scale.bounded:  # An interval is clipped to the scale, so it reaches an end that its centre has passed.
        possible = scale.contains(truth)
        z_scores[truth == np.clip(predicted, scale.low, scale.high)] = 0
    log_sizes = np.log(std) + (problem.transform.log_slope(truth) if problem.transform else 0)
    degrees = np.bincount(problem.rows, minlength=problem.shape[ROWS])[rows]
    halves = key_draws(problem.keys[ROWS])[rows] < 0.5
    z_scores, std, possible, log_sizes, degrees, halves = map(
        np.concatenate,
        zip(*problem.comm.all_gather((z_scores, std, possible, log_sizes, degrees, halves)), strict=True),
    )
    tilt, *by_half = (
        Tilt.fit(z_scores[at], std[at]) for at in (possible, possible & ~halves, possible & halves)
    )
    first, second = (cross_fitted_hits(z_scores / other.factors(std), possible, halves) for other in by_half)
    hits, factors = np.where(halves, first, second), tilt.factors(std)
    z_scores, log_sizes = z_scores / factors, log_sizes + np.log(factors)
    calibration = replace(Calibration.fit(z_scores[possible]), tilt=tilt)
    few, many = np.quantile(degrees, [GROUP_FRACTION, 1 - GROUP_FRACTION])
    groups = {"light_users": hits[degrees <= few], "heavy_users": hits[degrees >= many]} if few < many else {}
    validation = replace(
        validation,
        coverage=float(hits.mean()),
        coverage_by_group={
            name: float(own.mean()) for name, own in groups.items() if len(own) >= FEWEST_IN_GROUP
        },
        log_loss=_log_loss(z_scores, log_sizes, calibration),
    )
    return validation, calibration


def _log_loss(z_scores: Array, log_sizes: Array, calibration: Calibration) -> float:
    """Under Student's t with 4 degrees of freedom, so that a few gross errors do not decide it."""
    width = 0.8 * calibration.inflation  # About where its central 68% is the normal's.
    return float(np.mean(log_sizes + np.log(width * 8 / 3) + 5 * np.log(np.hypot(1, z_scores / (2 * width)))))
