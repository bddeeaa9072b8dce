"""A standardised table, and what the order of its rows says about each cell."""

from functools import cached_property

import numpy as np

from solver.tables.categories import HOLE
from solver.tables.scaling import SharedUnits
from solver.tables.settings import SETTINGS
from solver.types import Array


class ScaledTable:
    """`values` are the numeric columns, and `codes` the categorical ones."""

    def __init__(self, values: Array, units: SharedUnits | None = None, codes: Array | None = None) -> None:
        self.values, self.units = values, units
        self.codes = np.empty((len(values), 0), np.int32) if codes is None else codes
        self._interpolated: dict[int, Array] = {}

    def without(self, hidden: Array) -> "ScaledTable":
        """The table less the cells of a mask that is shaped like `given`."""
        numeric, categorical = np.split(hidden, [self.values.shape[1]], axis=1)
        values, codes = np.where(numeric, np.nan, self.values), np.where(categorical, HOLE, self.codes)
        return ScaledTable(values, self.units, codes)

    def with_codes(self, codes: Array) -> "ScaledTable":
        return ScaledTable(self.values, self.units, codes)

    @property
    def given(self) -> Array:
        """The mask of the numeric columns, then of the categorical ones."""
        return np.hstack([~np.isnan(self.values), self.codes != HOLE])

    @cached_property
    def level_counts(self) -> Array:
        return np.asarray(self.codes.max(axis=0) + 1)

    @property
    def has_categories(self) -> bool:
        """Whether any could help to predict: it has several levels, and one of them recurs."""
        return bool(((self.level_counts > 1) & (self.level_counts < (self.codes != HOLE).sum(axis=0))).any())

    @cached_property
    def transposed(self) -> "ScaledTable":
        values = self.units.by_row(self.values) if self.units else self.values
        return ScaledTable(np.ascontiguousarray(values.T))

    def interpolated(self, stride: int = 1) -> Array:
        """Each cell interpolated between the nearest other given cells of its column, `stride` apart.

        Adjacent cells count only within one of the `series`.
        """
        if stride not in self._interpolated:
            rows, cols = self.values.shape
            series = self.series if stride == 1 else np.zeros(rows, np.int32)
            order = np.argsort(series, kind="stable")
            padded = np.pad(self.values[order], ((0, -rows % stride), (0, 0)), constant_values=np.nan)
            folded, labels = padded.reshape(-1, stride * cols), series[order][::stride]
            size = max(1, SETTINGS.block_size // len(folded))
            for start in range(0, stride * cols, size):
                part = folded[:, start : start + size]
                part[:] = _interpolate(part, labels)
            self._interpolated[stride] = folded.reshape(-1, cols)[np.argsort(order)]
        return self._interpolated[stride]

    @cached_property
    def series(self) -> Array:
        """Each row's level in the category that the table is sorted by, if the numbers jump where it changes.

        Without such a category, the rows are all one series.
        """
        rows = len(self.values)
        best, least = np.zeros(rows, np.int32), SETTINGS.series_roughness
        steps = np.nansum(np.square(np.diff(self.values[:, : SETTINGS.narrow], axis=0)), axis=1)
        for column in self.codes.T:
            levels = column[np.maximum.accumulate(np.where(column != HOLE, np.arange(rows), 0))]
            stays, given = levels[1:] == levels[:-1], column[column != HOLE]
            if 2 * np.count_nonzero(given[1:] == given[:-1]) > len(given) and steps.any():
                roughness = steps[stays].mean() / steps.mean()
                if roughness < least:
                    best, least = levels, roughness
        return best

    @cached_property
    def serial(self) -> list[int]:
        """The columns whose autocorrelation at lag 1 is beyond chance."""
        found, (standard_errors, low, high) = [], SETTINGS.min_autocorrelation
        for j, column in enumerate(self.values.T):
            given = np.clip(column[~np.isnan(column)], -3, 3)
            if len(given) >= SETTINGS.min_sample:
                given -= given.mean()
                correlation = abs(given[1:] @ given[:-1]) / (given @ given + 1e-12)
                if correlation > np.clip(standard_errors / np.sqrt(len(given)), low, high):
                    found.append(j)
        return found

    def period(self) -> int | None:
        """The lag of the highest peak in the serial columns' autocorrelation, if it repeats four times."""
        part = np.nan_to_num(np.clip(self.values[:50_000, self.serial[: SETTINGS.narrow]], -3, 3))
        power = np.square(np.abs(np.fft.rfft(part - part.mean(axis=0), 2 * len(part), axis=0))).sum(axis=1)
        covariance = np.fft.irfft(power)[: len(part) // 4]
        min_height, min_rise = covariance[0] * np.array(SETTINGS.period_peak)
        rise = covariance - np.minimum.accumulate(covariance)
        peaks = np.flatnonzero((covariance > min_height) & (rise > min_rise))
        return int(peaks[covariance[peaks].argmax()]) if len(peaks) else None


def training_rows(table: Array, rng: np.random.Generator, *, few: bool = False) -> Array:
    """A sample of the rows in which thin columns are well represented. `few` suffice for a factor model."""
    (rows, cols), (max_rows, max_cells) = table.shape, SETTINGS.training_size
    most = min(1000 + 5 * cols if few else max_rows, max(500, max_cells // max(cols, 1)))
    chosen = np.zeros(rows, bool)
    chosen[rng.permutation(rows)[:most]] = True
    if most < rows:
        wanted = most // 20
        for j in np.flatnonzero((~np.isnan(table[chosen])).sum(axis=0) < wanted):
            given = ~np.isnan(table[:, j])
            lacking = max(0, wanted - np.count_nonzero(given & chosen))
            chosen[rng.permutation(np.flatnonzero(given & ~chosen))[:lacking]] = True
    return np.flatnonzero(chosen)


def _interpolate(table: Array, series: Array) -> Array:
    """With a neighbour of the same series on one side only, that neighbour. With none, zero."""
    rows = len(table)
    places, given = np.arange(rows)[:, None], ~np.isnan(table)
    above, below = np.full(table.shape, -1), np.full(table.shape, rows)
    above[1:] = np.maximum.accumulate(np.where(given, places, -1), axis=0)[:-1]
    below[:-1] = np.minimum.accumulate(np.where(given, places, rows)[::-1], axis=0)[::-1][1:]
    up = ((above >= 0) & (series[above] == series[:, None])) / (places - above)
    down = ((below < rows) & (series[below % rows] == series[:, None])) / (below - places)
    values = np.nan_to_num(table)
    total = up * np.take_along_axis(values, above, 0) + down * np.take_along_axis(values, below % rows, 0)
    return np.asarray(total / np.maximum(up + down, 1e-300))
