"""Nearest-neighbour regression, which catches detail that a smooth model misses.

A hole is the weighted mean of its column in the k nearest rows. At squared distance d the weight is
(1 - d / d_(k+1))^2, which reaches zero at the edge, so it does not matter how ties there were broken.

References
----------
Troyanskaya et al. (2001). Missing value estimation methods for DNA microarrays. Bioinformatics 17(6).
"""

from dataclasses import dataclass

import numpy as np

from solver.tables.settings import SETTINGS
from solver.tables.types import Prediction, Tick
from solver.types import Array


@dataclass(frozen=True)
class Neighbours:
    table: Array
    completed: Array
    """`table` with a linear fill in its holes, so that every row can be compared with any other."""

    def predict(
        self, table: Array, rows: Array, cols: Array, fallback: Prediction, tick: Tick
    ) -> list[Prediction]:
        """One prediction of the cells `(rows, cols)` for each k. `fallback` serves if no neighbour can."""
        nearest, distances = self._nearest(table, tick)
        found = []
        for count in SETTINGS.neighbours:
            edge = min(count, distances.shape[1] - 1)
            weights = np.square(1 - distances[:, :edge] / (distances[:, [edge]] + 1e-6))
            total = np.full(len(rows), 1e-9)
            first, second = np.zeros(len(rows)), total * fallback.variance
            for place in range(edge):
                offset = self.table[nearest[rows, place], cols] - fallback.mean
                weight = np.where(np.isnan(offset), 0, weights[rows, place])
                offset = np.nan_to_num(offset)
                total, first, second = total + weight, first + weight * offset, second + weight * offset**2
            found.append(Prediction(fallback.mean + first / total, second / total))
        return found

    def _nearest(self, table: Array, tick: Tick) -> tuple[Array, Array]:
        """Distances count only a row's given cells, after arcsinh so that no extreme one dominates."""
        known = np.arcsinh(self.completed)
        right = np.c_[-2 * known, np.square(known)].T
        count = min(max(SETTINGS.neighbours) + 1, len(known))
        nearest, distances = np.empty((len(table), count), np.intp), np.empty((len(table), count))
        size = max(1, SETTINGS.block_size // len(known))
        for start in range(0, len(table), size):
            tick()
            part = slice(start, start + size)
            values = np.nan_to_num(np.arcsinh(table[part]))
            squared = np.c_[values, ~np.isnan(table[part])] @ right
            chosen = np.argpartition(squared, count - 1, axis=1)[:, :count]
            squared = np.take_along_axis(squared, chosen, axis=1) + np.square(values).sum(axis=1)[:, None]
            order = np.argsort(squared, axis=1)
            nearest[part] = np.take_along_axis(chosen, order, axis=1)
            distances[part] = np.maximum(np.take_along_axis(squared, order, axis=1), 0)
        return nearest, distances
