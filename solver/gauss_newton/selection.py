"""Chooses the rank and the ridge on held-out entries.

Two ridge paths compete. The *plain* one is the paper's model U V', under the tapered ridge; it ends at
zero on exact data. The *centred* one fits what a mean and biases leave, under the untapered ridge.
Ratings need that, so that a user with few of them shrinks towards the average and not towards zero.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from solver.evaluation.metrics import rms
from solver.gauss_newton import path
from solver.gauss_newton.context import SELECTING, Context
from solver.gauss_newton.descent import Descent
from solver.gauss_newton.sample import Sample
from solver.gauss_newton.validation import Score, Validator
from solver.gauss_newton.warm import WarmState, fold_in_new
from solver.linalg.factors import columns
from solver.types import Pair

WITH_BIASES = SELECTING._replace(name="selecting with biases")
HIGHEST_CENTRED_RANK = 32
WORTH_A_COMPONENT = 0.998
"""A higher rank must bring the validation loss down to this fraction."""
WORSE = 1.005
"""A path may end once its validation loss is this multiple of its lowest."""
MOST_REMOVALS = 3
PROMISING = 0.7
"""A matrix may be nearly recovered only if the validation loss is below this fraction of the baseline's."""
CLEAR_WIN = 0.2
"""Skip the centred path when the plain one's validation loss is below this fraction of the baseline's."""
CHOSEN_STEPS, CHOSEN_TOLERANCE = 12, 1e-4
"""How far a fit converges at a chosen ridge. Going further changes no score."""


@dataclass(frozen=True)
class Choice:
    """A point on a ridge path, reached after `steps`."""

    factors: Pair
    ridge: float
    score: Score
    steps: int
    centred: bool = False
    exact: bool = False

    @property
    def rank(self) -> int:
        return int(self.factors[0].shape[1])


def select(context: Context, validator: Validator | None, warm: WarmState | None) -> Choice:
    if validator is None:
        return _without_holdout(context, warm)
    if warm and warm.held_fraction < validator.fraction:
        warm = None  # Its factors have seen some of the entries that are held out now.
    baseline = validator.baseline.loss
    descent, ridge = _begin(context, validator.train, warm, centred=False)

    promising = PROMISING * baseline if context.ridge is None else math.inf

    def patience(loss: float) -> float:
        return 4.0 if loss < PROMISING * baseline else 1.5

    plain = _search(context, descent, ridge, validator.score, context.max_rank, patience, promising=promising)
    plain = _lowest_rank(context, validator, plain)
    if context.ridge is not None:
        return _at_given_ridge(context, validator, plain)
    if plain.exact:
        return plain
    if plain.score.loss < CLEAR_WIN * baseline:
        return _confirmed(context, validator, plain)
    centred = _centred(context, validator, warm)
    if plain.score.loss < centred.score.loss:
        plain = _confirmed(context, validator, plain)
    return plain if plain.score.loss < centred.score.loss else centred


def max_centred_rank(context: Context) -> int:
    highest = min(HIGHEST_CENTRED_RANK, context.problem.rank_limit or HIGHEST_CENTRED_RANK)
    return context.max_rank if context.rank else min(highest, *context.sample.dimensions)


def is_recovered(context: Context, descent: Descent) -> bool:
    """Whether the fit is exact at a permitted rank, once components that it can do without are gone."""
    if descent.relative_residual > path.EXACT:
        return False
    path.prune(descent, context.budget, partial(context.report_step, SELECTING._replace(name="pruning")))
    return descent.rank <= context.max_rank and path.is_exact(descent, surplus=0 if context.rank else 1)


def _centred(context: Context, validator: Validator, warm: WarmState | None) -> Choice:
    """The best point of the centred path. Rank zero is one of the candidates."""
    biases, sample = context.centre(validator.train)
    score = partial(validator.score, biases=biases)
    descent, ridge = _begin(context, sample, warm, centred=True)
    biases_alone = Choice(
        _rank_zero(sample), 2 * path.first_ridge(descent), score(_rank_zero(sample)), 0, True
    )
    return _search(context, descent, ridge, score, max_centred_rank(context), lambda _: 1.9, biases_alone)


def _rank_zero(sample: Sample) -> Pair:
    return np.zeros((sample.entries.shape[0], 0)), np.zeros((sample.entries.shape[1], 0))


def _begin(
    context: Context, sample: Sample, warm: WarmState | None, *, centred: bool
) -> tuple[Descent, float]:
    """Where a path starts: one step above the ridge that an earlier selection chose on it, or at the top."""
    if warm and warm.selected and warm.centred == centred:
        factors = fold_in_new(context, sample, warm.selected, warm.selected_ridge if centred else 0)
        descent, ridge = context.resume(sample, factors), warm.selected_ridge / path.SHRINKAGE
        descent.truncate(max_centred_rank(context) if centred else context.max_rank)
        return descent, min(
            ridge if centred else max(ridge, path.supported_ridge(descent)), path.first_ridge(descent)
        )
    if not centred:
        return context.cold_start(sample)
    # A spectral start assumes even sampling, and overshoots badly on the busiest users and items.
    descent = context.resume(sample, _rank_zero(sample))
    return descent, path.first_ridge(descent)


