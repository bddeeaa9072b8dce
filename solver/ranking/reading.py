"""How ratings and events become interactions. A model keeps these rules, so serving reads as its fit did."""

import time
from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from solver.evaluation.scale import Scale
from solver.linalg.communicator import Communicator
from solver.linalg.hashing import pair_draws
from solver.problem import Problem
from solver.ranking.log import CLOCK_FROM, UNORDERED, Log
from solver.ranking.settings import SETTINGS
from solver.types import Array

DAY = 86_400
ARRIVALS_FROM = -1e12
"""An event with no time is ordered by arrival, before all that have one."""


@dataclass(frozen=True)
class Reading:
    dislike_below: float
    like_threshold: float | None
    """The value that is as likely liked as not. None when the values say nothing."""
    are_counts: bool
    """Whether the ratings are amounts, such as plays, so that a larger one weighs more."""
    horizon: float
    """A time past this and past tomorrow is a mistake."""

    @classmethod
    def of(cls, problem: Problem, scale: Scale | None) -> "Reading":
        horizon = horizon_of([problem.times, problem.events.times if problem.events else None], problem.comm)
        liked = scale.liked - scale.deviation / 4 if scale and scale.deviation else None
        are_counts = scale is not None and scale.is_open_ended and scale.low >= 0
        return cls(dislike_threshold(scale), liked, are_counts, horizon)

    def rating_weights(self, values: Array) -> Array:
        if self.are_counts:
            return _amounts(values)
        return np.copysign(1, values - self.dislike_below).astype(np.float32)

    def event_weights(self, type_weights: Array, values: Array) -> Array:
        """A negative quantity, as in a return, makes a dislike."""
        weights = np.clip(type_weights, -100, 100) * _amounts(values)
        return np.asarray(np.where(values < 0, -np.abs(weights), weights), np.float32)

    def times(self, given: Array, arrivals: Array | None = None) -> Array:
        """Sort keys. Events give their `arrivals`. A far-future time keeps its order, but not its clock."""
        times = np.where(np.isnan(given), UNORDERED if arrivals is None else ARRIVALS_FROM + arrivals, given)
        return np.log(times, out=times, where=times > latest_plausible(self.horizon))

    def log(self, problem: Problem, scale: Scale | None) -> Log:
        weights, given = self.rating_weights(problem.values), problem.times
        times = np.full(len(weights), UNORDERED) if given is None else self.times(given)
        # Ratings in order tell what was taken next. Without one, they tell only what is liked.
        liked = (problem.values >= (scale.liked if scale else 0)) | (times > UNORDERED)
        gains = np.where(liked, np.float32(1), np.float32(SETTINGS.unliked_gain)) * (weights > 0)
        columns = [problem.rows, problem.cols, times, weights, gains]
        if events := problem.events:
            weights = self.event_weights(events.weights, events.values)
            times = self.times(events.times, np.arange(len(weights)))
            added = events.rows, events.cols, times, weights, (weights > 0).astype(np.float32)
            counted = slice(None) if weights.all() else weights != 0
            columns = [np.concatenate([own, more[counted]]) for own, more in zip(columns, added, strict=True)]
        draws = pair_draws(problem.keys, columns[0], columns[1])
        return Log.sorted((*columns, draws), problem.shape, problem.comm)


def _amounts(values: Array) -> Array:
    """A weight from 1 to 3 for a quantity or a duration, and 1 for none."""
    return np.asarray(np.minimum(1 + SETTINGS.amount_slope * np.log(np.fmax(values, 1)), 3), np.float32)


def dislike_threshold(scale: Scale | None) -> float:
    """A rating below this is a dislike. Without a scale the ratings are clicks, and only 0 is one."""
    if scale is None:
        return 0.5
    if scale.is_open_ended:
        return -1e300
    # Where only 4 and 5 stars were given, 4 is the bottom of the observed scale and still no dislike.
    return min(scale.low + SETTINGS.disliked_fraction * (scale.high - scale.low), scale.high / 2)


def latest_plausible(horizon: float) -> float:
    return max(horizon, time.time() + DAY)


def horizon_of(columns: Iterable[Array | None], comm: Communicator) -> float:
    """Well past the bulk of these times, so that a log which lies wholly in the future still has a clock."""
    samples = (given[:: 1 + len(given) // 1000] for given in columns if given is not None)
    sample = np.concatenate([np.empty(0), *samples])
    times = np.concatenate(comm.all_gather(sample[sample >= CLOCK_FROM]))
    early, middle = np.quantile(times, [0.1, 0.5], method="nearest") if len(times) else (0, 0)
    return float(middle + 10 * (middle - early) + DAY)
