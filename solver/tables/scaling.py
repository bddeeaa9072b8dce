"""Brings columns in any units to a common scale, and back."""

from dataclasses import dataclass

import numpy as np

from solver.linalg.svd import randomized_svd
from solver.problem import Features
from solver.tables.settings import SETTINGS
from solver.tables.types import Prediction
from solver.types import Array

NORMAL_90 = 1.6448536269514722
EXACT = 1e-3
"""A prediction with a smaller deviation, in its column's, comes from an exact relation."""


@dataclass(frozen=True)
class Scaling:
    counts: Array
    centre: Array
    spread: Array
    """Zero for a constant or empty column."""
    low: Array
    high: Array

    @classmethod
    def of(cls, table: Array) -> "Scaling":
        given = ~np.isnan(table)
        counts = given.sum(axis=0)
        low, high = np.fmin.reduce(table, axis=0), np.fmax.reduce(table, axis=0)
        # Squares are taken in units of the range, where they cannot underflow.
        span = np.where(high > low, high - low, 1.0)
        unit = (table - low) / span
        mean = unit.sum(axis=0, where=given) / np.maximum(counts, 1)
        unit -= mean
        variance = np.square(unit, out=unit).sum(axis=0, where=given) / np.maximum(counts, 1)
        return cls(counts, low + mean * span, np.sqrt(variance) * span, low, high)

    @property
    def unit(self) -> Array:
        return np.where(self.spread > 0, self.spread, 1.0)

    def wide_in_one_unit(self, rows: int, cols: Array) -> bool:
        """Whether `cols` outnumber the rows, and are alike enough in magnitude to share a unit."""
        if len(cols) <= rows or not self.spread[cols].all():
            return False
        low, middle, high, top = np.quantile(np.hypot(self.centre, self.spread)[cols], [0.1, 0.5, 0.9, 1])
        return bool(high <= SETTINGS.unit_ratio * low and top <= SETTINGS.unit_ratio * middle)

    def standardise(self, table: Array, cols: Array) -> Array:
        out = np.take(table, cols, axis=1)
        out -= self.centre[cols]
        out /= self.unit[cols]
        return out

    def widened(self, cols: Array, value: Array, std: Array) -> Array:
        """Nothing shows that a relation holds beyond a column's range, so there the 90% interval reaches back
        to the range. An exact relation is believed."""
        beyond = value - np.clip(value, self.low[cols], self.high[cols])
        return np.where(std > EXACT * self.unit[cols], np.hypot(std, beyond / NORMAL_90), std)

    def restore(self, cols: Array, value: Array, std: Array, *, bounded: bool) -> tuple[Array, Array]:
        """Return to the columns' units.

        With `bounded`, a value beyond its column's range moves back towards it, and an uncertain value
        stays at or above zero in a column with nothing below it.
        """
        spread, low = self.unit[cols], self.low[cols]
        uncertain = std > EXACT
        value, std = self.centre[cols] + value * spread, std * spread
        if bounded:
            reach = SETTINGS.range_reach * std
            value = np.clip(np.clip(value, low, self.high[cols]), value - reach, value + reach)
            value[uncertain & (low >= 0) & (value < 0)] = 0
            std = self.widened(cols, value, std)
        return value, std


@dataclass(frozen=True)
class SharedUnits:
    """For a wide table in one unit, such as sensors by time, where it is the rows that have scales."""

    centre: Array
    spread: Array
    row_centre: Array
    row_spread: Array

    @classmethod
    def of(cls, table: Array, scaling: Scaling, cols: Array) -> "SharedUnits | None":
        if not scaling.wide_in_one_unit(len(table), cols):
            return None
        centre, spread, by_row = scaling.centre[cols], scaling.spread[cols], Scaling.of(table[:, cols].T)
        row_centre = np.where(by_row.counts > 0, by_row.centre, centre.mean())
        return cls(centre, spread, row_centre, np.where(by_row.spread > 0, by_row.spread, np.median(spread)))

    def by_row(self, standardised: Array) -> Array:
        raw = standardised * self.spread + self.centre
        return np.asarray((raw - self.row_centre[:, None]) / self.row_spread[:, None])

    def by_column(self, predicted: Prediction, rows: Array, cols: Array) -> Prediction:
        gain = self.row_spread[rows] / self.spread[cols]
        shift = (self.row_centre[rows] - self.centre[cols]) / self.spread[cols]
        return Prediction(predicted.mean * gain + shift, predicted.variance * gain**2)


def feature_columns(features: Features, rng: np.random.Generator) -> Array:
    """Row features as a few more standardised columns, with holes in the rows that have none."""
    known = np.flatnonzero(features.known())
    if not len(known):
        return np.empty((features.matrix.shape[0], 0))
    part = features.matrix[known]
    if part.shape[1] > SETTINGS.feature_columns:
        size = np.sqrt(np.asarray((part * part).mean(axis=0)).reshape(-1, 1)) + 1e-300

        def centred(basis: Array) -> Array:
            scores = part @ (basis / size)
            return np.asarray(scores - scores.mean(axis=0))

        start = rng.standard_normal((part.shape[1], SETTINGS.feature_columns))
        part = randomized_svd(centred, lambda u: part.T @ u / size, start, start.shape[1], passes=4)[0]
    columns = np.full((features.matrix.shape[0], part.shape[1]), np.nan)
    columns[known] = Features(part).dense()
    scaling = Scaling.of(columns)
    return scaling.standardise(columns, np.flatnonzero(scaling.spread > 0))
