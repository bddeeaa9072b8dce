"""Entry weights that keep outliers out of a fit, and the order statistics behind them."""

from dataclasses import dataclass

import numpy as np

from solver.linalg.communicator import Communicator
from solver.linalg.entries import Entries
from solver.types import SIDES, Array

SOFT_WIDTH = 2.0
"""An entry this many deviations off has half its weight while the fit is still rough."""
CUT = 4.5
"""An entry this many deviations off is an outlier. Gaussian noise gets there 7 times in a million."""
MEDIAN_TO_DEVIATION = 1.4826
ROUNDING = 1e-7
"""Residuals below this share of the values' size are never outliers."""


@dataclass(frozen=True)
class Trimming:
    """Sets aside `share` of the entries, or with None as many as stand out.

    Lines on the `free` sides have factors of their own, so one of them can be badly fitted as a whole.
    """

    share: float | None
    free: tuple[int, ...]

    def soft(self, entries: Entries, residual: Array, size: float) -> Array:
        """Cauchy weights. No entry is written off, so a line that is badly fitted now can still recover."""
        ratio = residual / (SOFT_WIDTH * self._deviations(entries, np.abs(residual), 1e-14 * size))
        return np.asarray(1 / (1 + np.square(np.clip(ratio, -1e100, 1e100))))

    def tamed(self, entries: Entries, values: Array) -> Array:
        """The values, with the wild ones shrunk towards zero."""
        return np.asarray(values * self.soft(entries, values, 0.0))

    def hard(self, entries: Entries, residual: Array, size: float, leverage: float) -> Array:
        """Weights of zero and one. A fit with `leverage` has shrunk its own residuals by about that share."""
        sizes = np.abs(residual)
        if self.share is not None:
            return 1.0 - largest(entries.comm, sizes, round(self.share * entries.count))
        limit = CUT / np.sqrt(1 - leverage) * self._deviations(entries, sizes, ROUNDING / CUT * size)
        return np.asarray(sizes <= limit, np.float64)

    def _deviations(self, entries: Entries, sizes: Array, floor: float) -> Array:
        """The typical residual at each entry: the whole matrix's, or its row's or column's if larger.

        A line's is its geometric mean, which needs only sums and which a few outliers move little.
        """
        overall = max(MEDIAN_TO_DEVIATION * quantile(entries, sizes, 0.5), floor, 1e-150)
        logs = np.log(np.maximum(sizes, overall / 3))
        logs -= entries.mean(logs)
        deviations = np.full(len(sizes), overall)
        for side in self.free:
            own = overall * np.exp(entries.totals(side, logs) / (entries.degrees[side] + 1))
            np.maximum(deviations, own.take(entries.index(side)), out=deviations)
        return deviations


def quantile(entries: Entries, sizes: Array, level: float) -> float:
    return ranked(entries.comm, sizes, min(int(level * entries.count), entries.count - 1))


def median(entries: Entries, values: Array) -> float:
    positive = quantile(entries, np.where(values > 0, values, 0.0), 0.5)
    return positive or -ranked(entries.comm, np.where(values < 0, -values, 0.0), (entries.count - 1) // 2)


def spread(entries: Entries, values: Array) -> tuple[float, float]:
    """The median, and a standard deviation that outliers do not move."""
    centre = median(entries, values)
    return centre, MEDIAN_TO_DEVIATION * quantile(entries, np.abs(values - centre), 0.5)


def ranked(comm: Communicator, sizes: Array, place: int) -> float:
    """The non-negative number at `place`, from 0, in the ascending order of the whole team's `sizes`.

    Such floats sort as their bits do, so histograms of 13 bits at a time find it exactly.
    """
    bits, found = np.ascontiguousarray(sizes, np.float64).view(np.int64), 0
    for shift in (52, 39, 26, 13, 0):
        digits = (bits >> shift) & 8191
        below = comm.all_reduce(np.bincount(digits, minlength=8192)).cumsum()
        digit = int(np.searchsorted(below, place, side="right"))
        place -= int(below[digit - 1]) if digit else 0
        bits, found = bits[digits == digit], found | digit << shift
    return float(np.int64(found).view(np.float64))


def largest(comm: Communicator, sizes: Array, count: int) -> Array:
    """Mark exactly `count` of the largest sizes across the team. Earlier ones win ties."""
    if count <= 0:
        return np.zeros(len(sizes), bool)
    limit = ranked(comm, sizes, sum(comm.all_gather(len(sizes))) - count)
    marked, tied = sizes > limit, np.flatnonzero(sizes == limit)
    wanted = count - sum(comm.all_gather(int(marked.sum()))) - sum(comm.all_gather(len(tied))[: comm.shard])
    marked[tied[: max(wanted, 0)]] = True
    return marked


def prominent(entries: Entries, sizes: Array, share: float) -> Array:
    """Mark the sizes that are among the largest `share` of both their row and their column.

    Every line's limit is found at once by bisection, which counts entries and never sorts them.
    """
    centre = quantile(entries, sizes, 1 - share)
    marked = np.ones(len(sizes), bool)
    for side in SIDES:
        index, allowed = entries.index(side), np.ceil(share * entries.degrees[side])
        limits = np.full(entries.shape[side], centre)
        for stride in 8.0 ** (0.5 ** np.arange(7)):
            above = entries.totals(side, (sizes > limits.take(index)).astype(np.float64))
            limits *= np.where(above > allowed, stride, 1 / stride)
        marked &= sizes > (limits * stride).take(index)
    return marked
