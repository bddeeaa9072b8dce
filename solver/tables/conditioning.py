"""The E step of a Gaussian mixture on rows with holes.

With precision P, deviation d from the mean (zero in the holes m) and g = P d, the holes have mean
-P_mm^-1 g_m and covariance P_mm^-1, and the given cells have log density
(log|P| - log|P_mm| - d.g + g_m P_mm^-1 g_m) / 2 plus a constant. A row so costs the cube of its
holes, not of its given cells.
"""

import numpy as np

from solver.kernels.simd import compiled
from solver.types import Array

NEGLIGIBLE = 1e-3
"""A component with a smaller share of a row is skipped."""


@compiled
def condition(
    start: int,
    stop: int,
    table: Array,
    means: Array,
    precisions: Array,
    log_weights: Array,
    sharpness: float,
    filled: Array,
    variance: Array,
    shares: Array,
    completed: Array,
    unsure: Array,
) -> None:
    """Write each hole's mean and variance, and each component's share of each row.

    `log_weights` include log|P| / 2. A `sharpness` below one evens out the shares. When they are not
    empty, `completed[k]` gets the rows as component k fills them, and `unsure[k]` gains the holes'
    covariance, weighted by share.
    """
    count, cols = means.shape
    holes = np.empty(cols, np.int64)
    deviation, solved = np.empty(cols), np.empty((count, cols))
    roots, inverse = np.empty((count, cols, cols)), np.empty((cols, cols))
    for i in range(start, stop):
        row, share = table[i], shares[i]
        m = 0
        for j in range(cols):
            if np.isnan(row[j]):
                holes[m] = j
                m += 1
                filled[i, j] = variance[i, j] = 0.0
        best = -np.inf
        for k in range(count):
            for j in range(cols):
                deviation[j] = 0.0 if np.isnan(row[j]) else row[j] - means[k, j]
            density = _log_density(precisions[k], deviation, holes[:m], roots[k], solved[k])
            share[k] = sharpness * (log_weights[k] + density)
            best = max(best, share[k])
        total = 0.0
        for k in range(count):
            weight = np.exp(share[k] - best)
            share[k] = weight if weight > NEGLIGIBLE else 0.0
            total += share[k]
        for k in range(count):
            share[k] /= total
            if share[k] == 0:
                continue
            _invert_root(roots[k], m, inverse)
            for a in range(m):
                j = holes[a]
                value = means[k, j] - _dot(inverse[a], solved[k], a, m)
                filled[i, j] += share[k] * value
                variance[i, j] += share[k] * (_dot(inverse[a], inverse[a], a, m) + value * value)
                if len(completed):
                    completed[k, i, j] = value
                    for b in range(a + 1):
                        unsure[k, j, holes[b]] += share[k] * _dot(inverse[a], inverse[b], a, m)
        for a in range(m):
            variance[i, holes[a]] -= filled[i, holes[a]] ** 2


@compiled
def _log_density(precision: Array, deviation: Array, holes: Array, root: Array, solved: Array) -> float:
    """Also leaves L, the Cholesky factor of P_mm, in `root`, and L^-1 g_m in `solved`."""
    cols = len(deviation)
    twice = 0.0
    for j in range(cols):
        if deviation[j] != 0:
            twice -= deviation[j] * _dot(precision[j], deviation, 0, cols)
    for a in range(len(holes)):
        line = precision[holes[a]]
        for b in range(a):
            root[a, b] = (line[holes[b]] - _dot(root[a], root[b], 0, b)) / root[b, b]
        pivot = max(line[holes[a]] - _dot(root[a], root[a], 0, a), 1e-12)
        root[a, a] = np.sqrt(pivot)
        solved[a] = (_dot(line, deviation, 0, cols) - _dot(root[a], solved, 0, a)) / root[a, a]
        twice += solved[a] ** 2 - np.log(pivot)
    return twice / 2


@compiled
def _invert_root(root: Array, size: int, inverse: Array) -> None:
    """Write the transpose of L^-1, which is upper triangular."""
    for a in range(size):
        inverse[a, a] = 1 / root[a, a]
        for b in range(a + 1, size):
            inverse[a, b] = -_dot(root[b], inverse[a], a, b) / root[b, b]


@compiled
def _dot(left: Array, right: Array, start: int, stop: int) -> float:
    total = 0.0
    # Unsigned indices spare the check for negative ones, which would stop vectorisation.
    for j in range(np.uint64(start), np.uint64(stop)):
        total += left[j] * right[j]
    return total
