"""The entries kept back to choose the rank and the ridge, and scores on them."""

from dataclasses import dataclass

import numpy as np

from solver.evaluation.holdout import fit_biases, pair_draws, rms
from solver.gauss_newton.run import Run
from solver.gauss_newton.sample import Sample
from solver.gauss_newton.weights import quantile, spread
from solver.linalg.communicator import total
from solver.linalg.entries import Entries
from solver.types import COLS, ROWS, Array, Pair

USUAL_SHARE = 0.1
FEWEST = 10
WILD = 6.0
"""With outliers about, no value or error counts for more than this many deviations."""


@dataclass(frozen=True)
class Offsets:
    """A mean, and a bias for each row and column."""

    mean: float
    biases: Pair

    @classmethod
    def fit(cls, sample: Sample, *, robust: bool) -> "Offsets":
        values = sample.values
        if robust:
            centre, deviation = spread(sample.entries, values)
            values = (
                np.clip(values, centre - WILD * deviation, centre + WILD * deviation) if deviation else values
            )
        return cls(*fit_biases(sample.entries, values))

    def at(self, entries: Entries) -> Array:
        return np.asarray(self.mean + self.biases[ROWS][entries.rows] + self.biases[COLS][entries.cols])

    def remove(self, sample: Sample) -> Sample:
        return sample.with_values(sample.values - self.at(sample.entries))


@dataclass(frozen=True)
class Score:
    """`loss` decides between fits. It is the RMSE, with wild errors capped if there may be outliers."""

    loss: float
    rmse: float | None = None


class Holdout:
    def __init__(self, run: Run, share: float, held: Array) -> None:
        self.share, self.train, self.held = share, run.sample.take(~held), run.sample.take(held)
        self._robust = run.trimming is not None
        self.baseline_errors = self.held.values - Offsets.fit(self.train, robust=False).at(self.held.entries)
        self.baseline = self._score(self.baseline_errors)

    @classmethod
    def draw(cls, run: Run, earlier_share: float = 0.0) -> "Holdout | None":
        """None when too few entries would be held out to mean anything.

        An earlier fit's share is kept if it is near enough, so that its state has seen none of them.
        """
        count, share = run.sample.entries.count, USUAL_SHARE
        surplus = 1 - 1 / run.sample.oversampling(run.most)
        if run.rank and surplus > 0:
            # Near the fewest entries that can work, a tenth is more than recovery can spare.
            share = min(max(USUAL_SHARE * surplus, 0.02, 2 * FEWEST / count), USUAL_SHARE)
        share = min(share, earlier_share) if earlier_share > share / 2 else share
        held = pair_draws(run.frame.problem) < share
        return (
            cls(run, share, held)
            if FEWEST <= total(run.sample.entries.comm, held.sum()) < count / 2
            else None
        )

    def errors(self, factors: Pair, offsets: Offsets | None = None) -> Array:
        if offsets:
            return np.asarray(self.held.values - offsets.at(self.held.entries) - self.held.predict(factors))
        filled = self.train.fill_unseen(ROWS, factors[ROWS]), self.train.fill_unseen(COLS, factors[COLS])
        return np.asarray(self.held.values - self.held.predict(filled))

    def score(self, factors: Pair, offsets: Offsets | None = None) -> Score:
        return self._score(self.errors(factors, offsets))

    def _score(self, errors: Array) -> Score:
        rmse = rms(self.held.entries, errors)
        if not self._robust:
            return Score(rmse, rmse)
        sizes = np.abs(errors)
        cap = WILD * quantile(self.held.entries, sizes, 0.68)
        return Score(rms(self.held.entries, np.minimum(sizes, cap)), rmse)
