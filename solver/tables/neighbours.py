"""Fills a hole from the rows most like its own, which catches detail that a smooth model misses."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from solver.tables.factors import Guess
from solver.types import Array

COUNTS = (8, 40)
DISTANCES_AT_ONCE = 2_000_000


@dataclass(frozen=True)
class Neighbours:
    table: Array
    completed: Array
    """`table` with a linear fill in its holes, so that every row can be compared with any other."""

    def guess(
        self, table: Array, rows: Array, cols: Array, fallback: Guess, tick: Callable[[], None]
    ) -> list[Guess]:
        """One guess of the cells `(rows, cols)` for each of `COUNTS`, leaning on `fallback` if need be."""
        nearest, distances = self._nearest(table, tick)
        guesses = []
        for count in COUNTS:
            edge = min(count, distances.shape[1] - 1)
            # Weights reach zero at the edge, so it does not matter how ties there were broken.
            weights = np.square(1 - distances[:, :edge] / (distances[:, [edge]] + 1e-6))
            weights /= weights[:, 1:2].sum(axis=1, keepdims=True) + 1e-9
            total = np.full(len(rows), 0.05)
            first, second = np.zeros(len(rows)), total * fallback.variance
            for place in range(edge):
                offset = self.table[nearest[rows, place], cols] - fallback.mean
                weight = np.where(np.isnan(offset), 0, weights[rows, place])
                offset = np.nan_to_num(offset)
                total, first, second = total + weight, first + weight * offset, second + weight * offset**2
            guesses.append(Guess(fallback.mean + first / total, second / total))
        return guesses

    def _nearest(self, table: Array, tick: Callable[[], None]) -> tuple[Array, Array]:
        """Distances count only the cells that the asking row has, so never the hole itself."""
        known = _tamed(self.completed)
        right = np.c_[-2 * known, np.square(known)].T
        count = min(max(COUNTS) + 1, len(known))
        nearest, distances = np.empty((len(table), count), np.intp), np.empty((len(table), count))
        size = max(1, DISTANCES_AT_ONCE // len(known))
        for start in range(0, len(table), size):
            tick()
            part = slice(start, start + size)
            values = np.nan_to_num(_tamed(table[part]))
            squared = np.c_[values, ~np.isnan(table[part])] @ right
            chosen = np.argpartition(squared, count - 1, axis=1)[:, :count]
            squared = np.take_along_axis(squared, chosen, axis=1) + np.square(values).sum(axis=1)[:, None]
            order = np.argsort(squared, axis=1)
            nearest[part] = np.take_along_axis(chosen, order, axis=1)
            distances[part] = np.maximum(np.take_along_axis(squared, order, axis=1), 0)
        return nearest, distances


def _tamed(values: Array) -> Array:
    """Shorten the tails, so that one extreme cell does not choose the neighbours."""
    return np.asarray(np.arcsinh(values))
