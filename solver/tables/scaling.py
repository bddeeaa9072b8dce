"""Brings columns in any units to a common scale, and back."""

from dataclasses import dataclass

import numpy as np

from solver.problem import Features
from solver.tables.factors import Guess
from solver.types import Array

FEATURE_COLUMNS = 32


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
        seen = ~np.isnan(table)
        counts = seen.sum(axis=0)
        low, high = np.fmin.reduce(table, axis=0), np.fmax.reduce(table, axis=0)
        # Squares are taken in units of the range, where they cannot underflow.
        span = np.where(high > low, high - low, 1.0)
        unit = (table - low) / span
        mean = unit.sum(axis=0, where=seen) / np.maximum(counts, 1)
        unit -= mean
        variance = np.square(unit, out=unit).sum(axis=0, where=seen) / np.maximum(counts, 1)
        return cls(counts, low + mean * span, np.sqrt(variance) * span, low, high)

    @property
    def unit(self) -> Array:
        return np.where(self.spread > 0, self.spread, 1.0)

    def standardise(self, table: Array, cols: Array) -> Array:
        out = np.take(table, cols, axis=1)
        out -= self.centre[cols]
        out /= self.unit[cols]
        return out

    def restore(self, cols: Array, value: Array, std: Array, *, bounded: bool) -> tuple[Array, Array]:
        """Return to the columns' units.

        With `bounded`, a value beyond its column's range moves back by up to two deviations, and an
        unsure value stays at or above zero in a column with nothing below it.
        """
        spread, low = self.unit[cols], self.low[cols]
        unsure = std > 1e-3
        value, std = self.centre[cols] + value * spread, std * spread
        if bounded:
            value = np.clip(np.clip(value, low, self.high[cols]), value - 2 * std, value + 2 * std)
            value[unsure & (low >= 0) & (value < 0)] = 0
        return value, std


@dataclass(frozen=True)
class SharedUnits:
    """For a wide table in one unit, such as sensors by time, where it is the rows that have scales."""

    centre: Array
    spread: Array
    row_centre: Array
    row_spread: Array

    @classmethod
    def of(cls, standardised: Array, centre: Array, spread: Array) -> "SharedUnits | None":
        """None if the table is not wide, or its columns' sizes suggest different units."""
        rows, cols = standardised.shape
        if cols <= rows:
            return None
        low, middle, high, top = np.quantile(np.hypot(centre, spread), [0.1, 0.5, 0.9, 1])
        if high > 30 * low or top > 30 * middle or not spread.all():
            return None
        by_row = Scaling.of((standardised * spread + centre).T)
        row_centre = np.where(by_row.counts > 0, by_row.centre, centre.mean())
        return cls(centre, spread, row_centre, np.where(by_row.spread > 0, by_row.spread, np.median(spread)))

    def by_row(self, standardised: Array) -> Array:
        raw = standardised * self.spread + self.centre
        return np.asarray((raw - self.row_centre[:, None]) / self.row_spread[:, None])

    def by_column(self, guess: Guess, rows: Array, cols: Array) -> Guess:
        gain = self.row_spread[rows] / self.spread[cols]
        shift = (self.row_centre[rows] - self.centre[cols]) / self.spread[cols]
        return Guess(guess.mean * gain + shift, guess.variance * gain**2)


def feature_columns(features: Features, rng: np.random.Generator) -> Array:
    """Row features as a few more standardised columns, with holes in the rows that have none."""
    known = np.flatnonzero(features.known())
    if not len(known):
        return np.empty((features.matrix.shape[0], 0))
    part = features.matrix[known]
    if part.shape[1] > FEATURE_COLUMNS:
        size = np.sqrt(np.asarray((part * part).mean(axis=0)).ravel()) + 1e-300
        basis = rng.standard_normal((part.shape[1], FEATURE_COLUMNS))
        for _ in range(4):
            scores = part @ (basis / size[:, None])
            basis = np.linalg.qr(part.T @ (scores - scores.mean(axis=0)) / size[:, None])[0]
        part = part @ (basis / size[:, None])
    columns = np.full((features.matrix.shape[0], part.shape[1]), np.nan)
    columns[known] = Features(part).dense()
    scaling = Scaling.of(columns)
    return scaling.standardise(columns, np.flatnonzero(scaling.spread > 0))
