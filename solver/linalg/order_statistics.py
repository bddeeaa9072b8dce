"""Exact quantiles and top-k of numbers that are split across shards, without gathering them."""

import numpy as np

from solver.linalg.communicator import Communicator
from solver.linalg.entries import Entries
from solver.types import Array

MAD_TO_DEVIATION = 1.4826
"""The standard deviation of a normal distribution, over its median absolute deviation."""


def quantile(entries: Entries, magnitudes: Array, fraction: float) -> float:
    """Of one non-negative number for each entry."""
    return _nth_smallest(entries.comm, magnitudes, min(int(fraction * entries.count), entries.count - 1))


def median(entries: Entries, values: Array) -> float:
    positive = quantile(entries, np.where(values > 0, values, 0.0), 0.5)
    return positive or -_nth_smallest(
        entries.comm, np.where(values < 0, -values, 0.0), (entries.count - 1) // 2
    )


def median_and_deviation(entries: Entries, values: Array) -> tuple[float, float]:
    """The median, and the standard deviation that the median absolute deviation implies."""
    centre = median(entries, values)
    return centre, MAD_TO_DEVIATION * quantile(entries, np.abs(values - centre), 0.5)


def largest(comm: Communicator, magnitudes: Array, count: int) -> Array:
    """Mark exactly `count` of the largest across the shards. Earlier ones win ties."""
    if count <= 0:
        return np.zeros(len(magnitudes), bool)
    limit = _nth_smallest(comm, magnitudes, sum(comm.all_gather(len(magnitudes))) - count)
    marked, tied = magnitudes > limit, np.flatnonzero(magnitudes == limit)
    wanted = count - sum(comm.all_gather(int(marked.sum()))) - sum(comm.all_gather(len(tied))[: comm.shard])
    marked[tied[: max(wanted, 0)]] = True
    return marked


def _nth_smallest(comm: Communicator, magnitudes: Array, n: int) -> float:
    """Radix select, 13 bits at a time: non-negative floats sort as their bits do. `n` counts from 0."""
    bits, found = np.ascontiguousarray(magnitudes, np.float64).view(np.int64), 0
    for shift in (52, 39, 26, 13, 0):
        digits = (bits >> shift) & 8191
        below = comm.all_reduce(np.bincount(digits, minlength=8192)).cumsum()
        digit = int(np.searchsorted(below, n, side="right"))
        n -= int(below[digit - 1]) if digit else 0
        bits, found = bits[digits == digit], found | digit << shift
    return float(np.int64(found).view(np.float64))
