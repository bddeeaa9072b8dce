"""The entries that are hidden from a fit so that it can be scored."""

from dataclasses import dataclass

import numpy as np

from solver.evaluation.baseline import Baseline
from solver.linalg.entries import Entries
from solver.types import Array

USUAL_FRACTION = 0.1


@dataclass(frozen=True)
class HoldOut:
    """The held-out `entries` and their `values`. `mask` marks them in the data that they came from."""

    mask: Array
    entries: Entries
    values: Array

    @classmethod
    def by_pair_hash(cls, entries: Entries, values: Array, draws: Array, fraction: float) -> "HoldOut":
        """Hold out the entries whose `hashing.pair_draws` fall below `fraction`.

        However the matrix grows, a pair stays on its side of the split. So a warm start can keep a state
        that has never seen a held-out value.
        """
        mask = draws < fraction
        return cls(mask, entries.take(mask), values[mask])

    @classmethod
    def of_table(cls, table: Array, mask: Array) -> "HoldOut":
        """Hold out the cells of a dense table that `mask` marks."""
        rows, cols = np.nonzero(mask)
        return cls(mask, Entries(rows, cols, table.shape), table[rows, cols])

    def rmse(self, errors: Array, cap: float = np.inf, counted: Array | None = None) -> float:
        """Over the `counted` entries, or all. No error counts for more than `cap`."""
        squares = np.square(np.minimum(np.abs(errors), cap))
        if counted is None:
            return float(np.sqrt(self.entries.mean(squares)))
        return float(np.sqrt(self.entries.mean(squares * counted) / max(self.entries.mean(counted), 1e-9)))

    def baseline(self, train: Entries, train_values: Array) -> Array:
        """What a mean and biases predict."""
        return Baseline.fit(train, train_values).predict(self.entries)
