"""The interactions that a ranker learns from, in each user's order."""

from dataclasses import dataclass

import numpy as np

from solver.kernels.item_tables import order_by_user
from solver.linalg.communicator import Communicator, collective_property, total
from solver.linalg.entries import Entries
from solver.types import COLS, ROWS, Array

CLOCK_FROM = 1e8
"""A time from here on is epoch seconds. A smaller one is a position, which orders one user's interactions."""
UNORDERED = -1e18
"""The time of an interaction that has no order. It comes before all others."""


@dataclass(frozen=True)
class Log:
    """Sorted by row and time. A row's interactions at one time are a *moment*, such as a basket.

    A weight is negative for a dislike. A gain says how much the scorer should want to have suggested it.
    """

    rows: Array
    cols: Array
    times: Array
    weights: Array
    gains: Array
    draws: Array
    """`hashing.pair_draws`. They order a moment, so that neither ids nor the order of input are a signal."""
    shape: tuple[int, int]
    comm: Communicator

    @classmethod
    def sorted(cls, columns: tuple[Array, ...], shape: tuple[int, int], comm: Communicator) -> "Log":
        """From the six arrays above, in any order."""
        rows, _, times, _, _, draws = columns
        order = order_by_user(rows, times, draws, np.r_[0, np.bincount(rows, minlength=shape[ROWS]).cumsum()])
        rows, cols, times, weights, gains, draws = (column.take(order) for column in columns)
        return cls(rows, cols, times, weights, gains, draws, shape, comm)

    def take(self, chosen: Array) -> "Log":
        at = slice(None) if chosen.all() else chosen
        rows, cols, times, weights, gains, draws = (
            column[at] for column in (self.rows, self.cols, self.times, self.weights, self.gains, self.draws)
        )
        return Log(rows, cols, times, weights, gains, draws, self.shape, self.comm)

    def count(self, chosen: Array | None = None) -> int:
        """Across the shards."""
        return int(total(self.comm, len(self.rows) if chosen is None else chosen.sum()))

    @collective_property
    def positive(self) -> "Log":
        """Without the dislikes."""
        return self.take(self.weights > 0)

    @collective_property
    def entries(self) -> Entries:
        """An entry for each interaction, repeats included."""
        return Entries(self.rows, self.cols, self.shape, self.comm)

    @property
    def pairs(self) -> Entries:
        """An entry for each distinct pair."""
        return self._pairs[0]

    @property
    def repeated(self) -> float:
        """The fraction of the distinct pairs that occur again."""
        return total(self.comm, self._pairs[1]) / max(self.pairs.count, 1)

    @collective_property
    def _pairs(self) -> tuple[Entries, int]:
        keys = self.rows * np.int64(self.shape[COLS]) + self.cols
        keys.sort()
        is_first = np.r_[True, keys[1:] != keys[:-1]][: len(keys)]
        rows, cols = np.divmod(keys[is_first], self.shape[COLS])
        repeated = int(np.count_nonzero(is_first[:-1] & ~is_first[1:]))
        return Entries(rows, cols, self.shape, self.comm), repeated

    def newest(self, most: int) -> tuple[Array, Array]:
        """The columns and times of about the newest `most` interactions with a clock, across shards."""
        stride = 1 + self.count() // most
        sample = np.sort(np.concatenate(self.comm.all_gather(self.times[::stride])))
        recent = self.times >= max(CLOCK_FROM, sample[-most // stride :][0] if len(sample) else 0)
        cols, times = map(
            np.concatenate, zip(*self.comm.all_gather((self.cols[recent], self.times[recent])), strict=True)
        )
        order = np.argsort(times)
        return cols[order], times[order]
