"""RGNMR: GNMR for matrices with outliers.

The paper alternates GNMR's setting step on the entries outside a suspect set with choosing that set
again, as the k largest residuals. Its fixed points solve

    min over U, V and sets L of k entries of |P(U V' - X)| outside L,

and it finds k by a binary search, with a whole fit for each trial.

Here one fit does it. While the ridge shrinks, a residual e has the Cauchy weight 1 / (1 + (e / 2d)^2),
where d follows the median residual (`gauss_newton.weights`). On exact data d falls to rounding level, so
the weights end as zeros on the corrupted entries and ones elsewhere, and k is read off. The last steps
are the paper's, with that k or with the one given.

The start is the paper's: drop the values that are among the largest of both their row and their
column, take the truncated SVD of the rest, and shorten its longest rows.

References
----------
Vaknin Laufer and Nadler (2025). RGNMR: A Gauss-Newton method for robust matrix completion with
theoretical guarantees.
"""

from collections.abc import Iterable

import numpy as np

from solver.gauss_newton.descent import STEP_LENGTHS, Iteration
from solver.gauss_newton.method import Method
from solver.gauss_newton.sample import Sample
from solver.gauss_newton.starts import spectral_start
from solver.linalg.entries import Entries
from solver.linalg.order_statistics import quantile
from solver.methods import gnmr
from solver.options import Options
from solver.types import SIDES, Array, Pair

SUSPECT_FRACTION = 0.1
COHERENCE = 6.0
"""No row of a starting factor may have a squared length above this multiple of the average."""


def iterate(schedule: Iterable[Iteration], _: Options) -> None:
    for current in schedule:  # Each has `weights`, computed from the residuals of the one before.
        du, dv = current.gauss_newton_step()
        for t in STEP_LENGTHS:
            if current.accept(gnmr.update(current, (t * du, t * dv), "setting"), t, balanced=False):
                break


def thresholded_start(sample: Sample, rank: int, options: Options) -> Pair:
    entries, magnitudes = sample.entries, np.abs(sample.values)
    # A row or column with few entries can hide a huge value from the paper's test.
    ceiling = 3 * quantile(entries, magnitudes, 0.75) or np.inf
    suspects = largest_in_row_and_column(entries, magnitudes, SUSPECT_FRACTION)
    kept = np.where(suspects, 0.0, np.clip(sample.values, -ceiling, ceiling))
    factors, clipped = spectral_start(sample.with_values(kept), rank, options), []
    for side in SIDES:
        squares = np.einsum("ia,ia->i", factors[side], factors[side])
        limit = COHERENCE * entries.across(side, squares.sum()) / entries.whole_shape[side]
        shrink = np.sqrt(limit / np.maximum(squares, limit or 1.0))
        clipped.append(sample.project(side, factors[side] * shrink[:, None]))
    return clipped[0], clipped[1]


def largest_in_row_and_column(entries: Entries, magnitudes: Array, fraction: float) -> Array:
    """Mark the entries that are among the largest `fraction` of both their row and their column.

    All the limits are found at once by bisection, which counts entries and never sorts them.
    """
    overall = quantile(entries, magnitudes, 1 - fraction)
    marked = np.ones(len(magnitudes), bool)
    for side in SIDES:
        index, allowed = entries.index(side), np.ceil(fraction * entries.degrees[side])
        limits = np.full(entries.shape[side], overall)
        for stride in 8.0 ** (0.5 ** np.arange(7)):
            above = entries.totals(side, (magnitudes > limits.take(index)).astype(np.float64))
            limits *= np.where(above > allowed, stride, 1 / stride)
        marked &= magnitudes > (limits * stride).take(index)
    return marked


METHOD = Method(start=thresholded_start, iterate=iterate, uses_features=True, finds_outliers=True)
