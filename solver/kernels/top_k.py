"""The best k of many scores, by a heap."""

import numpy as np

from solver.kernels.simd import compiled
from solver.types import Array

STRIDE = 8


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
    if k >= 2 * STRIDE and len(values) >= STRIDE * k:
        # A heap is slow to fill. A sample gives a bar that about 1.5 k values pass, and those are sorted.
        sampled = _by_heap(values[::STRIDE].copy(), hidden[::STRIDE].copy(), 3 * k // (2 * STRIDE))[1]
        passed, found, bar = np.empty(4 * k, np.int64), 0, sampled[-1] if len(sampled) else np.inf
        for j in range(len(values)):
            if values[j] >= bar and not hidden[j] and found < len(passed):
                passed[found], found = j, found + 1
        if k <= found < len(passed):
            best = passed[np.argsort(-values[passed[:found]], kind="mergesort")[:k]]
            return best, values[best].astype(np.float64)
    return _by_heap(values, hidden, k)


@compiled
def _by_heap(values: Array, hidden: Array, k: int) -> tuple[Array, Array]:
    scores, index, held, bar = np.empty(k), np.empty(k, np.int64), 0, -np.inf
    for j in range(len(values) if k else 0):
        if values[j] > bar and not hidden[j]:
            held = offer(scores, index, held, np.float64(values[j]), j)
            bar = scores[0] if held == k else bar
    return drain(scores, index, held)
