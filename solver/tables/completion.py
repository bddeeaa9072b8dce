"""`solver.fit` as a base model: for named methods, column features and very sparse tables."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from solver.fitting import fit_values
from solver.options import Options
from solver.problem import Features, Problem
from solver.report import Report
from solver.tables.scaling import Scaling
from solver.tables.settings import SETTINGS
from solver.tables.types import Tick
from solver.types import Array

FeaturePair = tuple[Features | None, Features | None]


@dataclass(frozen=True)
class CompletionFit:
    predict: Callable[[Array, Array], Array]
    """From rows and columns to standardised values."""
    report: Report


class Completion:
    """The solver sees `gain * standardised + shift`: never centred, since that would raise the rank."""

    def __init__(self, options: Options, features: FeaturePair, scaling: Scaling, cols: Array) -> None:
        # A table's columns have their own logarithms, where those help.
        self.options = replace(options, transform="none") if options.transform == "auto" else options
        self.row_features = features[0]
        self.col_features = features[1] and features[1].take(cols)
        size = np.hypot(scaling.spread[cols], scaling.centre[cols])
        size[size == 0] = 1.0
        # A named method takes the columns to be linear in their features, which rescaling would undo.
        linear = self.col_features is not None and options.method != "auto"
        unit = 1.0 if linear or size.max() <= SETTINGS.unit_ratio * size.min() else size
        self.gain, self.shift = scaling.unit[cols] / unit, scaling.centre[cols] / unit

    def fit(self, table: Array, tick: Tick) -> CompletionFit:
        gain, shift, shape = self.gain, self.shift, (len(table), len(self.gain))
        rows, cols = np.nonzero(~np.isnan(table[:, : len(gain)]))
        values = table[rows, cols] * gain[cols] + shift[cols]
        if self.options.transform == "log":
            values[np.abs(values) < 1e-9 * np.abs(shift[cols])] = 0  # Rounding must not make a zero negative.
        problem = Problem(
            rows, cols, values, shape, row_features=self.row_features, col_features=self.col_features
        )
        fitted = fit_values(problem, self.options, on_step=lambda _: tick())
        return CompletionFit(lambda i, j: (fitted.model.predict(i, j) - shift[j]) / gain[j], fitted.report)
