"""RGNMR's entry weights, which keep outliers out of a fit. Any method may use them."""

from dataclasses import dataclass

import numpy as np

from solver.evaluation.outliers import Screen
from solver.linalg.entries import Entries
from solver.linalg.order_statistics import MAD_TO_DEVIATION, quantile
from solver.types import Array

CAUCHY_WIDTH = 2.0
"""An entry this many deviations off has half its weight while the ridge shrinks."""
LIMIT = 4.5
"""An entry this many deviations off is an outlier. Gaussian noise gets there 7 times in a million."""
ROUNDING = 1e-7
"""Residuals below this fraction of the values' RMS are never outliers."""


@dataclass(frozen=True)
class RobustWeights:
    """On `free_sides` no features tie the factors together, so a whole row or column can be badly fitted."""

    screen: Screen
    free_sides: tuple[int, ...]

    def cauchy(self, entries: Entries, residual: Array, value_rms: float) -> Array:
        """No weight is zero, so a row or column that is badly fitted now can still recover."""
        ratio = residual / (CAUCHY_WIDTH * self._deviations(entries, np.abs(residual), 1e-14 * value_rms))
        return np.asarray(1 / (1 + np.square(np.clip(ratio, -1e100, 1e100))))

    def shrink(self, entries: Entries, values: Array) -> Array:
        """The values, with the extreme ones shrunk towards zero."""
        return np.asarray(values * self.cauchy(entries, values, 0.0))

    def binary(self, entries: Entries, residual: Array, value_rms: float, leverage: float) -> Array:
        """Zero for outliers, else one. Residuals lack the fraction `leverage` of the noise variance."""
        magnitudes, limit = np.abs(residual), LIMIT / np.sqrt(1 - leverage)
        floor = ROUNDING / LIMIT * value_rms
        return 1.0 - self.screen.flag(
            entries.comm, magnitudes, lambda: limit * self._deviations(entries, magnitudes, floor)
        )

    def _deviations(self, entries: Entries, magnitudes: Array, floor: float) -> Array:
        """The typical residual at each entry: the whole matrix's, or its row's or column's if larger.

        Those are geometric means, which need only sums and which a few outliers move little.
        """
        overall = max(MAD_TO_DEVIATION * quantile(entries, magnitudes, 0.5), floor, 1e-150)
        logs = np.log(np.maximum(magnitudes, overall / 3))
        logs -= entries.mean(logs)
        deviations = np.full(len(magnitudes), overall)
        for side in self.free_sides:
            own = overall * np.exp(entries.totals(side, logs) / (entries.degrees[side] + 1))
            np.maximum(deviations, own.take(entries.index(side)), out=deviations)
        return deviations
