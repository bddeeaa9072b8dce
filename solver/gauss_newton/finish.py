"""The last stage of a fit, on all the entries."""

import math
from dataclasses import dataclass

from solver.gauss_newton import path, restarts
from solver.gauss_newton.descent import Descent
from solver.gauss_newton.run import Run
from solver.gauss_newton.selection import (
    CHOSEN_STEPS,
    CHOSEN_TOLERANCE,
    PROMISING,
    Choice,
    centred_most,
    is_recovered,
)
from solver.gauss_newton.validation import Holdout, Offsets
from solver.gauss_newton.warm import Earlier, complete
from solver.methods import gnimc
from solver.report import StopReason

SETTLE_STEPS = 200
FEW_ENTRIES = 1000
"""With fewer, held-out scores are too rough to rule exactness out."""


@dataclass(frozen=True)
class Ending:
    descent: Descent
    ridge: float
    """The penalty on each component, for rows that are folded in later."""
    reason: StopReason
    offsets: Offsets | None = None
    exact: bool = False


def finish(run: Run, choice: Choice | None, holdout: Holdout | None, earlier: Earlier | None) -> Ending:
    """`choice` is None only when both the rank and the ridge were given."""
    ending = _finish(run, choice, holdout, earlier)
    descent = ending.descent
    if run.method.name == "gnimc" and not run.rank and run.sample.confined and not ending.offsets:
        rank = gnimc.rank_without_tail(run.sample, descent.spectrum, run.options.seed)
        if rank < descent.rank:
            descent.truncate(rank)
            return Ending(descent, ending.ridge, _settle(run, descent, ending.ridge, rank))
    return ending


def _finish(run: Run, choice: Choice | None, holdout: Holdout | None, earlier: Earlier | None) -> Ending:
    hopeful = not run.ridge and (choice is None or _may_be_exact(run, choice, holdout, earlier))
    rank = run.most if run.rank or choice is None else max(choice.rank, 1)
    if hopeful or run.ridge is not None:
        descent, settled = _descend(run, choice, earlier, run.most if hopeful else rank)
        if not run.ridge and not settled and (recovered := _recover(run, descent, retry=hopeful)):
            return Ending(recovered, 0.0, _settle(run, recovered, 0.0, recovered.rank), exact=True)
        if run.ridge is not None:
            descent.truncate(rank)
            reason = _settle(run, descent, run.ridge, rank)
            if not run.ridge and not settled and restarts.worthwhile(descent):
                best = restarts.best_of_many(run, descent)
                descent, reason = best, reason if best is descent else _settle(run, best, 0.0, rank)
            return Ending(descent, run.ridge, reason)
    assert choice is not None
    return _at_chosen_ridge(run, choice)


def _may_be_exact(run: Run, choice: Choice, holdout: Holdout | None, earlier: Earlier | None) -> bool:
    """Near the fewest entries that can work, holding some out may be all that kept a fit from exactness."""
    if choice.exact or (earlier and earlier.ridge == 0 and not earlier.level):
        return True
    if holdout is None:
        return False
    promising = choice.score.loss < PROMISING * holdout.baseline.loss
    return run.sample.entries.count < FEW_ENTRIES or (
        promising and not choice.centred and run.sample.is_tight(choice.rank)
    )


def _descend(run: Run, choice: Choice | None, earlier: Earlier | None, most: int) -> tuple[Descent, bool]:
    """Follow the path from the best start at hand. Say so instead if that start has been down it already."""
    sample, ridge = run.sample, run.ridge or 0.0
    starts = [run.resume(sample, choice.factors, choice.steps)] if choice and not choice.centred else []
    if earlier and not earlier.centred:
        warm = run.resume(sample, complete(run, sample, earlier.factors, earlier.ridge or 0.0))
        warm.truncate(most)
        starts.append(warm)
        starts.sort(key=lambda start: start.objective(start.ridges(ridge, tapered=False)))
        same = run.ridge is not None and earlier.ridge is not None and math.isclose(ridge, earlier.ridge)
        if starts[0] is warm and same and earlier.level and earlier.factors[0].shape[1] == most:
            return warm, True
    if starts:
        descent, level = starts[0], min(path.supported_level(starts[0]), path.top_level(starts[0]))
    else:
        descent, level = run.cold(sample)
    _follow(run, descent, level, most)
    return descent, False


def _recover(run: Run, descent: Descent, *, retry: bool) -> Descent | None:
    """An exact fit: this one, or one from a slower path when there are few entries to spare."""
    if is_recovered(run, descent):
        return descent
    rank = min(descent.rank, run.most)
    few = run.sample.entries.count < FEW_ENTRIES and run.sample.oversampling(rank) >= 1
    if retry and (few or run.sample.is_tight(rank)):
        # So few entries cannot tell outliers from a rough fit, and the first try has looked for them.
        second, level = run.cold(run.sample, trimming=bool(run.trimming and run.trimming.share))
        _follow(run, second, level, run.most, care=2.0)
        if is_recovered(run, second):
            return second
    return None


def _follow(run: Run, descent: Descent, level: float, most: int, care: float = 1.0) -> None:
    for point in path.follow(descent, level, most, run.path_budget, care=care):
        run.tell("fitting", descent)
        if point.level <= (run.ridge or 0):
            return


def _settle(run: Run, descent: Descent, ridge: float, most: int) -> StopReason:
    budget = run.budget(descent, SETTLE_STEPS)
    return path.settle(
        descent, ridge, most, budget, run.options.tolerance, lambda now: run.tell("fitting", now)
    )


def _at_chosen_ridge(run: Run, choice: Choice) -> Ending:
    offsets = Offsets.fit(run.sample, robust=bool(run.trimming)) if choice.centred else None
    sample, options = offsets.remove(run.sample) if offsets else run.sample, run.options
    descent = run.resume(sample, choice.factors, choice.steps)
    level = choice.level or path.supported_level(descent)
    budget = descent.steps + CHOSEN_STEPS if options.tolerance is None else run.budget(descent, SETTLE_STEPS)
    reason = path.settle(
        descent,
        level,
        centred_most(run) if offsets and run.rank else choice.rank,
        min(budget, options.max_iterations or budget),
        CHOSEN_TOLERANCE if options.tolerance is None else options.tolerance,
        lambda now: run.tell("fitting", now),
        tapered=not offsets,
    )
    cut_short = reason == "max_iterations" and descent.steps == options.max_iterations
    ridge = float(descent.ridges(level, tapered=not offsets).mean()) if descent.rank else level
    return Ending(descent, ridge, "max_iterations" if cut_short else "validation", offsets)
