"""The loops behind `ranking.format1`."""

import numpy as np

from solver.kernels.simd import compiled
from solver.kernels.top_k import drain, offer
from solver.types import Array

BLOCK = 4096
"""Columns whose sums stay in the first-level cache."""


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
    return drain(scores, index, held)
