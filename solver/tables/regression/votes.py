"""A vote of the nearest rows, which catches near repeats, such as two versions of one product.

The distance is Gower's, a weighted mean over the columns, so rows are compared on their given cells and not
on guesses. Numbers differ by the root of their gap, which sets equal values apart from merely close ones.

References
----------
Gower (1971). A general coefficient of similarity and some of its properties. Biometrics 27(4).
"""

import numpy as np

from solver.tables.categories import Probabilities, likeliest, one_hot
from solver.tables.settings import SETTINGS
from solver.types import Array


class Votes:
    """`cells` are as `Rows.cells` gives them. `weights` are for its columns."""

    def __init__(self, cells: Array, weights: Array, target: Array, count: int) -> None:
        self.columns = np.argsort(-weights, kind="stable")[
            : min(SETTINGS.vote_columns, np.count_nonzero(weights))
        ]
        self.weights, self.count = weights[self.columns] / weights.max(initial=1e-300), count
        self.known = np.ascontiguousarray(cells[:, self.columns].T, np.float32)
        self.levels, at = np.unique(target, return_inverse=True)
        self.ballots = one_hot(at, len(self.levels))
        gaps = _gaps(self.known, np.roll(self.known, 1, axis=1))
        self.typical = (np.nansum(gaps, axis=1) + 1) / ((~np.isnan(gaps)).sum(axis=1) + 1)

    def predict(self, cells: Array) -> Probabilities:
        own = np.clip(cells[:, self.columns], -1e30, 1e30).astype(np.float32)
        total = np.zeros((len(cells), self.known.shape[1]), np.float32)
        for column, known, weight in zip(own.T, self.known, self.weights.tolist(), strict=True):
            gaps = _gaps(column[:, None], known)
            total += weight * np.fmax(gaps, 0, out=gaps)
        # Where either row has a hole, the gap is taken to be typical, and counts for less.
        shared, given = ~np.isnan(own) * self.weights, ~np.isnan(self.known)
        unknown = SETTINGS.unknown_gap * (self.weights @ self.typical - (shared * self.typical) @ given)
        counted = SETTINGS.unknown_gap * self.weights.sum() + (1 - SETTINGS.unknown_gap) * shared @ given
        distance = (total + unknown) / (counted + 1e-30)
        votes = (distance + 0.01) ** -SETTINGS.vote_power
        return likeliest(votes @ self.ballots, self.levels, self.count)


def _gaps(left: Array, right: Array) -> Array:
    """From 0 for equal cells to 1 for those two deviations apart, or of different levels."""
    gaps: Array = np.abs(left - right)
    gaps *= 0.5
    return np.asarray(np.sqrt(np.minimum(gaps, 1, out=gaps), out=gaps))
