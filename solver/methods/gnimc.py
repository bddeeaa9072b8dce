"""GNIMC: Gauss-Newton inductive matrix completion.

With features A for the rows and B for the columns, the matrix is A U V' B', which leaves
(d1 + d2 - r) r unknowns however many rows and columns there are. Each step takes the shortest solution of

    min |P(A (U V' + dU V' + U dV') B' - X)|,      P keeping the observed entries,

and then balances the factors. The paper preconditions by the QR decompositions of U and V, so that the
condition number of the matrix does not slow the inner solve. Here their Gram matrices R'R do the same,
weighted by how often each row and column was observed.

The start is projected gradient descent, M <- P_r[M - A' P(A M B' - X) B / p] from M = 0, where p is the
fraction of entries observed and P_r truncates to rank r. The rank estimate is the i that maximises

    s_i / (s_(i+1) + D s_1 sqrt(i)),      D = (sqrt(d1 d2) / entries)^(1/2),

over the singular values s of A' P(X) B.

References
----------
Zilber and Nadler (2022). Inductive matrix completion: no bad local minima and a fast algorithm. ICML.
"""

import math
from collections.abc import Iterable

import numpy as np

from solver.evaluation.metrics import rms
from solver.gauss_newton.descent import STEP_LENGTHS, Iteration
from solver.gauss_newton.method import Method
from solver.gauss_newton.sample import Sample
from solver.gauss_newton.starts import spectral_start
from solver.linalg.factors import balance, columns, from_svd
from solver.linalg.svd import sparse_svd
from solver.methods import gnmr
from solver.options import Options
from solver.types import Array, Pair

START_STEPS = 10
LONGEST_SPECTRUM = 65


def iterate(schedule: Iterable[Iteration], _: Options) -> None:
    for current in schedule:
        du, dv = current.gauss_newton_step()  # Within the span of the features.
        for t in STEP_LENGTHS:
            if current.accept(gnmr.update(current, (t * du, t * dv), "updating"), t, balanced=True):
                break


def projected_gradient_start(sample: Sample, rank: int, options: Options) -> Pair:
    """Steps go on while they halve the residual. With few entries, they would diverge."""
    entries, factors = sample.entries, spectral_start(sample, rank, options)
    residual = sample.values - sample.predict(factors)
    for _ in range(START_STEPS):
        if rms(entries, residual) > rms(entries, sample.values) / 2:
            break
        left, spectrum, right = sparse_svd(entries, residual, 2 * rank, seed=options.seed, passes=2)
        step = from_svd(left, spectrum / sample.density, right)
        joined, _ = balance(entries.comm, (np.c_[factors[0], step[0]], np.c_[factors[1], step[1]]))
        trial = columns(joined, slice(rank))
        remaining = sample.values - sample.predict(trial)
        if not rms(entries, remaining) < rms(entries, residual) / 2:
            break
        factors, residual = trial, remaining
    return factors


def gap_rank(sample: Sample, seed: int = 0) -> int:
    """The paper's rank estimate."""
    length = min(*sample.dimensions, LONGEST_SPECTRUM)
    spectrum = sparse_svd(sample.entries, sample.values, length, seed=seed)[1]
    if length == 1 or spectrum[0] == 0:
        return 1
    d = math.sqrt(math.sqrt(math.prod(sample.dimensions)) / sample.entries.count)
    gaps = spectrum[:-1] / (spectrum[1:] + d * spectrum[0] * np.sqrt(np.arange(1, length)))
    return int(gaps.argmax()) + 1


def rank_without_tail(sample: Sample, fitted: Array, options: Options) -> int:
    """The gap estimate where the `fitted` singular values confirm it, and the fitted rank otherwise.

    The estimate alone takes the weak components of an ill-conditioned matrix for noise. It is confirmed
    when the drop behind it is twice any other, and a tail of three or more values follows.
    """
    if len(fitted) < 4 or not sample.confined:
        return len(fitted)
    drops = fitted[:-1] / fitted[1:]
    second, first = np.argsort(drops)[-2:]
    distinct = drops[first] > 2 * drops[second] and first + 4 <= len(fitted)
    return int(first) + 1 if distinct and gap_rank(sample, options.seed) == first + 1 else len(fitted)


METHOD = Method(
    start=projected_gradient_start,
    iterate=iterate,
    uses_features=True,
    featureless_warning="gnimc was given no usable features, so it fitted the entries alone, as gnmr does.",
    revise_rank=rank_without_tail,
)
