"""The best k of many scores."""

import numpy as np

from solver.kernels.simd import compiled
from solver.types import Array

FEWEST_BARRED, MOST_COUNTED = 16, 512
ROOM = 4
"""Buckets, and places for the values that pass the bar, for each value wanted."""
SHUFFLE = 7919
"""A prime step, so that sorted values still give pivots in no order."""


@compiled
def offer(scores: Array, index: Array, held: int, score: float, item: int) -> int:
    """Offer an item to a heap of the best, with the worst on top; return how many it now holds.

    Of two equal scores the lower index is the better.
    """
    if held < len(scores):
        at = held
        while at > 0 and _worse(score, item, scores[(at - 1) // 2], index[(at - 1) // 2]):
            scores[at], index[at] = scores[(at - 1) // 2], index[(at - 1) // 2]
            at = (at - 1) // 2
        scores[at], index[at] = score, item
        return held + 1
    if _worse(score, item, scores[0], index[0]):
        return held
    at, child = 0, 1
    while child < held:
        if child + 1 < held and _worse(scores[child + 1], index[child + 1], scores[child], index[child]):
            child += 1
        if _worse(score, item, scores[child], index[child]):
            break
        scores[at], index[at] = scores[child], index[child]
        at, child = child, 2 * child + 1
    scores[at], index[at] = score, item
    return held


@compiled
def _worse(score: float, item: int, other_score: float, other_item: int) -> bool:
    return score < other_score or (score == other_score and item > other_item)


@compiled
def drain(scores: Array, index: Array, held: int) -> tuple[Array, Array]:
    """Sort a heap in place, best first."""
    for last in range(held - 1, 0, -1):
        score, item = scores[last], index[last]
        scores[last], index[last] = scores[0], index[0]
        offer(scores[:last], index[:last], last, score, item)
    return index[:held], scores[:held]


@compiled
def largest(values: Array, hidden: Array, k: int) -> tuple[Array, Array]:
    """The indices and values of the k largest that are not hidden, best first. Ties go by index."""
    # A heap is slow to fill. It is quicker to sort the few values that pass a bar.
    bar = _bar(values, hidden, k) if FEWEST_BARRED <= k <= len(values) // ROOM else -np.inf
    if bar > -np.inf:
        passed, found = np.empty(ROOM * k, np.int64), 0
        for j in range(len(values)):
            if values[j] >= bar and not hidden[j] and found < len(passed):
                passed[found], found = j, found + 1
        if found < len(passed):
            best = passed[_descending(values[passed[:found]])[:k]]
            return best, values[best].astype(np.float64)
    return _by_heap(values, hidden, k)


@compiled
def _bar(values: Array, hidden: Array, k: int) -> float:
    """A number that at least k of the values not hidden reach, and seldom many more. Or minus infinity.

    The values are dealt into buckets, and about k of the buckets' peaks reach it.
    """
    peaks = np.full(ROOM * k, -np.inf, values.dtype)
    for start in range(0, len(values), len(peaks)):
        row, skipped = values[start : start + len(peaks)], hidden[start : start + len(peaks)]
        for b in range(len(row)):
            peaks[b] = row[b] if (row[b] > peaks[b]) & (not skipped[b]) else peaks[b]
    low, high = -np.inf, np.inf
    for turn in range(len(peaks)):
        pivot = peaks[turn * SHUFFLE % len(peaks)]
        if low < pivot < high:
            reaching = np.int32(0)
            for b in range(len(peaks)):
                reaching = np.int32(reaching + (peaks[b] >= pivot))
            low, high = (pivot, high) if reaching >= k else (low, pivot)
            if k <= reaching <= 1.1 * k:
                break
    return low


@compiled
def _descending(values: Array) -> Array:
    """The stable order. For a few values, counting those ahead of each beats a sort, which branches."""
    if len(values) > MOST_COUNTED:
        return np.argsort(-values, kind="mergesort")
    order, tied = np.empty(len(values), np.int64), np.zeros(len(values), np.int32)
    for at, value in enumerate(values):
        ahead = np.int32(0)
        for j in range(len(values)):
            ahead = np.int32(ahead + (values[j] > value))
        order[ahead + tied[ahead]] = at
        tied[ahead] += 1
    return order


@compiled
def _by_heap(values: Array, hidden: Array, k: int) -> tuple[Array, Array]:
    scores, index, held, bar = np.empty(k), np.empty(k, np.int64), 0, -np.inf
    for j in range(len(values) if k else 0):
        if values[j] > bar and not hidden[j]:
            held = offer(scores, index, held, np.float64(values[j]), j)
            bar = scores[0] if held == k else bar
    return drain(scores, index, held)
