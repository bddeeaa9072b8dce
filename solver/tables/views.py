"""Transforms of a table that let the same row-by-row models suit skewed columns and time series."""

from dataclasses import dataclass, replace
from typing import Literal

import numpy as np

from solver.tables.categories import Indicators
from solver.tables.logarithms import Logarithms
from solver.tables.scaled_table import ScaledTable
from solver.tables.settings import SETTINGS
from solver.tables.types import Prediction
from solver.types import Array


@dataclass(frozen=True)
class View:
    """A transformed table whose first columns stand for the table's own.

    Of the `serial` columns, `window` appends the rows above and below, `context` appends each cell's
    interpolation, and `detrended` subtracts it, for tables too wide to append to. A `stride` interpolates
    between cells a whole period apart, such as the same hour of other days.
    """

    kind: Literal["plain", "logged", "context", "window", "detrended"]
    serial: tuple[int, ...] = ()
    transposed: bool = False
    stride: int = 1
    logarithms: Logarithms | None = None
    indicators: Indicators | None = None
    """Of common levels, appended last."""
    budget: float = 1.0
    """The fraction of the usual work that its factors and mixtures may take."""

    @property
    def prefix(self) -> str:
        """Of the names of this view's base models."""
        return f"{'columns' if self.transposed else 'rows'}.{self.kind}.{self.stride}."

    def apply(self, table: ScaledTable, rows: Array) -> Array:
        numbers = self._numbers(table, rows)
        return np.hstack([numbers, self.indicators.apply(table.codes[rows])]) if self.indicators else numbers

    def _numbers(self, table: ScaledTable, rows: Array) -> Array:
        own, serial = table.values[rows], np.array(self.serial, np.intp)
        if self.logarithms:
            return self.logarithms.apply(own)
        if self.kind == "context":
            return np.hstack([own, table.interpolated(self.stride)[np.ix_(rows, serial)]])
        if self.kind == "detrended":
            own[:, serial] -= table.interpolated(self.stride)[np.ix_(rows, serial)]
        if self.kind == "window":
            for beside in (rows - 1, rows + 1):
                inside = beside.clip(0, len(table.values) - 1)
                part = table.values[np.ix_(inside, serial)]
                part[(beside != inside) | (table.series[inside] != table.series[rows])] = np.nan
                own = np.hstack([own, part])
        return own

    def invert(self, predicted: Prediction, table: ScaledTable, rows: Array, cols: Array) -> Prediction:
        """From a prediction of these cells of the view to one of the table's."""
        if self.kind == "detrended":
            trend = table.interpolated(self.stride)[rows, cols] * np.isin(cols, self.serial)
            return Prediction(predicted.mean + trend, predicted.variance)
        return self.logarithms.invert(predicted, cols) if self.logarithms else predicted


def unordered_views(table: ScaledTable) -> list[View]:
    """The views in which a row stands alone."""
    logarithms = Logarithms.of(table.values)
    skewed = logarithms.chosen.mean() > SETTINGS.view_fraction
    views = [View("plain"), View("logged", logarithms=logarithms)] if skewed else [View("plain")]
    indicators = Indicators.of(table.codes, SETTINGS.view_indicators)
    if not len(indicators.levels) or not table.has_categories:
        return views
    budget = SETTINGS.shared_budget if table.values.shape[1] <= SETTINGS.narrow else 1.0
    return [replace(view, indicators=indicators, budget=budget) for view in views]


def all_views(table: ScaledTable) -> list[View]:
    """A table wider than tall is also read by its columns, of which there are more to learn from."""
    rows, cols = table.values.shape
    views = unordered_views(table) + _serial_views(table)
    if cols > max(rows, SETTINGS.min_width):
        by_column = unordered_views(table.transposed) + _serial_views(table.transposed)
        views += [replace(view, transposed=True) for view in by_column]
    return views


def _serial_views(table: ScaledTable) -> list[View]:
    (rows, cols), serial = table.values.shape, tuple(table.serial)
    if len(serial) <= SETTINGS.view_fraction * cols:
        return []
    window_width, context_width = SETTINGS.view_width
    views = [View("context" if cols + len(serial) <= context_width else "detrended", serial)]
    if period := table.period():
        views.append(replace(views[0], stride=period))
    if cols + 2 * len(serial) <= min(window_width, rows // 4):
        views.append(View("window", serial))
    return views
