"""Takes logarithms of columns with a long upper tail, whose relations are often products, not sums."""

from dataclasses import dataclass

import numpy as np

from solver.tables.settings import SETTINGS
from solver.tables.types import Prediction
from solver.types import Array

GAPS = np.geomspace(0.003, 3, 12)
"""Candidates for a column's least value less its `origin`, in deviations. The least skewed result wins."""


@dataclass(frozen=True)
class Logarithms:
    """Maps each `chosen` column to `(log(x - origin) - centre) / spread`."""

    chosen: Array
    origin: Array
    centre: Array
    spread: Array
    lowest: Array
    highest: Array
    """Bounds on the logarithm, a little beyond those of the given cells."""

    @classmethod
    def of(cls, table: Array) -> "Logarithms":
        low, high = np.fmin.reduce(table, axis=0), np.fmax.reduce(table, axis=0)
        sample = table[:: 1 + len(table) // SETTINGS.training_size[0]]
        distinct = (np.diff(np.sort(sample, axis=0), axis=0) > 0).sum(axis=0) + 1
        chosen = (_moments(sample)[2] > SETTINGS.min_skewness) & (distinct > SETTINGS.min_sample)
        above = sample[:, chosen] - low[chosen]
        gap = np.ones(len(chosen))
        gap[chosen] = GAPS[np.argmin([np.abs(_moments(np.log(above + each))[2]) for each in GAPS], axis=0)]
        centre, spread, _ = _moments(np.log(sample - low + gap))
        return cls(chosen, low - gap, centre, spread, np.log(gap / 2), np.log(1.5 * (high - low + gap)))

    def apply(self, table: Array) -> Array:
        logged = np.log(np.maximum(table - self.origin, np.exp(self.lowest)))
        return np.where(self.chosen, (logged - self.centre) / self.spread, table)

    def invert(self, predicted: Prediction, cols: Array) -> Prediction:
        """The mean and variance of a log-normal cell."""
        variance = np.minimum(predicted.variance * self.spread[cols] ** 2, 4)
        size = self.centre[cols] + self.spread[cols] * predicted.mean + variance / 2
        size = np.exp(np.clip(size, self.lowest[cols], self.highest[cols]))
        chosen = self.chosen[cols]
        return Prediction(
            np.where(chosen, self.origin[cols] + size, predicted.mean),
            np.where(chosen, np.expm1(variance) * size**2, predicted.variance),
        )


def _moments(table: Array) -> tuple[Array, Array, Array]:
    """The mean, standard deviation and skewness of each column's given cells."""
    given = ~np.isnan(table)
    counts = np.maximum(given.sum(axis=0), 1)
    mean = table.sum(axis=0, where=given) / counts
    offsets = np.where(given, table - mean, 0)
    squares = np.square(offsets)
    spread = np.sqrt(squares.sum(axis=0) / counts) + 1e-12
    return mean, spread, (squares * offsets).sum(axis=0) / counts / spread**3
