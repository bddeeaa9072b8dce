"""Fills a table with `solver.fit`: for named methods, column features and very sparse tables."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from solver.fitting import fit
from solver.options import Options
from solver.problem import Features, Problem
from solver.report import Report
from solver.tables.scaling import Scaling
from solver.types import Array


@dataclass(frozen=True)
class EngineFit:
    guess: Callable[[Array, Array], Array]
    """From rows and columns to standardised values."""
    report: Report


@dataclass(frozen=True)
class Engine:
    """Columns are rescaled at most, never centred, since centring would raise the table's rank."""

    options: Options
    features: tuple[Features | None, Features | None]
    gain: Array
    shift: Array
    """`gain * standardised + shift` is what the solver sees."""

    @classmethod
    def of(
        cls,
        options: Options,
        features: tuple[Features | None, Features | None],
        scaling: Scaling,
        cols: Array,
    ) -> "Engine":
        spread, centre = scaling.spread[cols], scaling.centre[cols]
        size = np.hypot(spread, centre)
        size[size == 0] = 1.0
        row_features, col_features = features
        # A named method takes the columns to be linear in their features, which rescaling would undo.
        as_given = size.max() <= 30 * size.min() or (col_features is not None and options.method != "auto")
        unit = np.ones(len(cols)) if as_given else size
        col_features = col_features and col_features.take(cols)
        return cls(options, (row_features, col_features), scaling.unit[cols] / unit, centre / unit)

    def fit(self, table: Array, tick: Callable[[], None]) -> EngineFit:
        rows, cols = np.nonzero(~np.isnan(table[:, : len(self.gain)]))
        problem = Problem(
            rows,
            cols,
            table[rows, cols] * self.gain[cols] + self.shift[cols],
            (len(table), len(self.gain)),
            row_features=self.features[0],
            col_features=self.features[1],
        )
        fitted = fit(problem, self.options, on_step=lambda _: tick())
        return EngineFit(
            lambda i, j: (fitted.model.predict(i, j) - self.shift[j]) / self.gain[j], fitted.report
        )
