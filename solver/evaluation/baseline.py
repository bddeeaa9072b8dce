"""The baseline that a model must beat: a mean, and a bias for each row and column."""

from dataclasses import dataclass

import numpy as np

from solver.linalg.entries import Entries
from solver.types import COLS, ROWS, SIDES, Array, Pair

BIAS_RIDGE = 5.0


@dataclass(frozen=True)
class Baseline:
    mean: float
    biases: Pair

    @classmethod
    def fit(cls, entries: Entries, values: Array, sweeps: int = 3) -> "Baseline":
        """By alternating ridge regressions."""
        mean = entries.mean(values)
        sums = [entries.totals(side, values) - mean * entries.degrees[side] for side in SIDES]
        biases = [np.zeros(count) for count in entries.shape]
        for _ in range(sweeps):
            for side in (COLS, ROWS):
                others = entries.totals(side, biases[1 - side].take(entries.index(1 - side)))
                biases[side] = (sums[side] - others) / (entries.degrees[side] + BIAS_RIDGE)
        return cls(mean, (biases[ROWS], biases[COLS]))

    def predict(self, entries: Entries) -> Array:
        return np.asarray(self.mean + self.biases[ROWS][entries.rows] + self.biases[COLS][entries.cols])
