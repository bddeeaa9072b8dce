"""The E step of a Gaussian mixture on rows with holes.

With precision P, deviation d from the mean (zero in the holes m) and g = P d, the holes have mean
-P_mm^-1 g_m and covariance P_mm^-1, and the given cells have log density
(log|P| - log|P_mm| - d.g + g_m P_mm^-1 g_m) / 2 plus a constant. A row so costs the cube of its
holes, not of its given cells.
"""

import numpy as np
from numba import njit

from solver.kernels.simd import compiled
from solver.types import Array

NEGLIGIBLE = -6.0
"""A component whose log responsibility is this far below the best one's is skipped."""


@compiled
def condition(
    start: int,
    stop: int,
    table: Array,
    means: Array,
    precisions: Array,
    log_weights: Array,
    filled: Array,
    variance: Array,
    responsibilities: Array,
    completed: Array,
    hole_cov: Array,
) -> None:
    """Write each hole's mean and variance, and each component's responsibility for each row.

    `log_weights` include log|P| / 2. Unless `completed` is empty, `completed[k]` gets the rows as
    component k fills them, and the lower triangle of `hole_cov[k]` gains the holes' posterior covariance,
    weighted by responsibility.
    """
    count, cols = means.shape
    holes = np.empty(cols, np.int64)
    work, solved = np.empty((1, cols)), np.empty((count, cols))
    roots, inverse = np.empty((count * cols, cols)), np.empty((cols, cols))
    stacked = precisions.reshape(count * cols, cols)
    for i in range(start, stop):
        m = 0
        for j in range(cols):
            if np.isnan(table[i, j]):
                holes[m] = j
                m += 1
                filled[i, j] = variance[i, j] = 0.0

        best = -np.inf
        for k in range(count):
            top = k * cols
            for j in range(cols):
                work[0, j] = 0.0 if np.isnan(table[i, j]) else table[i, j] - means[k, j]
            twice_log, determinant = 0.0, 1.0
            for j in range(cols):
                if work[0, j] != 0:
                    twice_log -= work[0, j] * _dot(stacked, top + j, work, 0, 0, cols)
            # Row by row: L, the Cholesky factor of P_mm with its diagonal inverted, and L^-1 g_m.
            for a in range(m):
                row, at = top + holes[a], top + a
                for b in range(a):
                    rest = stacked[row, holes[b]] - _dot(roots, at, roots, top + b, 0, b)
                    roots[at, b] = rest * roots[top + b, b]
                pivot = max(stacked[row, holes[a]] - _dot(roots, at, roots, at, 0, a), 1e-12)
                roots[at, a] = 1 / np.sqrt(pivot)
                rhs = _dot(stacked, row, work, 0, 0, cols) - _dot(roots, at, solved, k, 0, a)
                solved[k, a] = rhs * roots[at, a]
                twice_log += solved[k, a] ** 2
                determinant *= pivot
                if a % 16 == 15 or a == m - 1:  # Few logarithms, yet no overflow.
                    twice_log, determinant = twice_log - np.log(determinant), 1.0
            responsibilities[i, k] = log_weights[k] + twice_log / 2
            best = max(best, responsibilities[i, k])
        total = 0.0
        for k in range(count):
            below_best = responsibilities[i, k] - best
            responsibilities[i, k] = np.exp(below_best) if below_best > NEGLIGIBLE else 0.0
            total += responsibilities[i, k]

        for k in range(count):
            weight = responsibilities[i, k] = responsibilities[i, k] / total
            for a in range(m if weight > 0 else 0):
                # Row a of the transpose of L^-1, which is upper triangular.
                j, top = holes[a], k * cols
                inverse[a, a] = roots[top + a, a]
                for b in range(a + 1, m):
                    inverse[a, b] = -_dot(roots, top + b, inverse, a, a, b) * roots[top + b, b]
                value = means[k, j] - _dot(inverse, a, solved, k, a, m)
                filled[i, j] += weight * value
                variance[i, j] += weight * (_dot(inverse, a, inverse, a, a, m) + value * value)
                if len(completed):
                    completed[k, i, j] = value
                    for b in range(a + 1):
                        hole_cov[k, j, holes[b]] += weight * _dot(inverse, a, inverse, b, a, m)
        for a in range(m):
            variance[i, holes[a]] -= filled[i, holes[a]] ** 2


@njit(inline="always")  # type: ignore[untyped-decorator]
def _dot(left: Array, i: int, right: Array, k: int, start: int, stop: int) -> float:
    """`left[i, start:stop] @ right[k, start:stop]`, without the cost of making the slices."""
    total = 0.0
    # Unsigned indices spare the check for negative ones, which would stop vectorisation.
    for j in range(np.uint64(start), np.uint64(stop)):
        total += left[np.uint64(i), j] * right[np.uint64(k), j]
    return total
