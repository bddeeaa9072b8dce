"""Chooses the rank and the ridge on held-out entries.

Two paths compete. The first is the paper's model, under the tapered ridge; it ends at zero on exact
data. The second fits what a mean and biases leave, under the plain ridge, and is what ratings need: a
user with few of them then shrinks towards the average and not towards zero.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from solver.evaluation.holdout import rms
from solver.gauss_newton import path
from solver.gauss_newton.descent import Descent
from solver.gauss_newton.run import Run
from solver.gauss_newton.sample import Sample
from solver.gauss_newton.validation import Holdout, Offsets, Score
from solver.gauss_newton.warm import Earlier, complete
from solver.linalg.factors import columns
from solver.types import Pair

HIGHEST_CENTRED_RANK = 32
WORTH_A_COMPONENT = 0.998
"""A higher rank must bring the loss down to this share."""
WORSE = 1.005
MOST_REMOVALS = 3
PROMISING = 0.7
"""Only a loss below this share of the baseline's can be that of a matrix which is nearly recovered."""
CLEAR_WIN = 0.2
"""The paper's model has no rival to fear once its loss is below this share of the baseline's."""
CHOSEN_STEPS, CHOSEN_TOLERANCE = 12, 1e-4
"""How far a fit converges at a chosen ridge. Going further changes no score."""


@dataclass(frozen=True)
class Choice:
    factors: Pair
    level: float
    score: Score
    steps: int
    centred: bool = False
    exact: bool = False

    @property
    def rank(self) -> int:
        return int(self.factors[0].shape[1])


def select(run: Run, holdout: Holdout | None, earlier: Earlier | None) -> Choice:
    if holdout is None:
        return _without_holdout(run, earlier)
    clean = earlier if earlier and earlier.share >= holdout.share else None
    train = holdout.train
    descent, level = begin(run, train, clean if clean and not clean.centred else None)

    def patience(loss: float) -> float:
        return 4.0 if loss < PROMISING * holdout.baseline.loss else 1.5

    choice = _leanest(run, holdout, _search(run, descent, level, holdout.score, run.most, patience))
    if run.ridge is not None:
        return _at_given_ridge(run, holdout, choice)
    if choice.exact:
        return choice
    if choice.score.loss < CLEAR_WIN * holdout.baseline.loss:
        return _confirmed(run, holdout, choice)
    rival = _centred(run, holdout, clean if clean and clean.centred else None)
    if choice.score.loss < rival.score.loss:
        choice = _confirmed(run, holdout, choice)
    return choice if choice.score.loss < rival.score.loss else rival


def _centred(run: Run, holdout: Holdout, earlier: Earlier | None) -> Choice:
    """The best fit of what the offsets leave. No components at all is one of the candidates."""
    offsets = Offsets.fit(holdout.train, robust=bool(run.trimming))
    sample, judge = offsets.remove(holdout.train), partial(holdout.score, offsets=offsets)
    nothing = np.zeros((sample.entries.shape[0], 0)), np.zeros((sample.entries.shape[1], 0))
    if earlier:
        descent, level = begin(run, sample, earlier)
    else:
        # A spectral start assumes even sampling, and overshoots badly on the busiest users and items.
        descent = run.resume(sample, nothing)
        level = path.top_level(descent)
    plain = Choice(nothing, 2 * path.top_level(descent), judge(nothing), 0, centred=True)
    return _search(run, descent, level, judge, centred_most(run), lambda _: 1.9, best=plain)


def centred_most(run: Run) -> int:
    return run.most if run.rank else min(HIGHEST_CENTRED_RANK, *run.sample.dimensions)


def begin(run: Run, sample: Sample, earlier: Earlier | None) -> tuple[Descent, float]:
    """Where a path starts: a little above the ridge that an earlier selection chose, or at the top."""
    if earlier is None or earlier.selected is None:
        return run.cold(sample)
    descent = run.resume(
        sample, complete(run, sample, earlier.selected, earlier.level if earlier.centred else 0)
    )
    descent.truncate(centred_most(run) if earlier.centred else run.most)
    level = (
        earlier.level / 0.7 if earlier.centred else max(earlier.level / 0.7, path.supported_level(descent))
    )
    return descent, min(level, path.top_level(descent))


