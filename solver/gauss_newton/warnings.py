"""Warnings, in plain words, about a finished fit."""

from collections.abc import Iterator

import numpy as np

from solver.gauss_newton.finish import Ending
from solver.gauss_newton.run import Run
from solver.gauss_newton.validation import Holdout, Score


def cautions(
    run: Run, ending: Ending, rank: int, score: Score | None, holdout: Holdout | None
) -> Iterator[str]:
    sample, name, unit = run.sample, run.options.method, run.frame.unit
    if holdout and score and score.rmse and holdout.baseline.rmse and not ending.exact:
        baseline = holdout.baseline
        if score.rmse > holdout.baseline.rmse and score.loss > baseline.loss:
            yield (
                f"{name} does worse than the bias baseline on held-out entries (RMSE {score.rmse * unit:.4g}"
                f" against {holdout.baseline.rmse * unit:.4g}). Try method auto, or regularization auto."
            )
    # An exact fit of lower rank is determined even if the rank asked for would not be.
    needed = max(ending.descent.rank, 1) if ending.exact else min(rank, *sample.dimensions)
    if ending.offsets and not run.rank and sample.entries.count >= sample.unknowns(3):
        # On ratings the ridge, not the rank, limits what is fitted.
        needed = 1
    if sample.entries.count < sample.unknowns(needed):
        yield (
            f"Too few entries to determine the matrix: rank {needed} has {sample.unknowns(needed):,} unknowns"
            f" and there are {sample.entries.count:,} entries."
        )
    elif thin := _thin_lines(run, needed):
        yield f"Too few entries to determine {thin:,} rows or columns: rank {needed} needs as many in each."
    if name == "gnimc" and not sample.confined:
        yield "gnimc was given no usable features, so it fitted the entries alone, as gnmr does."
    if ending.reason == "max_iterations":
        yield f"The fit had not converged after {ending.descent.steps} iterations."


def _thin_lines(run: Run, rank: int) -> int:
    entries, count = run.sample.entries, 0
    for side, span in enumerate(run.sample.spans):
        degrees = entries.degrees[side][slice(None) if span is None else span.free]
        count += int(entries.across(side, np.array(np.count_nonzero(degrees < rank))))
    return count
