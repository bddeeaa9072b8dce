"""Scores a named method's factors on held-out entries."""

from typing import NamedTuple

import numpy as np

from solver.evaluation.baseline import Baseline
from solver.evaluation.holdout import USUAL_FRACTION, HoldOut
from solver.gauss_newton.context import CAP, Context
from solver.linalg.hashing import pair_draws
from solver.linalg.order_statistics import quantile
from solver.types import COLS, ROWS, Array, Pair

FEWEST_HELD = 10


class Score(NamedTuple):
    """`loss` decides between fits. It is the RMSE, with extreme errors capped if there may be outliers."""

    loss: float
    rmse: float | None = None
    errors: Array | None = None


class Validator:
    def __init__(self, context: Context, held: HoldOut, fraction: float) -> None:
        self.held, self.fraction, self.train = held, fraction, context.sample.take(~held.mask)
        self._robust = context.robust is not None
        self.baseline_errors = held.values - held.baseline(self.train.entries, self.train.values)
        self.baseline = self._score(self.baseline_errors)

    @classmethod
    def of(cls, context: Context, earlier_fraction: float = 0.0) -> "Validator | None":
        """None when too few entries would be held out to mean anything.

        An earlier fit's fraction is kept if it is near enough, so that its factors have seen none of them.
        """
        sample, problem, fraction = context.sample, context.problem, USUAL_FRACTION
        count, surplus = sample.entries.count, 1 - 1 / sample.oversampling(context.max_rank)
        if context.rank and surplus > 0:
            # Near the fewest entries that can work, a tenth is more than recovery can spare.
            fraction = min(max(USUAL_FRACTION * surplus, 0.02, 2 * FEWEST_HELD / count), USUAL_FRACTION)
        if earlier_fraction > fraction / 2:
            fraction = min(fraction, earlier_fraction)
        draws = pair_draws(problem.keys, problem.rows, problem.cols)
        held = HoldOut.by_pair_hash(sample.entries, sample.values, draws, fraction)
        return cls(context, held, fraction) if FEWEST_HELD <= held.entries.count < count / 2 else None

    def errors(self, factors: Pair, biases: Baseline | None = None) -> Array:
        entries, values = self.held.entries, self.held.values
        if biases:
            values = values - biases.predict(entries)
        else:
            factors = self.train.fill_empty(ROWS, factors[ROWS]), self.train.fill_empty(COLS, factors[COLS])
        return values - entries.dots(*factors) if factors[ROWS].shape[1] else values

    def score(self, factors: Pair, biases: Baseline | None = None) -> Score:
        return self._score(self.errors(factors, biases))

    def _score(self, errors: Array) -> Score:
        rmse = self.held.rmse(errors)
        if not self._robust:
            return Score(rmse, rmse, errors)
        return Score(
            self.held.rmse(errors, CAP * quantile(self.held.entries, np.abs(errors), 0.68)), rmse, errors
        )