def _search(
    run: Run,
    descent: Descent,
    level: float,
    judge: Callable[[Pair], Score],
    most: int,
    patience: Callable[[float], float],
    best: Choice | None = None,
) -> Choice:
    """Follow a path until the loss rises, with the ridge `patience(loss)` times below the best."""
    centred = best is not None

    def here(level: float) -> Choice:
        factors = columns(descent.factors, slice(most))
        return Choice(factors, level, judge(factors), descent.steps, centred)

    first = here(level)
    best = first if best is None or first.score.loss < best.score.loss else best
    mark, lowest = level, best.score.loss
    for point in path.follow(descent, level, most, run.path_budget, tapered=not centred):
        now = here(point.level)
        run.tell("selecting", descent, now.score.rmse)
        grown = now.rank > best.rank and not (run.rank or centred)
        if now.score.loss < best.score.loss * (WORTH_A_COMPONENT if grown else 1):
            best = now
        if now.score.loss < lowest:
            mark, lowest = point.level, now.score.loss
        elif point.level < mark / patience(lowest) and now.score.loss > WORSE * lowest and not point.racing:
            break
        if point.level <= (run.ridge or 0):
            break
    if not centred and is_recovered(run, descent):
        return replace(here(0.0), exact=True)
    return best


def is_recovered(run: Run, descent: Descent) -> bool:
    """Whether the fit is exact at a permitted rank, once components that it can do without are gone."""
    if descent.relative_misfit > path.EXACT:
        return False
    path.prune(descent)
    return descent.rank <= run.most and path.is_exact(descent, spare=0 if run.rank else 1)


def _worth(holdout: Holdout) -> float:
    """The fewer entries are held out, the more a useless component can gain on them by luck."""
    return WORTH_A_COMPONENT - min(5 / holdout.held.entries.count, 0.1)


def _leanest(run: Run, holdout: Holdout, choice: Choice) -> Choice:
    """Without the trailing components that held-out entries do not vouch for."""
    if run.rank or choice.exact:
        return choice
    parts = [columns(choice.factors, slice(rank)) for rank in range(1, choice.rank + 1)]
    scores = [holdout.score(factors) for factors in parts]
    lowest = min((score.loss for score in scores), default=0.0)
    for factors, score in zip(parts, scores, strict=True):
        if score.loss * _worth(holdout) <= lowest:
            return replace(choice, factors=factors, score=score)
    return choice


def _confirmed(run: Run, holdout: Holdout, choice: Choice) -> Choice:
    """Scored again after settling, since the taper lets a component that fits noise go on growing."""
    steps = min(CHOSEN_STEPS, run.options.max_iterations or CHOSEN_STEPS)
    tell = partial(run.tell, "selecting")

    def settled(rank: int) -> Choice:
        factors = columns(choice.factors, slice(rank))
        trial = run.resume(holdout.train, factors)
        path.settle(trial, choice.level, rank, steps, CHOSEN_TOLERANCE, tell, tapered=True)
        return replace(choice, factors=factors, score=holdout.score(trial.factors))

    best = settled(choice.rank)
    while not run.rank and best.rank > max(1, choice.rank - MOST_REMOVALS):
        leaner = settled(best.rank - 1)
        if leaner.score.loss * _worth(holdout) > best.score.loss:
            break
        best = leaner
    return best


def _at_given_ridge(run: Run, holdout: Holdout, choice: Choice) -> Choice:
    """The path has only found the rank and a start. The score must be that of the ridge asked for."""
    if run.ridge is None or (choice.exact and not run.ridge):
        return choice
    trial, most = run.resume(holdout.train, choice.factors), run.most if run.rank else max(choice.rank, 1)
    steps = min(CHOSEN_STEPS, run.options.max_iterations or CHOSEN_STEPS)
    path.settle(trial, run.ridge, most, steps, CHOSEN_TOLERANCE, partial(run.tell, "selecting"))
    return replace(choice, score=holdout.score(trial.factors))


def _without_holdout(run: Run, earlier: Earlier | None) -> Choice:
    """On a few entries, generalised cross-validation stands in. It must clearly beat the mean."""
    sample, entries = run.sample, run.sample.entries
    descent, level = begin(run, sample, earlier if earlier and not earlier.centred else None)

    def judge(factors: Pair) -> Score:
        free = 1 - 1 / sample.oversampling(factors[0].shape[1])
        return Score(rms(entries, sample.values - sample.predict(factors)) / free if free > 0 else math.inf)

    choice = _search(run, descent, level, judge, run.most, lambda _: math.inf)
    deviation = rms(entries, sample.values - entries.mean(sample.values))
    varied = deviation > path.EXACT * descent.size
    if run.ridge is not None or (varied and (choice.exact or choice.score.loss < deviation / 2)):
        return choice
    descent, _ = run.cold(Offsets.fit(sample, robust=bool(run.trimming)).remove(sample))
    return Choice(descent.factors, descent.size * sample.noise_edge / 2, Score(deviation), 0, centred=True)
