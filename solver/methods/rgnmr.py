"""RGNMR: GNMR for matrices with outliers (Vaknin Laufer and Nadler).

The paper alternates GNMR's setting step on the entries outside a suspect set with choosing that set
again, as the k largest residuals. Its fixed points solve

    min over U, V and sets L of k entries of |P(U V' - X)| outside L,

and it finds k by a binary search, with a whole fit for each trial.

Here one fit does it. While the ridge falls, entries have Cauchy weights whose width follows the median
residual (`robust`). On exact data that width shrinks to rounding level, so the weights end as zeros on
the corrupted entries and ones elsewhere, and k is read off. The last steps are the paper's, with that k
or with the one given.

The start is the paper's: drop the values that are among the largest of both their row and their
column, take the truncated SVD of the rest, and shorten its longest rows.
"""

import numpy as np

from solver.gauss_newton.method import Method
from solver.gauss_newton.sample import Sample
from solver.gauss_newton.weights import prominent, quantile
from solver.methods import gnmr
from solver.types import SIDES, Pair

SUSPECT_SHARE = 0.1
COHERENCE = 6.0
"""No row of a starting factor may have a squared length above this multiple of the average."""


def thresholded_start(sample: Sample, rank: int, seed: int) -> Pair:
    entries, sizes = sample.entries, np.abs(sample.values)
    # Short lines can hide a huge value from the first test.
    ceiling = 3 * quantile(entries, sizes, 0.75) or np.inf
    kept = np.where(prominent(entries, sizes, SUSPECT_SHARE), 0.0, np.clip(sample.values, -ceiling, ceiling))
    factors, clipped = gnmr.spectral_start(sample.with_values(kept), rank, seed), []
    for side in SIDES:
        squares = np.einsum("ia,ia->i", factors[side], factors[side])
        limit = COHERENCE * entries.across(side, squares.sum()) / entries.whole_shape[side]
        shrink = np.sqrt(limit / np.maximum(squares, limit or 1.0))
        clipped.append(sample.project(side, factors[side] * shrink[:, None]))
    return clipped[0], clipped[1]


METHOD = Method(
    name="rgnmr",
    start=thresholded_start,
    move=gnmr.move,
    balanced=False,
    uses_features=True,
    finds_outliers=True,
)