def _search(
    context: Context,
    descent: Descent,
    start: float,
    score: Callable[[Pair], Score],
    max_rank: int,
    patience: Callable[[float], float],
    biases_alone: Choice | None = None,
    promising: float = math.inf,
) -> Choice:
    """Follow a path until the loss has risen, and the ridge is `patience(loss)` times below the best one.

    The path is the centred one if `biases_alone` is given. A path whose loss is above `promising` leaves
    half of `max_iterations` to the others.
    """
    centred, limit = biases_alone is not None, context.options.max_iterations
    halfway = (limit - 1) // 2 if limit else math.inf

    def here(ridge: float) -> Choice:
        factors = columns(descent.factors, slice(max_rank))
        return Choice(factors, ridge, score(factors), descent.steps, centred)

    best = here(start)
    if biases_alone and not best.score.loss < biases_alone.score.loss:
        best = biases_alone
    lowest, ridge_at_lowest = best.score.loss, start

    def should_stop(ridge: float, jumped: bool) -> bool:
        nonlocal best, lowest, ridge_at_lowest
        now = here(ridge)
        context.report_step(WITH_BIASES if centred else SELECTING, descent, now.score.rmse)
        grown = now.rank > best.rank and not (context.rank or centred)
        if now.score.loss < best.score.loss * (WORTH_A_COMPONENT if grown else 1):
            best = now
        if now.score.loss < lowest:
            lowest, ridge_at_lowest = now.score.loss, ridge
        elif ridge < ridge_at_lowest / patience(lowest) and now.score.loss > WORSE * lowest and not jumped:
            return True
        return ridge <= (context.ridge or 0) or (context.steps >= halfway and lowest > promising)

    descent.run(
        path.shrinking_ridge(
            descent,
            start,
            max_rank,
            context.budget(descent, path.PATH_STEPS),
            should_stop,
            tapered=not centred,
        )
    )
    return replace(here(0.0), exact=True) if not centred and is_recovered(context, descent) else best


def _worth_a_component(validator: Validator) -> float:
    """The fewer entries are held out, the more a useless component can gain on them by luck."""
    return WORTH_A_COMPONENT - min(5 / validator.held.entries.count, 0.1)


def _lowest_rank(context: Context, validator: Validator, choice: Choice) -> Choice:
    """Drop the trailing components that do not lower the validation loss enough."""
    if context.rank or choice.exact:
        return choice
    parts = [columns(choice.factors, slice(rank)) for rank in range(1, choice.rank + 1)]
    scores = [validator.score(factors) for factors in parts]
    lowest = min((score.loss for score in scores), default=0.0)
    for factors, score in zip(parts, scores, strict=True):
        if score.loss * _worth_a_component(validator) <= lowest:
            return replace(choice, factors=factors, score=score)
    return choice


def _converged_score(
    context: Context, validator: Validator, factors: Pair, ridge: float, max_rank: int, *, tapered: bool
) -> Score:
    trial, report = (
        context.resume(validator.train, factors),
        partial(context.report_step, SELECTING._replace(name=f"confirming rank {max_rank}")),
    )
    steps = context.budget(trial, CHOSEN_STEPS)
    trial.run(path.fixed_ridge(trial, ridge, max_rank, steps, CHOSEN_TOLERANCE, report, tapered=tapered))
    return validator.score(trial.factors)


def _confirmed(context: Context, validator: Validator, choice: Choice) -> Choice:
    """Score again after converging, since the taper lets a component that fits noise go on growing."""

    def at_rank(rank: int) -> Choice:
        factors = columns(choice.factors, slice(rank))
        score = _converged_score(context, validator, factors, choice.ridge, rank, tapered=True)
        return replace(choice, factors=factors, score=score)

    best = at_rank(choice.rank)
    while not context.rank and best.rank > max(1, choice.rank - MOST_REMOVALS):
        lower = at_rank(best.rank - 1)
        if lower.score.loss * _worth_a_component(validator) > best.score.loss:
            break
        best = lower
    return best


def _at_given_ridge(context: Context, validator: Validator, choice: Choice) -> Choice:
    """The path has only found the rank and a start. The score must be that of the ridge asked for."""
    if choice.exact and not context.ridge:
        return choice
    max_rank = context.max_rank if context.rank else max(choice.rank, 1)
    score = _converged_score(
        context, validator, choice.factors, context.ridge or 0.0, max_rank, tapered=False
    )
    return replace(choice, score=score)


def _without_holdout(context: Context, warm: WarmState | None) -> Choice:
    """On a few entries, generalised cross-validation stands in. Its choice must clearly beat the mean."""
    sample, entries = context.sample, context.sample.entries
    descent, ridge = _begin(context, sample, warm, centred=False)

    def score(factors: Pair) -> Score:
        free = 1 - 1 / sample.oversampling(factors[0].shape[1])
        return Score(rms(entries, sample.values - sample.predict(factors)) / free if free > 0 else math.inf)

    choice = _search(context, descent, ridge, score, context.max_rank, lambda _: math.inf)
    deviation = rms(entries, sample.values - entries.mean(sample.values))
    varied = deviation > path.EXACT * descent.value_rms
    if context.ridge is not None or (varied and (choice.exact or choice.score.loss < deviation / 2)):
        return choice
    descent, _ = context.cold_start(context.centre(sample)[1])
    return Choice(
        descent.factors, descent.value_rms * sample.noise_edge / 2, Score(deviation), 0, centred=True
    )
