"""GNIMC: Gauss-Newton inductive matrix completion (Zilber and Nadler).

With features A for the rows and B for the columns, the matrix is A U V' B', which leaves
(d1 + d2 - r) r unknowns however many rows and columns there are. A step is GNMR's updating step with
each factor confined to the span of its features (`span`), and is followed by balancing.

The paper preconditions by the QR decompositions of U and V, so that the condition number of the matrix
does not slow the inner solve. `linear` does the same through their Gram matrices R'R, weighted by how
often each line was observed.

The start is projected gradient descent, M <- P_r[M - A' P(A M B' - X) B / p] from M = 0, where p is the
share of entries observed and P_r truncates to rank r. The rank estimate is the i that maximises

    s_i / (s_(i+1) + D s_1 sqrt(i)),      D = (sqrt(d1 d2) / entries)^(1/2),

over the singular values s of A' P(X) B.
"""

import math
from functools import partial

import numpy as np

from solver.evaluation.holdout import rms
from solver.gauss_newton.method import Method
from solver.gauss_newton.sample import Sample
from solver.linalg.factors import balance, columns, from_svd
from solver.linalg.svd import truncated_svd
from solver.methods import gnmr
from solver.types import Array, Pair

START_STEPS = 10
LONGEST_SPECTRUM = 65


def projected_gradient_start(sample: Sample, rank: int, seed: int) -> Pair:
    """Steps go on while they halve the residual. With few entries, they would diverge."""
    entries = sample.entries
    factors = gnmr.spectral_start(sample, rank, seed)
    residual = sample.values - sample.predict(factors)
    for _ in range(START_STEPS):
        if rms(entries, residual) > rms(entries, sample.values) / 2:
            break
        left, spectrum, right = truncated_svd(entries, residual, 2 * rank, seed=seed, passes=2)
        pull = from_svd(left, spectrum / sample.density, right)
        joined, _ = balance(entries.comm, (np.c_[factors[0], pull[0]], np.c_[factors[1], pull[1]]))
        trial = columns(joined, slice(rank))
        remaining = sample.values - sample.predict(trial)
        if not rms(entries, remaining) < rms(entries, residual) / 2:
            break
        factors, residual = trial, remaining
    return factors


def gap_rank(sample: Sample, seed: int = 0) -> int:
    length = min(*sample.dimensions, LONGEST_SPECTRUM)
    spectrum = truncated_svd(sample.entries, sample.values, length, seed=seed)[1]
    if length == 1 or spectrum[0] == 0:
        return 1
    guard = math.sqrt(math.sqrt(math.prod(sample.dimensions)) / sample.entries.count)
    gaps = spectrum[:-1] / (spectrum[1:] + guard * spectrum[0] * np.sqrt(np.arange(1, length)))
    return int(gaps.argmax()) + 1


def rank_without_tail(sample: Sample, fitted: Array, seed: int) -> int:
    """The gap estimate where the `fitted` spectrum bears it out, and the fitted rank otherwise.

    The estimate alone takes the weak components of an ill-conditioned matrix for noise. It is borne out
    when the drop behind it is twice any other, and a tail of three or more values follows.
    """
    if len(fitted) < 4:
        return len(fitted)
    drops = fitted[:-1] / fitted[1:]
    second, first = np.argsort(drops)[-2:]
    distinct = drops[first] > 2 * drops[second] and first + 4 <= len(fitted)
    return int(first) + 1 if distinct and gap_rank(sample, seed) == first + 1 else len(fitted)


METHOD = Method(
    name="gnimc", start=projected_gradient_start, move=partial(gnmr.move, pull=0.0), uses_features=True
)
