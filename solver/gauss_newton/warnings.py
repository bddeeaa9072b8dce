"""Warnings, in plain words, about a named method's fit."""

from collections.abc import Iterator

import numpy as np

from solver.gauss_newton.context import Context
from solver.gauss_newton.finish import Solution
from solver.gauss_newton.sample import Sample
from solver.gauss_newton.validation import Score, Validator
from solver.types import SIDES


def warnings_about(
    context: Context, solution: Solution, rank: int, score: Score | None, validator: Validator | None
) -> Iterator[str]:
    sample, unit, baseline = context.sample, context.unit, validator.baseline if validator else None
    if score and score.rmse and baseline and baseline.rmse and not solution.exact:  # noqa: SIM102
        if score.rmse > baseline.rmse and score.loss > baseline.loss:
            yield (
                f"{context.options.method} does worse than the bias baseline on held-out entries (RMSE"
                f" {score.rmse * unit:.4g} against {baseline.rmse * unit:.4g}). Try method auto, or"
                " regularization auto."
            )
    # An exact fit of lower rank is determined even if the rank asked for would not be.
    needed = max(solution.descent.rank, 1) if solution.exact else min(rank, *sample.dimensions)
    if solution.biases and not context.rank and sample.entries.count >= sample.unknowns(3):
        needed = 1  # On ratings the ridge, not the rank, limits what is fitted.
    if sample.entries.count < sample.unknowns(needed):
        yield (
            f"Too few entries to determine the matrix: rank {needed} has {sample.unknowns(needed):,} unknowns"
            f" and there are {sample.entries.count:,} entries."
        )
    elif thin := _count_underdetermined(sample, needed):
        yield f"Too few entries to determine {thin:,} rows or columns: rank {needed} needs as many in each."
    if context.method.featureless_warning and not sample.confined:
        yield context.method.featureless_warning
    if solution.reason == "max_iterations":
        yield f"The fit had not converged after {solution.descent.steps} iterations."


def _count_underdetermined(sample: Sample, rank: int) -> int:
    counts = (np.array(np.count_nonzero(sample.free_degrees(side) < rank)) for side in SIDES)
    return sum(int(sample.entries.across(side, count)) for side, count in enumerate(counts))
