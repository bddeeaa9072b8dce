"""A standardised table, and what the order of its rows says about each cell."""

from functools import cached_property

import numpy as np

from solver.tables.scaling import SharedUnits
from solver.types import Array

CELLS_AT_ONCE = 1_000_000


class Sheet:
    def __init__(self, values: Array, units: SharedUnits | None = None) -> None:
        self.values, self.units = values, units
        self._lines: dict[int, Array] = {}

    @cached_property
    def turned(self) -> "Sheet":
        return Sheet(np.ascontiguousarray((self.units.by_row(self.values) if self.units else self.values).T))

    def between(self, stride: int = 1) -> Array:
        """For each cell, the line between the nearest given cells above and below, in steps of `stride`."""
        if stride not in self._lines:
            rows, cols = self.values.shape
            padded = np.pad(self.values, ((0, -rows % stride), (0, 0)), constant_values=np.nan)
            folded = padded.reshape(-1, stride * cols)
            size = max(1, CELLS_AT_ONCE // len(folded))
            for start in range(0, stride * cols, size):
                folded[:, start : start + size] = _line(folded[:, start : start + size])
            self._lines[stride] = folded.reshape(-1, cols)[:rows]
        return self._lines[stride]

    @cached_property
    def ordered(self) -> Array:
        """The columns whose cells resemble the ones just above them by more than chance."""
        found = []
        for j, column in enumerate(self.values.T):
            given = np.clip(column[~np.isnan(column)], -3, 3)
            if len(given) >= 8:
                given -= given.mean()
                likeness = abs(given[1:] @ given[:-1]) / (given @ given + 1e-12)
                if likeness > np.clip(4.5 / np.sqrt(len(given)), 0.15, 0.6):
                    found.append(j)
        return np.array(found, np.intp)

    def period(self) -> int | None:
        """The number of rows after which the ordered columns most plainly repeat themselves, if they do."""
        part = np.nan_to_num(np.clip(self.values[:50_000, self.ordered[:40]], -3, 3))
        power = np.square(np.abs(np.fft.rfft(part - part.mean(axis=0), 2 * len(part), axis=0))).sum(axis=1)
        likeness = np.fft.irfft(power)[: len(part) // 4]
        rise = likeness - np.minimum.accumulate(likeness)
        peaks = np.flatnonzero((rise > 0.15 * likeness[0]) & (likeness > 0.2 * likeness[0]))
        return int(peaks[likeness[peaks].argmax()]) if len(peaks) else None


def _line(table: Array) -> Array:
    """With a neighbour on one side only, that neighbour. With none, zero."""
    rows = len(table)
    places, given = np.arange(rows)[:, None], ~np.isnan(table)
    above, below = np.full(table.shape, -1), np.full(table.shape, rows)
    above[1:] = np.maximum.accumulate(np.where(given, places, -1), axis=0)[:-1]
    below[:-1] = np.minimum.accumulate(np.where(given, places, rows)[::-1], axis=0)[::-1][1:]
    up, down = (above >= 0) / (places - above), (below < rows) / (below - places)
    values = np.nan_to_num(table)
    total = up * np.take_along_axis(values, above, 0) + down * np.take_along_axis(values, below % rows, 0)
    return np.asarray(total / np.maximum(up + down, 1e-300))
