"""Fits skewed values under a logarithm, and gives the result back in the values' own units."""

from collections.abc import Callable
from copy import copy
from dataclasses import replace

import numpy as np

from solver.evaluation.metrics import rms
from solver.evaluation.outliers import Outliers
from solver.evaluation.scale import Scale, read_scale
from solver.linalg.entries import Entries
from solver.linalg.transform import LogTransform
from solver.model.likelihood import design
from solver.model.model import Fit, WarmStart
from solver.options import Options
from solver.problem import Problem
from solver.report import Progress
from solver.types import COLS, ROWS, Array, InvalidProblem

SAMPLE = 20_000
SKEWED = 2.0
"""Values are skewed if their 95th percentile is this many times as far from the median as their 5th."""


def scale_of(problem: Problem, options: Options) -> Scale:
    return read_scale(problem.values, problem.comm, screen=options.outliers not in ("none", 0))


def transforms_to_try(
    problem: Problem, scale: Scale, options: Options, warm: WarmStart | None
) -> list[LogTransform | None]:
    """The logarithm is worth a try where values are skewed, not negative, and no rating scale."""
    if options.transform == "log":
        return [log_transform(problem, warm)]
    if options.transform == "none" or not scale.is_open_ended or _least(problem) < 0:
        return [None]
    low, median, high = np.quantile(_sample(problem), [0.05, 0.5, 0.95])
    return [log_transform(problem, warm), None] if high - median > SKEWED * (median - low) else [None]


def log_transform(problem: Problem, warm: WarmStart | None) -> LogTransform:
    """The offset is 1 for whole numbers, and else one of the smallest values. A similar earlier one stays."""
    if (least := _least(problem)) < 0:
        raise InvalidProblem(f'transform "log" needs values of 0 or more, and the least is {least:g}')
    sample = _sample(problem)
    offset = float(np.quantile(sample[sample > 0], 0.01)) if (sample % 1).any() else 1.0
    earlier = warm.model.transform if warm else None
    return earlier if earlier and 0.1 < earlier.offset / offset < 10 else LogTransform(max(offset, 1e-200))


def fit_transformed(
    problem: Problem,
    transform: LogTransform | None,
    options: Options,
    warm: WarmStart | None,
    progress: Progress,
    solve: Callable[[Problem, Scale, WarmStart | None], Fit | None],
    scale: Scale | None = None,
) -> Fit | None:
    """`solve` gets the transformed problem, its scale, and `warm` if that had the same transform."""
    start = warm if warm and warm.model.transform == transform else None
    if transform is None:
        return solve(problem, scale or scale_of(problem, options), start)
    logs = copy(problem)
    logs.values, logs.transform, progress.suffix = transform.forward(problem.values), transform, ", log scale"
    # Logarithms can pile up at both ends like a slider's values, yet larger ones may come.
    result = solve(logs, replace(scale_of(logs, options), bounded=False), start)
    progress.suffix = ""
    return result and _in_given_units(result, problem, transform, scale)


def _in_given_units(result: Fit, problem: Problem, transform: LogTransform, scale: Scale | None) -> Fit:
    model = replace(result.model, transform=transform, value_range=scale.value_range if scale else None)
    entries, aside = Entries.of(problem), model.outliers
    width = np.int64(problem.shape[COLS])
    at = np.searchsorted(problem.rows * width + problem.cols, aside.rows * width + aside.cols)
    outliers = Outliers.of(aside.rows, aside.cols, problem.values[at], transform.inverse(aside.expected))
    rows, cols = model.sides[ROWS].embeddings, model.sides[COLS].embeddings
    fitted = entries.dots(rows, design(cols)) + cols[:, -1][problem.cols]
    errors = problem.values - model.in_given_units(model.centre + model.unit * fitted)
    errors[at] = 0
    train_rmse = rms(entries, errors) * np.sqrt(
        entries.count / max(entries.count - result.report.outliers, 1)
    )
    report = replace(result.report, transform="log", train_rmse=float(train_rmse))
    return Fit(replace(model, outliers=outliers), report)


def _least(problem: Problem) -> float:
    return float(min(problem.comm.all_gather(problem.values.min(initial=np.inf))))


def _sample(problem: Problem) -> Array:
    return np.concatenate(problem.comm.all_gather(problem.values[:: 1 + len(problem.values) // SAMPLE]))
