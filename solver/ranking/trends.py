"""What everyone is taking now: each item's decayed counts, kept up to date one interaction at a time.

Time is counted in *ticks*, one for each interaction in the log. So a quiet night, a years-old file followed
by live traffic, or one absurd date cannot empty or freeze the trends.
"""

import copy

import numpy as np

from solver.kernels.item_tables import TrendArrays, add_to_trends
from solver.ranking.log import CLOCK_FROM
from solver.types import Array

LATEST_INSERTION = 10_000
"""An interaction that arrives more ticks late is counted where it belongs, but adds no tick."""
LARGEST_EXPONENT = 300


class Trends:
    """`add` works in place. A reader in another thread may see part of an update, which is harmless."""

    def __init__(self, half_lives: Array, counts: Array) -> None:
        """`counts` are of interactions that never decay. With `half_lives` of 0, no later one does either."""
        self.has_clock = bool(half_lives.all())
        self.half_lives, self.reference = np.r_[half_lives, np.inf], 0
        decayed = np.zeros((len(self.half_lives), len(counts)))
        decayed[-1] = counts
        first, last = np.where(counts > 0, 0, -1), np.where(counts > 0, 0, -1)
        self.arrays = TrendArrays(decayed, decayed.sum(axis=1), first, last)
        self._times = self.clock = np.empty(0)
        """The time of each tick."""

    @property
    def counts(self) -> Array:
        return np.asarray(self.arrays.counts[-1])

    def widened(self, items: int) -> "Trends":
        """A copy with room for so many items."""
        wider, old, extra = copy.copy(self), self.arrays, (0, items - len(self.counts))
        first, last = (np.pad(ticks, extra, constant_values=-1) for ticks in (old.first, old.last))
        wider.arrays = TrendArrays(np.pad(old.counts, ((0, 0), extra)), old.totals.copy(), first, last)
        wider._times = wider.clock = self.clock.copy()
        return wider

    def add(self, cols: Array, times: Array) -> None:
        """Count these interactions, which may be late and in any order."""
        timed = times >= (CLOCK_FROM if self.has_clock else np.inf)
        if not timed.all():
            plain = self.arrays._replace(counts=self.arrays.counts[-1:], totals=self.arrays.totals[-1:])
            add_to_trends(
                plain, cols[~timed], np.zeros(np.count_nonzero(~timed), np.int64), self.half_lives[-1:], 0
            )
            cols, times = cols[timed], times[timed]
        if len(cols):
            self._tick(times)
            if len(self.clock) - self.reference > LARGEST_EXPONENT * self.half_lives[0]:
                self._move_reference(len(self.clock))
            add_to_trends(
                self.arrays, cols, self.clock.searchsorted(times, "right"), self.half_lives, self.reference
            )

    def _tick(self, times: Array) -> None:
        size = len(self.clock)
        if size > LATEST_INSERTION > len(times):
            times = times[times >= self.clock[-LATEST_INSERTION]]
        end = size + len(times)
        if end > len(self._times):
            self._times = np.r_[self.clock, np.empty(len(times) + size // 2)]
        self._times[size:end] = times
        self._times[self.clock.searchsorted(times.min(initial=np.inf)) : end].sort()
        self.clock = self._times[:end]

    def _move_reference(self, tick: int) -> None:
        old, scales = self.arrays, np.exp2(np.maximum((self.reference - tick) / self.half_lives, -700))
        counts = old.counts * scales[:, None]
        counts[counts < 1e-30] = 0
        self.arrays = old._replace(counts=counts, totals=old.totals * scales)
        self.reference = tick
