"""The last stage of a named method's fit, on all the entries."""

import math
from dataclasses import dataclass
from functools import partial

from solver.evaluation.baseline import Baseline
from solver.gauss_newton import path, restarts
from solver.gauss_newton.context import FITTING, Context
from solver.gauss_newton.descent import Descent
from solver.gauss_newton.selection import (
    CHOSEN_STEPS,
    CHOSEN_TOLERANCE,
    PROMISING,
    Choice,
    is_recovered,
    max_centred_rank,
)
from solver.gauss_newton.validation import Validator
from solver.gauss_newton.warm import WarmState, fold_in_new
from solver.report import StopReason
from solver.types import Array

CONVERGENCE_STEPS = 200
FEW_ENTRIES = 1000
"""With fewer, held-out scores are too rough to rule out an exact fit."""


@dataclass(frozen=True)
class Solution:
    descent: Descent
    ridge: float
    """The mean penalty on a component."""
    reason: StopReason
    biases: Baseline | None = None
    exact: bool = False
    penalties: Array | None = None
    """Each component's own, where they differ."""


def finish(
    context: Context, choice: Choice | None, validator: Validator | None, warm: WarmState | None
) -> Solution:
    """`choice` is None only when both the rank and the ridge were given."""
    solution = _solve(context, choice, validator, warm)
    descent, revise_rank = solution.descent, context.method.revise_rank
    if revise_rank and not context.rank and not solution.biases:
        rank = revise_rank(context.sample, descent.spectrum, context.options)
        if rank < descent.rank:
            descent.truncate(rank)
            return Solution(descent, solution.ridge, _converge(context, descent, solution.ridge, rank))
    return solution


def _solve(
    context: Context, choice: Choice | None, validator: Validator | None, warm: WarmState | None
) -> Solution:
    """Try for an exact fit if there may be one. Otherwise converge at the given ridge, or the chosen one."""
    try_exact = not context.ridge and (choice is None or _may_be_exact(context, choice, validator, warm))
    rank = context.max_rank if context.rank or choice is None else max(choice.rank, 1)
    if try_exact or context.ridge is not None:
        descent, resumed = _descend(context, choice, warm, context.max_rank if try_exact else rank)
        unregularised = not context.ridge and not resumed
        if unregularised and (exact := _recover(context, descent, retry=try_exact)):
            return Solution(exact, 0.0, _converge(context, exact, 0.0, exact.rank), exact=True)
        if context.ridge is not None:
            descent.truncate(rank)
            reason = _converge(context, descent, context.ridge, rank)
            if unregularised and (better := restarts.better_minimum(context, descent)):
                descent, reason = better, _converge(context, better, 0.0, rank)
            return Solution(descent, context.ridge, reason)
    assert choice is not None
    return _at_chosen_ridge(context, choice)


def _may_be_exact(
    context: Context, choice: Choice, validator: Validator | None, warm: WarmState | None
) -> bool:
    """Near the fewest entries that can work, holding some out may be all that kept a fit from exactness."""
    if choice.exact or (warm and warm.final_ridge == 0 and not warm.selected_ridge):
        return True
    if validator is None:
        return False
    sample, promising = (
        context.sample,
        choice.score.loss < PROMISING * validator.baseline.loss and not choice.centred,
    )
    return sample.entries.count < FEW_ENTRIES or (promising and sample.is_barely_determined(choice.rank))


def _descend(
    context: Context, choice: Choice | None, warm: WarmState | None, max_rank: int
) -> tuple[Descent, bool]:
    """Follow the path from the best start at hand. The flag marks a warm start already at its end."""
    sample, given = context.sample, context.ridge or 0.0
    starts = [context.resume(sample, choice.factors, choice.steps)] if choice and not choice.centred else []
    if warm and not warm.centred:
        earlier = context.resume(sample, fold_in_new(context, sample, warm.factors, warm.final_ridge or 0.0))
        earlier.truncate(max_rank)
        starts.append(earlier)
        starts.sort(key=lambda at: at.objective(at.residual, at.spectrum, at.penalties(given, tapered=False)))
        same = (
            context.ridge is not None
            and warm.final_ridge is not None
            and math.isclose(given, warm.final_ridge)
        )
        if starts[0] is earlier and same and warm.selected_ridge and warm.factors[0].shape[1] == max_rank:
            return earlier, True
    if starts:
        descent, ridge = starts[0], min(path.supported_ridge(starts[0]), path.first_ridge(starts[0]))
    else:
        descent, ridge = context.cold_start(sample)
    _follow_path(context, descent, ridge, max_rank)
    return descent, False


def _recover(context: Context, descent: Descent, *, retry: bool) -> Descent | None:
    """An exact fit: this one, or one from a slower path when there are few entries to spare."""
    if is_recovered(context, descent):
        return descent
    sample, rank = context.sample, min(descent.rank, context.max_rank)
    few = sample.entries.count < FEW_ENTRIES and sample.oversampling(rank) >= 1
    if not (retry and (few or sample.is_barely_determined(rank))):
        return None
    # So few entries cannot tell outliers from a rough fit, and the first try has looked for them.
    second, ridge = context.cold_start(sample, robust=bool(context.robust and context.robust.screen.fraction))
    _follow_path(context, second, ridge, context.max_rank, slowdown=2.0)
    return second if is_recovered(context, second) else None


def _follow_path(
    context: Context, descent: Descent, start: float, max_rank: int, slowdown: float = 1.0
) -> None:
    def should_stop(ridge: float, _: bool) -> bool:
        context.report_step(FITTING, descent)
        return ridge <= (context.ridge or 0)

    descent.run(
        path.shrinking_ridge(
            descent, start, max_rank, context.budget(descent, path.PATH_STEPS), should_stop, slowdown=slowdown
        )
    )


def _converge(context: Context, descent: Descent, ridge: float, max_rank: int) -> StopReason:
    options, report = context.options, partial(context.report_step, FITTING)
    budget = context.budget(descent, options.max_iterations or CONVERGENCE_STEPS, spare=0)
    return descent.run(path.fixed_ridge(descent, ridge, max_rank, budget, options.tolerance, report))


def _at_chosen_ridge(context: Context, choice: Choice) -> Solution:
    biases, sample = context.centre(context.sample) if choice.centred else (None, context.sample)
    descent, tapered = context.resume(sample, choice.factors, choice.steps), not choice.centred
    ridge = choice.ridge or path.supported_ridge(descent)
    max_rank = max_centred_rank(context) if choice.centred and context.rank else choice.rank
    limit, tolerance = context.options.max_iterations, context.options.tolerance
    wanted = CHOSEN_STEPS if tolerance is None else limit or CONVERGENCE_STEPS
    budget, tolerance = (
        context.budget(descent, wanted, spare=0),
        CHOSEN_TOLERANCE if tolerance is None else tolerance,
    )
    report = partial(context.report_step, FITTING)
    reason = descent.run(
        path.fixed_ridge(descent, ridge, max_rank, budget, tolerance, report, tapered=tapered)
    )
    cut_short = reason == "max_iterations" and context.steps == limit
    penalties = descent.penalties(ridge, tapered=tapered)
    ridge = float(penalties.mean()) if descent.rank else ridge
    return Solution(
        descent, ridge, "max_iterations" if cut_short else "validation", biases, penalties=penalties
    )
