"""Loops for ranking: which columns are rated together, and the best few columns for one row."""

import numpy as np

from solver.kernels.simd import compiled
from solver.types import Array

BLOCK = 4096
"""Columns whose sums stay in the first-level cache."""


@compiled
def sequences(start: int, stop: int, indptr: Array, cols: Array, keys: Array, out: Array) -> None:
    """Write each row's columns to `out` in the order of `keys`."""
    for i in range(start, stop):
        first = indptr[i]
        for place, k in enumerate(np.argsort(keys[first : indptr[i + 1]])):
            out[first + place] = cols[first + k]


@compiled
def neighbours(
    start: int,
    stop: int,
    by_column: tuple[Array, Array, Array],
    indptr: Array,
    sequence: Array,
    closeness: Array,
    discount: Array,
    most_visits: int,
    out: tuple[Array, Array, Array],
) -> None:
    """For each column, the columns that stand nearest to it in the rows' sequences.

    Two columns d places apart gain `closeness[d]`, and each total is multiplied by the neighbour's
    `discount`. A column with more than `most_visits` entries is judged on an even sample of them.
    """
    col_indptr, rows, places = by_column
    out_indptr, out_index, out_weight = out
    totals, touched = np.zeros(len(discount), np.float32), np.empty(len(discount) + 1, np.int32)
    reach = len(closeness) - 1
    for j in range(start, stop):
        stride, found = 1 + (col_indptr[j + 1] - col_indptr[j]) // most_visits, 0
        for k in range(col_indptr[j], col_indptr[j + 1], stride):
            place, row = np.int64(places[k]), rows[k]
            for near in range(max(place - reach, indptr[row]), min(place + reach + 1, indptr[row + 1])):
                other = sequence[near]
                touched[found] = other
                found += totals[other] == 0
                totals[other] += closeness[abs(near - place)]
        index, weight = (
            out_index[out_indptr[j] : out_indptr[j + 1]],
            out_weight[out_indptr[j] : out_indptr[j + 1]],
        )
        held = 0
        for other in touched[:found]:
            score = totals[other] * discount[other] * np.float32(stride)
            totals[other] = 0
            if other != j and (held < len(index) or score >= weight[0]):
                held = offer(weight, index, held, score, other)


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
def _drain(scores: Array, index: Array, held: int) -> tuple[Array, Array]:
    """Sort a heap in place, best first."""
    for last in range(held - 1, 0, -1):
        score, item = scores[last], index[last]
        scores[last], index[last] = scores[0], index[0]
        offer(scores[:last], index[:last], last, score, item)
    return index[:held], scores[:held]


@compiled
def largest(values: Array, hidden: Array, k: int) -> tuple[Array, Array]:
    """The indices and values of the k largest that are not hidden, best first."""
    scores, index, held, bar = np.empty(k), np.empty(k, np.int64), 0, -np.inf
    for j in range(len(values) if k else 0):
        if values[j] > bar and not hidden[j]:
            held = offer(scores, index, held, np.float64(values[j]), j)
            bar = scores[0] if held == k else bar
    return _drain(scores, index, held)


@compiled
def combine(weights: Array, dense: Array) -> Array:
    """`weights @ dense` in float32, for 16-bit integers in a multiple of four rows."""
    out = np.zeros(dense.shape[1], np.float32)
    for first in range(0, len(out), BLOCK):
        part = out[first : first + BLOCK]
        for a in range(0, len(dense), 4):
            p, q, r, s = dense[a, first:], dense[a + 1, first:], dense[a + 2, first:], dense[a + 3, first:]
            w, x, y, z = weights[a], weights[a + 1], weights[a + 2], weights[a + 3]
            for j in range(len(part)):
                part[j] += (
                    w * np.float32(p[j]) + x * np.float32(q[j]) + y * np.float32(r[j]) + z * np.float32(s[j])
                )
    return out


@compiled
def signals(
    affinity: Array, seen: Array, graph: tuple[Array, Array, Array], knn: Array
) -> tuple[float, float]:
    """Clip `affinity` at zero and add the neighbours of `seen` to `knn`.

    Returns the length of each over the columns that are not in `seen`.
    """
    indptr, index, weight = graph
    for j in seen:
        for k in range(indptr[j], indptr[j + 1]):
            knn[index[k]] += weight[k]
    own = np.empty((len(seen), 2), np.float32)
    for at, j in enumerate(seen):
        own[at, 0], own[at, 1], affinity[j], knn[j] = affinity[j], knn[j], 0, 0
    first = second = zero = np.float32(0)
    for j in range(len(affinity)):
        affinity[j] = value = max(affinity[j], zero)
        first += value * value
        second += knn[j] * knn[j]
    for at, j in enumerate(seen):
        affinity[j], knn[j] = max(own[at, 0], zero), own[at, 1]
    return float(np.sqrt(first)), float(np.sqrt(second))


@compiled
def most_relevant(
    parts: tuple[Array, Array, Array],
    mix: Array,
    boost: Array,
    embeddings: Array,
    like_weights: Array,
    exponent: float,
    hidden: Array,
    k: int,
) -> tuple[Array, Array]:
    """The k best by `(mix @ parts) * boost * sigmoid(like_weights @ [embedding, 1]) ** exponent`.

    The sigmoid is at most 1, so it is worked out only for columns that could still make the list.
    """
    first, second, third = parts
    bounds = np.empty(len(boost), np.float32)
    a, b, c = mix[0], mix[1], mix[2]
    for j in range(len(bounds)):
        bounds[j] = (a * first[j] + b * second[j] + c * third[j]) * boost[j]
    scores, index, held, bar = np.empty(k), np.empty(k, np.int64), 0, -np.inf
    for j in range(len(bounds) if k else 0):
        if bounds[j] > bar and not hidden[j]:
            odds = like_weights[-1]
            for x in range(embeddings.shape[1]):
                odds += like_weights[x] * embeddings[j, x]
            score = bounds[j] * np.exp(-exponent * np.log1p(np.exp(min(-odds, 80.0))))
            if score > bar:
                held = offer(scores, index, held, score, j)
                bar = scores[0] if held == k else bar
    return _drain(scores, index, held)
