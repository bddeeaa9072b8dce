"""Loops that order a log, count which items follow which, and keep the items' decayed counts."""

from typing import NamedTuple

import numpy as np

from solver.kernels.simd import compiled
from solver.kernels.top_k import offer
from solver.types import Array


class TrendArrays(NamedTuple):
    """Row h of `counts` adds 2^((tick - reference) / half_lives[h]) for each interaction with an item.

    That is forward decay: old sums never change, and an item's share of `totals[h]` is its decayed share.
    The last half-life is infinite, which gives plain counts. `first` and `last` are ticks, or -1.
    """

    counts: Array
    totals: Array
    first: Array
    last: Array


@compiled
def order_by_user(rows: Array, times: Array, draws: Array, indptr: Array) -> Array:
    """The permutation that sorts by row, then time, then draw. Row i goes to `indptr[i]` onwards."""
    order, free = np.empty(len(rows), np.int32), indptr[:-1].copy()
    for k, row in enumerate(rows):
        order[free[row]] = k
        free[row] += 1
    for row in range(len(free)):
        own = order[indptr[row] : indptr[row + 1]]
        if not (times[own[1:]] > times[own[:-1]]).all():
            shuffled = own[np.argsort(draws[own])]
            own[:] = shuffled[np.argsort(times[shuffled], kind="mergesort")]
    return order


@compiled
def transitions(
    start: int,
    stop: int,
    by_column: tuple[Array, Array, Array],
    log: tuple[Array, Array, Array, Array],
    direction: int,
    closeness: Array,
    discount: Array,
    most_visits: int,
    out: tuple[Array, Array, Array],
) -> None:
    """For each item, those that users took soonest after it (`direction` 1), before it (-1), or either (0).

    `log` is (indptr, cols, times, weights) in users' order. An item d places away gains its weight times
    `closeness[d]`, or `closeness[0]` at the same time, and its total is multiplied by its `discount`. An
    item with more than `most_visits` interactions is judged on an even sample of them.
    """
    (col_indptr, rows, places), (indptr, cols, times, weights) = by_column, log
    out_indptr, out_index, out_weight = out
    totals, touched = np.zeros(len(discount), np.float32), np.empty(len(discount) + 1, np.int32)
    for j in range(start, stop):
        stride, found = 1 + (col_indptr[j + 1] - col_indptr[j]) // most_visits, 0
        for k in range(col_indptr[j], col_indptr[j + 1], stride):
            place = np.int64(places[k])
            for step in range(1 if direction > 0 else -1, 0 if direction < 0 else 2, 2):
                room = indptr[rows[k] + 1] - place if step > 0 else place - indptr[rows[k]] + 1
                for gap in range(1, min(len(closeness), room)):
                    near = place + step * gap
                    other = touched[found] = cols[near]
                    found += totals[other] == 0
                    totals[other] += weights[near] * closeness[0 if times[near] == times[place] else gap]
        own, held = slice(out_indptr[j], out_indptr[j + 1]), 0
        index, weight = out_index[own], out_weight[own]
        for other in touched[:found]:
            score = totals[other] * discount[other] * np.float32(stride)
            totals[other] = 0
            if other != j and (held < len(index) or score >= weight[0]):
                held = offer(weight, index, held, score, other)


@compiled
def add_to_trends(trends: TrendArrays, cols: Array, ticks: Array, half_lives: Array, reference: int) -> None:
    for h, half_life in enumerate(half_lives):
        counts = trends.counts[h]
        for k, col in enumerate(cols):
            # The limits keep the sums finite, and clear of denormal numbers, which are slow.
            weight = np.exp2(min(max((ticks[k] - reference) / half_life, -100.0), 900.0))
            counts[col] += weight
            trends.totals[h] += weight
    for k, col in enumerate(cols):
        trends.first[col] = ticks[k] if trends.first[col] < 0 else min(trends.first[col], ticks[k])
        trends.last[col] = max(trends.last[col], ticks[k])
